// Writing to Node's responses.
import { type OutgoingHttpHeaders, STATUS_CODES } from 'node:http';
import type { Duplex } from 'node:stream';
import type { RequestContext } from '../http/context.js';
import { combine, isList } from '../http/headers.js';
import { ABOUT_THE_BODY, PLAIN_TEXT, type PlainResponse, plainResponse } from '../http/responses.js';
import type { Header } from '../http/types.js';
import type { NodeResponse } from './request.js';

export function setHeaders(response: NodeResponse, headers: readonly Header[]): void {
  try {
    for (const [name, value] of headers)
      response.setHeader(name, isList(value) ? combine(response.getHeader(name), value) : value);
  } catch (error) {
    // Under Express, asking first would cost as much as the decision.
    if (!response.headersSent) throw error;
  }
}

/** Keeps the headers set so far, such as those of CORS. */
export function send(response: NodeResponse, { status, body }: PlainResponse): void {
  if (response.headersSent) {
    // Without an error, HTTP/2 would tell the client that the body is complete.
    response.destroy('stream' in response ? new Error('The response was cut short.') : undefined);
    return;
  }
  response.statusCode = status;
  response.setHeader('Content-Type', PLAIN_TEXT);
  response.setHeader('Content-Length', Buffer.byteLength(body));
  response.end(body);
}

const WRITING_METHODS = [
  'setHeader',
  'setHeaders',
  'appendHeader',
  'removeHeader',
  'flushHeaders',
  'writeHead',
  'write',
  'end',
];

/** Makes the late answer of a handler go nowhere. It would otherwise throw, often where nothing catches it. */
export function mute(target: object, methods: readonly string[] = WRITING_METHODS): void {
  for (const method of methods) Object.assign(target, { [method]: () => target });
}

/** Answers in place of a handler that is still running. */
export function takeOver(response: NodeResponse, answer: PlainResponse): void {
  if (response.writableEnded) return;
  if (!response.headersSent) {
    for (const name of response.getHeaderNames()) if (ABOUT_THE_BODY.test(name)) response.removeHeader(name);
  }
  send(response, answer);
  // Middleware that compresses calls these methods once more, to write what it held back.
  if (response.writableEnded) mute(response);
  else response.once('close', () => mute(response));
}

/** `heldHeaders` are those that a framework keeps apart from the response until it sends. */
export function limitRunTime(
  context: RequestContext,
  ms: number | undefined,
  response: NodeResponse,
  heldHeaders?: () => OutgoingHttpHeaders,
): void {
  if (ms === undefined || (response.req as { upgrade?: boolean }).upgrade) return;
  context.limitRunTime(ms, () => {
    for (const [name, value] of Object.entries(response.headersSent ? {} : (heldHeaders?.() ?? {}))) {
      if (value !== undefined) response.setHeader(name, value);
    }
    takeOver(response, plainResponse(503));
  });
}

/** Answers in HTTP/1.1 on a socket that has no response object, and closes it. */
export function respondAndClose(
  socket: Duplex,
  { status, body }: PlainResponse,
  headers: readonly Header[] = [],
): void {
  const all = [
    ...headers,
    ['Connection', 'close'],
    ['Content-Type', PLAIN_TEXT],
    ['Content-Length', Buffer.byteLength(body)],
  ];
  const head = all.map(([name, value]) => `${name}: ${value}\r\n`).join('');
  socket.end(`HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ''}\r\n${head}\r\n${body}`, () => socket.destroy());
}
