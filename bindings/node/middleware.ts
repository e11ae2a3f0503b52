import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import type { Decision } from '../../engine/index.js';
import { portsOf } from '../../engine/ports.js';
import type { RequestContext } from '../http/context.js';
import { HttpLimiter } from '../http/http-limiter.js';
import { asError, plainResponse } from '../http/responses.js';
import type { Decider, HttpOptions, Visit } from '../http/types.js';
import { follow, type NodeRequest, NodeRequestInfo, type NodeResponse } from './request.js';
import { limitRunTime, respondAndClose, send, setHeaders } from './response.js';

declare module 'http' {
  interface IncomingMessage {
    /** Set by Slotgate's middleware, unless it skipped the request. */
    slotgate?: Visit;
  }
}

declare module 'http2' {
  interface Http2ServerRequest {
    /** Set by Slotgate's middleware, unless it skipped the request. */
    slotgate?: Visit;
  }
}

export interface MiddlewareOptions<Request = IncomingMessage, Response = ServerResponse> extends HttpOptions<Request> {
  /** Sends the refusal. The status and the rate-limit headers are already set. Not called for upgrades. */
  refuse?(decision: Decision, request: Request, response: Response): unknown;
}

/** In an `'upgrade'` listener, pass the socket as `response`. `next` is called only for requests that may go on. */
export type Middleware = (
  request: NodeRequest,
  response: NodeResponse | Duplex,
  next: (error?: unknown) => void,
) => void;

type Next = (error?: unknown) => void;

const isResponse = (target: NodeResponse | Duplex): target is NodeResponse => 'setHeader' in target;

/** What a hook written for another host would return. */
const isPayload = (value: unknown): boolean =>
  typeof value === 'string' || value instanceof globalThis.Response || value?.constructor === Object;

/** An upgraded connection holds its permits until it closes. */
function followUpgrade(context: RequestContext, socket: Duplex): void {
  // Node has taken its own error listener off, and the application's is not on yet.
  socket.on('error', () => socket.destroy());
  if (socket.destroyed) context.end(true);
  else socket.once('close', () => context.end(true));
}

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
): Middleware {
  const http = new HttpLimiter(limiter, options);
  const { refuse } = options;
  const port = portsOf(limiter).http;

  /** A `next` that takes no error would serve the request, so a hook that fails is then answered here. */
  function fail(error: unknown, target: NodeResponse | Duplex, next: Next): void {
    if (next.length > 0 && isResponse(target)) {
      next(asError(error));
      return;
    }
    console.error('slotgate: a hook failed.', error);
    if (isResponse(target)) send(target, plainResponse(500));
    else respondAndClose(target, plainResponse(500));
  }

  function refuseRequest(
    decision: Decision,
    request: NodeRequest,
    response: NodeResponse,
    failed: (error: unknown) => void,
  ): void {
    response.statusCode = decision.status;
    if (!refuse) send(response, http.refusalOf(decision));
    else {
      new Promise((resolve) => resolve(refuse(decision, request as Request, response as Response)))
        .then((returned) => {
          if (response.headersSent || !isPayload(returned)) return;
          port.warn('unsent-refusal', 'the refuse hook returned a body, which was ignored. Send it on the response.');
          send(response, http.refusalOf(decision));
        })
        .catch(failed);
    }
  }

  /** Returns whether the request may go on. */
  function act(
    context: RequestContext,
    decision: Decision | undefined,
    request: NodeRequest,
    target: NodeResponse | Duplex,
    response: NodeResponse | undefined,
    next: Next,
  ): boolean {
    if (!decision) return true;
    request.slotgate = context;
    if (response) {
      setHeaders(response, http.headersFor(decision));
      if (decision.allowed) limitRunTime(context, http.maxRunTime, response);
      else refuseRequest(decision, request, response, (error) => fail(error, target, next));
    } else if (!decision.allowed) {
      context.answered(decision.status);
      respondAndClose(target as Duplex, http.refusalOf(decision), http.headersFor(decision));
    }
    return decision.allowed;
  }

  return function slotgate(request, target, next): void {
    const info = new NodeRequestInfo(request, (request as { originalUrl?: string }).originalUrl);
    // Under Express each property of these objects is slow to reach, so none is read twice.
    const response = isResponse(target) ? target : undefined;
    const context = http.open(info, response && ((opened) => follow(opened, request, response)));
    if (!response) followUpgrade(context, target as Duplex);
    let outcome: ReturnType<typeof http.judge>;
    try {
      outcome = http.judge(context, info, request as Request);
    } catch (error) {
      fail(error, target, next);
      return;
    }
    if (outcome instanceof Promise) {
      outcome.then(
        (decision) => act(context, decision, request, target, response, next) && next(),
        (error) => fail(error, target, next),
      );
    } else if (act(context, outcome, request, target, response, next)) next();
  };
}
