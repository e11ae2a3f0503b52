// Watches HTTP/2 streams, below both the core and the compatibility API.

import type {
  Http2ServerRequest,
  Http2ServerResponse,
  IncomingHttpHeaders,
  OutgoingHttpHeaders,
  ServerHttp2Stream,
} from 'node:http2';
import { finished } from 'node:stream';
import { PLAIN_TEXT, plainResponse } from '../../http/responses.js';
import { REPORTED } from '../request.js';
import { mute } from '../response.js';
import { type Connection, type Exchange, wantsData } from './connection.js';
import { checkSizes, type Defences, noteResponse, pairsOf, watchesResponses } from './watch.js';

/** Each way to answer, and the place of its fields among its arguments. */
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
  if (stream.writableEnded) finished(stream, { readable: false }, stop);
  else if (stream.headersSent) stream.destroy(error);
  else {
    stream.respond({ ':status': status, 'content-type': PLAIN_TEXT });
    stream.end(plainResponse(status).body, stop);
  }
  mute(stream, [...Object.keys(RESPONDERS), 'write', 'end']);
  if (response) mute(response);
}

function watchResponse({ policy }: Defences, connection: Connection, stream: ServerHttp2Stream): void {
  for (const [method, at] of Object.entries(RESPONDERS)) {
    const original = Reflect.get(stream, method);
    Reflect.set(stream, method, (...args: (OutgoingHttpHeaders | undefined)[]): unknown => {
      const given = args[at] ?? {};
      const fields = pairsOf(given);
      const status = Number(fields.find(([name]) => name === ':status')?.[1] ?? 200);
      const kept = noteResponse(policy, connection, status, fields);
      if (kept.length < fields.length)
        args[at] = (Array.isArray(given) ? kept.flat() : Object.fromEntries(kept)) as OutgoingHttpHeaders;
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
  const head = { method: headers[':method'] ?? '', target: headers[':path'] ?? '', headers, rawHeaders };
  const isTunnel = head.method === 'CONNECT';
  const exchange: Exchange = {
    awaitsBody: () =>
      !isTunnel && stream.state.remoteClose === 0 && wantsData(stream) && !rate?.bodyMayPause(head.target),
    awaitsWindow: () => !isTunnel && stream.bufferSize > 0,
    cancel: () => stream.destroy(failBody(stream, 'the stream was too slow')),
  };
  connection.begin(exchange);
  stream.on('close', () => connection.finish(exchange));
  if (!policy.mayKeepAlive(connection.info, Date.now())) stream.session?.close();

  const status = checkSizes(defences, connection, head, stream, () => refuse(stream, 413));
  if (status) refuse(stream, status);
  else if (watchesResponses(policy)) watchResponse(defences, connection, stream);
  return status === 0;
}
