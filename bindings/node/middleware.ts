import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import type { Decision } from '../../engine/index.js';
import { HttpLimiter } from '../http/http-limiter.js';
import type { Decider, HttpOptions } from '../http/types.js';
import { NodeLimiter } from './node-limiter.js';
import { type NodeRequest, NodeRequestInfo, type NodeResponse } from './request.js';

export interface MiddlewareOptions<Request = IncomingMessage, Response = ServerResponse> extends HttpOptions<Request> {
  /** Sends the refusal. The status and the rate-limit headers are already set. Not called for upgrades. */
  refuse?(decision: Decision, request: Request, response: Response): unknown;
}

/**
 * Where a route has a path, TypeScript cannot infer from Express's request, whose own type parameters are still open.
 * It can from the application that the request names.
 */
interface ExpressRequest<Request, Response> {
  app: { stack: { handle(request: Request, response: Response, next: never): unknown }[] };
}

/**
 * In an `'upgrade'` listener, pass the socket as `response`. `next` is called only for requests that are allowed.
 * Through the type parameters, the hooks get the types of the framework that the middleware is handed to.
 */
export type Middleware<Request = NodeRequest, Response = NodeResponse> = (
  request: Request | NodeRequest | ExpressRequest<Request, Response>,
  response: Response | NodeResponse | Duplex,
  next: (error?: Error) => void,
) => void;

/** What Express and Connect add. */
type Routed = NodeRequest & { originalUrl?: string; baseUrl?: string };

/**
 * Protects node:http, https and http2 servers, Connect and Express.
 *
 * @example
 * ```ts
 * app.use(middleware(limiter, { trustProxy: ['127.0.0.1'] }));
 * ```
 */
export function middleware<Request = IncomingMessage, Response = ServerResponse>(
  limiter: Decider,
  options: MiddlewareOptions<Request, Response> = {},
): Middleware<Request, Response> {
  const node = new NodeLimiter(new HttpLimiter(limiter, options), options.refuse);

  return function slotgate(given, target, next): void {
    const request = given as Routed;
    const info = new NodeRequestInfo(request, request.originalUrl, request.baseUrl);
    if ('setHeader' in (target as object)) node.request(info, request, target as NodeResponse, next);
    else node.upgrade(info, request, target as Duplex, next);
  };
}
