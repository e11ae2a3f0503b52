import { Server as HttpServer, type IncomingMessage, type ServerResponse } from 'node:http';
import type { IncomingHttpHeaders, ServerHttp2Stream } from 'node:http2';
import { Server } from 'node:net';
import type { Duplex } from 'node:stream';
import { reject } from '../../engine/ports.js';
import { HttpLimiter } from '../http/http-limiter.js';
import type { Decider } from '../http/types.js';
import { intercept } from './intercept.js';
import type { MiddlewareOptions } from './middleware.js';
import { NodeLimiter } from './node-limiter.js';
import { sendQuickly } from './quick-response.js';
import { type NodeRequest, NodeRequestInfo, type NodeResponse } from './request.js';
import { judgeStream } from './stream.js';

export interface Protection {
  /** Takes the limiter off the server. Requests that are under way keep their permits until they end. */
  close(): void;
}

const REQUEST_EVENTS = new Set(['request', 'checkContinue', 'checkExpectation', 'upgrade', 'connect']);

/** Node adds one 'stream' listener of its own, which makes the requests and responses of the compatibility API. */
const usesStreams = (server: Server): boolean =>
  server.listenerCount('stream') > Math.min(server.listenerCount('request'), 1);

/**
 * Checks every request and upgrade of an http, https or http2 server before any of its listeners sees it.
 * The hooks get Node's own request and response.
 *
 * @example
 * ```ts
 * protect(app.listen(3000), limiter, { trustProxy: 'loopback' });
 * ```
 */
export function protect<Request = IncomingMessage, Response = ServerResponse>(
  server: Server,
  limiter: Decider,
  options: MiddlewareOptions<Request, Response> = {},
): Protection {
  // Bun's HTTP server is no net.Server.
  if (![Server, HttpServer].some((kind) => server instanceof kind))
    reject('server', server, "pass a Node server: what Express's or Koa's listen() returns, or Fastify's app.server");
  const node = new NodeLimiter(new HttpLimiter(limiter, options), options.refuse, sendQuickly);
  const judgedStreams = new WeakSet<object>();

  const close = intercept(server, 'requests', (event, args, next) => {
    if (event === 'stream' && usesStreams(server)) {
      const [stream, headers, , rawHeaders] = args as [ServerHttp2Stream, IncomingHttpHeaders, number, string[]];
      judgedStreams.add(stream);
      judgeStream(node, stream, headers, rawHeaders, () => next(event, args));
      return true;
    }
    if (!REQUEST_EVENTS.has(event)) return next(event, args);
    const [request, target] = args as [NodeRequest, NodeResponse | Duplex];
    if ('stream' in request && judgedStreams.has(request.stream)) {
      request.slotgate ??= request.stream.slotgate;
      return next(event, args);
    }
    // Node answers an HTTP/2 CONNECT itself if `emit` says that nobody listens.
    if (event === 'connect' && server.listenerCount(event) === 0) return next(event, args);
    const info = new NodeRequestInfo(request);
    if ('setHeader' in target) node.request(info, request, target, () => next(event, args));
    else node.upgrade(info, request, target, () => next(event, args));
    return true;
  });
  return { close };
}
