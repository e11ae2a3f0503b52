// Watches HTTP/2 streams, below both the core and the compatibility API.

import {
  type Http2ServerRequest,
  type Http2ServerResponse,
  type IncomingHttpHeaders,
  type OutgoingHttpHeaders,
  type ServerHttp2Session,
  type ServerHttp2Stream,
  sensitiveHeaders,
} from 'node:http2';
import { finished } from 'node:stream';
import { PLAIN_TEXT, plainResponse } from '../../http/responses.js';
import { REPORTED } from '../request.js';
import { mute } from '../response.js';
import { type Connection, type Exchange, wantsData } from './connection.js';
import { checkSizes, type Defences, noteResponse, pairsOf, watchesResponses } from './watch.js';

/** Each way to answer, and the place of its headers among its arguments. */
const RESPONDERS = { respond: 0, respondWithFile: 1, respondWithFD: 1 } as const;

/** The compatibility API's objects for a stream, if the server uses that API. */
const wrappers = new WeakMap<object, [Http2ServerRequest, Http2ServerResponse]>();

export function noteWrappers(request: Http2ServerRequest, response: Http2ServerResponse): void {
  wrappers.set(request.stream, [request, response]);
}

/** Left to Node, the application would see the body end as if it were whole. */
function failBody(stream: ServerHttp2Stream, why: string): Error {
  const error = new Error(`slotgate: ${why}.`);
  stream.on('error', () => {});
  wrappers
    .get(stream)?.[0]
    .on('error', () => {})
    .destroy(error);
  return error;
}

function refuse(stream: ServerHttp2Stream, status: number): void {
  const error = failBody(stream, `the request was refused with ${status}`);
  if (stream.destroyed || stream.closed) return;
  Object.assign(stream, { [REPORTED]: true });
  // Destroying tells the client to stop sending. It waits a turn, so that the answer goes out first.
  const stop = (): void => void setImmediate(() => stream.destroy());
  const response = wrappers.get(stream)?.[1];
  // What a handler or its middleware has put in place of these methods must not run, since it could throw.
  const { respond, end } = Object.getPrototypeOf(stream) as ServerHttp2Stream;
  const { body } = plainResponse(status);
  if (!stream.headersSent) {
    // Node ends the writing side of a HEAD request's stream before anything is sent.
    const endStream = stream.writableEnded;
    const headers = { ':status': status, 'content-type': PLAIN_TEXT, 'cache-control': 'no-store' };
    respond.call(stream, headers, { endStream });
    if (endStream) stop();
    else Reflect.apply(end, stream, [body, stop]);
  } else if (stream.writableEnded) finished(stream, { readable: false }, stop);
  else stream.destroy(error);
  mute(stream, [...Object.keys(RESPONDERS), 'additionalHeaders', 'write', 'end']);
  if (response) mute(response);
}

function watchResponse({ policy }: Defences, connection: Connection, stream: ServerHttp2Stream): void {
  for (const [method, at] of Object.entries(RESPONDERS)) {
    const original = Reflect.get(stream, method);
    Reflect.set(stream, method, (...args: (OutgoingHttpHeaders | undefined)[]): unknown => {
      const given = args[at] ?? {};
      const headers = pairsOf(given);
      const status = Number(headers.find(([name]) => name === ':status')?.[1] ?? 200);
      const kept = noteResponse(policy, connection, wrappers.get(stream)?.[0], status, headers);
      if (kept.length < headers.length) {
        const rest = Array.isArray(given) ? kept.flat() : Object.fromEntries(kept);
        args[at] = Object.assign(rest, {
          [sensitiveHeaders]: Reflect.get(given, sensitiveHeaders),
        }) as OutgoingHttpHeaders;
      }
      return Reflect.apply(original, stream, args);
    });
  }
}

/** Says whether the application should get the stream. */
export function watchStream(
  defences: Defences,
  connection: Connection,
  stream: ServerHttp2Stream,
  headers: IncomingHttpHeaders,
  rawHeaders: string[],
): boolean {
  const { policy, rate } = defences;
  const head = { method: headers[':method'] ?? '', target: headers[':path'] ?? '', headers, rawHeaders, isHttp2: true };
  const isTunnel = head.method === 'CONNECT';
  const exchange: Exchange = {
    awaitsBody: () =>
      !isTunnel && stream.state.remoteClose === 0 && wantsData(stream) && !rate?.bodyMayPause(head.target),
    awaitsHandler: () => stream.state.remoteClose === 1 && !stream.headersSent,
    backlog: () => (isTunnel ? 0 : stream.writableLength),
    refuse: (status) => refuse(stream, status),
    cancel: () => stream.destroy(failBody(stream, 'the stream was cut')),
  };
  connection.session ??= stream.session as ServerHttp2Session;
  connection.begin(exchange);
  stream.on('close', () => connection.finish(exchange));
  if (!policy.mayKeepAlive(connection.info, Date.now())) stream.session?.close();

  const status = checkSizes(defences, connection, head, stream, () => refuse(stream, 413));
  if (status) refuse(stream, status);
  else if (watchesResponses(policy)) watchResponse(defences, connection, stream);
  return status === 0;
}
