// Judges the streams of an HTTP/2 server that listens for them, and so has no request or response objects.
import {
  Http2ServerRequest,
  Http2ServerResponse,
  type IncomingHttpHeaders,
  type OutgoingHttpHeaders,
  type ServerHttp2Stream,
} from 'node:http2';
import type { RequestContext } from '../http/context.js';
import { isDecision, type Outcome } from '../http/http-limiter.js';
import { mergeHeaders, setAll } from '../http/merge-headers.js';
import { plainResponse } from '../http/responses.js';
import type { Visit } from '../http/types.js';
import { hookFailed, type NodeLimiter } from './node-limiter.js';
import { type NodeRequest, NodeRequestInfo, REPORTED } from './request.js';
import { mute } from './response.js';

declare module 'http2' {
  interface ServerHttp2Stream {
    /** Set by Slotgate's `protect`, unless it skipped the stream. */
    slotgate?: Visit;
  }
}

/** Each way to respond, and the position of the headers among its arguments. */
const RESPONDERS = { respond: 0, respondWithFile: 1, respondWithFD: 1 } as const;

/** By name in lower case. Newer versions of Node also take a flat list. */
function headerMap(given: OutgoingHttpHeaders | string[]): Map<string, unknown> {
  const map = new Map<string, unknown>();
  const flat = Array.isArray(given) ? given : Object.entries(given).flat();
  for (let at = 0; at < flat.length; at += 2) {
    const name = String(flat[at]).toLowerCase();
    map.set(name, map.has(name) ? [map.get(name), flat[at + 1]].flat() : flat[at + 1]);
  }
  return map;
}

function addHeadersOnRespond(context: RequestContext, stream: ServerHttp2Stream): void {
  for (const [method, at] of Object.entries(RESPONDERS)) {
    const original = Reflect.get(stream, method);
    Reflect.set(stream, method, (...args: (OutgoingHttpHeaders | undefined)[]): unknown => {
      const given = args[at] ?? {};
      const map = headerMap(given);
      const target = {
        getHeader: (name: string) => map.get(name.toLowerCase()),
        setHeader: (name: string, value: string) => map.set(name.toLowerCase(), value),
        removeHeader: (name: string) => map.delete(name.toLowerCase()),
      };
      if (context.headers) {
        mergeHeaders(target, context.headers, true);
        setAll(
          target,
          context.headers.others.filter(([name]) => !target.getHeader(name)),
        );
      }
      // A symbol names the headers that must not be compressed.
      const symbols = Object.getOwnPropertySymbols(given).map((symbol) => [symbol, Reflect.get(given, symbol)]);
      args[at] = Object.fromEntries([...map, ...symbols]);
      const result = Reflect.apply(original, stream, args);
      noteStatus(context, stream);
      return result;
    });
  }
}

function noteStatus(context: RequestContext, stream: ServerHttp2Stream): void {
  if (stream.headersSent && !(REPORTED in stream)) context.answered(Number(stream.sentHeaders?.[':status'] ?? 200));
}

const wasAborted = (stream: ServerHttp2Stream): boolean => stream.aborted || !stream.headersSent;

function followStream(context: RequestContext, stream: ServerHttp2Stream): void {
  const onClose = (): void => {
    noteStatus(context, stream);
    context.end(wasAborted(stream));
  };
  if (stream.destroyed) onClose();
  else stream.on('close', onClose);
}

function timeOut(stream: ServerHttp2Stream): void {
  if (stream.destroyed || stream.closed || (stream.headersSent && stream.writableEnded)) return;
  if (stream.headersSent) stream.destroy(new Error('The response was cut short.'));
  else {
    const { status, type, body } = plainResponse(503);
    stream.respond({ ':status': status, 'content-type': type, 'cache-control': 'no-store' });
    if (!stream.writableEnded) stream.end(body);
  }
  mute(stream, [...Object.keys(RESPONDERS), 'additionalHeaders', 'write', 'end']);
}

function admit<Request>(
  { http }: NodeLimiter<Request, never>,
  context: RequestContext,
  stream: ServerHttp2Stream,
): void {
  stream.slotgate = context;
  addHeadersOnRespond(context, stream);
  if (http.needs.handler) {
    // Node itself ends a stream that its client cancels, so nothing shows when the handler of such a one finishes.
    const finished = context.startHandler();
    stream.prependListener('close', () => wasAborted(stream) || finished());
  }
  const ms = http.maxRunTime;
  if (ms !== undefined) context.limitRunTime(ms, () => timeOut(stream));
}

export function judgeStream<Request, Response>(
  node: NodeLimiter<Request, Response>,
  stream: ServerHttp2Stream,
  headers: IncomingHttpHeaders,
  rawHeaders: string[],
  next: () => void,
): void {
  const { http } = node;
  // The application's own listener is not on yet, and a client can reset the stream with an error.
  stream.on('error', () => {});
  // A real request object would take over the stream's events, so the hooks get only its properties.
  const [method, url, socket] = [headers[':method'], headers[':path'], stream.session?.socket ?? { destroyed: true }];
  const request = { method, url, headers, rawHeaders, socket, stream } as NodeRequest;
  const info = new NodeRequestInfo(request);
  const context = http.open(info, stream.slotgate, (opened) => followStream(opened, stream));

  const act = (outcome: Outcome): void => {
    if (stream.destroyed || stream.closed) {
      // Responding on a closed stream throws, and the application expects an open one.
      context.startHandler()();
    } else if (!outcome || (isDecision(outcome) && outcome.allowed)) {
      if (outcome) admit(node as NodeLimiter<Request, never>, context, stream);
      next();
    } else {
      const refused = new Http2ServerRequest(stream, headers, {}, rawHeaders);
      node.refuse(context, outcome, refused, new Http2ServerResponse(stream), () => {});
    }
  };
  let outcome: Outcome | Promise<Outcome>;
  try {
    outcome = http.judge(context, info, request as Request);
  } catch (error) {
    outcome = hookFailed(error);
  }
  if (outcome instanceof Promise) outcome.catch(hookFailed).then(act);
  else act(outcome);
}
