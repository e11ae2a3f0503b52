// Writing to Node's responses.
import { type OutgoingHttpHeaders, STATUS_CODES } from 'node:http';
import type { Http2ServerResponse } from 'node:http2';
import type { Duplex } from 'node:stream';
import type { RequestContext } from '../http/context.js';
import { type LimitHeaders, NO_STORE } from '../http/headers.js';
import { type HeaderTarget, mergeHeaders, setAll } from '../http/merge-headers.js';
import { CACHING, isSendable, type PlainResponse, plainResponse, suitsOurResponse } from '../http/responses.js';
import { isUpgrade, type NodeRequest, type NodeResponse } from './request.js';

/** Under this key, a response has the name of a header that is meant for a guard and must not be sent. */
export const PRIVATE_HEADER: unique symbol = Symbol.for('slotgate.privateHeader');

type Headed = HeaderTarget & { getHeaders(): Record<string, unknown> };

export function setHeaders(response: HeaderTarget, headers: LimitHeaders | undefined): void {
  if (!headers) return;
  try {
    mergeHeaders(response, headers);
    setAll(response, headers.others);
  } catch (error) {
    // Under Express, asking first would cost as much as the decision.
    if (!(response as NodeResponse).headersSent) throw error;
  }
}

/** Takes off what must not be on a refusal. `ownBody` says that the application will write its body. */
export function clearForRefusal(response: Headed, ownBody: boolean): void {
  for (const [name, value] of Object.entries(response.getHeaders())) {
    const stays = ownBody ? !CACHING.test(name) && isSendable(value) : suitsOurResponse(name, value);
    if (!stays) response.removeHeader(name);
  }
}

/** A framework can route an upgrade as a request. Nothing then closes its socket if the response is a refusal. */
export function closeIfUpgrade(request: NodeRequest, response: NodeResponse): void {
  if (!isUpgrade(request)) return;
  const { socket } = request;
  if (!response.headersSent) response.setHeader('Connection', 'close');
  response.once('finish', () => socket.end(() => socket.destroy()));
}

/** Sends a response before any handler has run. It goes through other middleware, and keeps headers such as CORS's. */
export function send(response: NodeResponse, plain: PlainResponse, headers?: LimitHeaders): void {
  try {
    clearForRefusal(response, false);
    response.setHeader(...NO_STORE);
    setHeaders(response, headers);
    response.statusCode = plain.status;
    response.setHeader('Content-Type', plain.type);
    response.setHeader('Content-Length', Buffer.byteLength(plain.body));
    response.end(plain.body);
  } catch {
    // Earlier middleware has begun a response of its own, or has left this one unfit to be sent.
    takeOver(response, plain);
  }
}

const WRITING_METHODS = [
  'setHeader',
  'setHeaders',
  'appendHeader',
  'removeHeader',
  'flushHeaders',
  'writeContinue',
  'writeProcessing',
  'writeEarlyHints',
  'addTrailers',
  'writeHead',
  'write',
  'end',
];

/** Makes the late answer of a handler go nowhere. It would otherwise throw, often where nothing catches it. */
export function mute(target: object, methods: readonly string[] = WRITING_METHODS): void {
  const ignore = (...args: unknown[]): object => {
    const callback = args.at(-1);
    if (typeof callback === 'function') process.nextTick(callback as () => void);
    return target;
  };
  for (const method of methods) Reflect.set(target, method, ignore);
}

/** Goes past the wrappers that middleware puts on a response, which may delay the end, change the body or throw. */
function sendDirectly(response: NodeResponse, { status, type, body }: PlainResponse): void {
  const { writeHead, write, end } = Object.getPrototypeOf(response) as NodeResponse;
  const headers = { 'Content-Type': type, 'Content-Length': Buffer.byteLength(body), 'Cache-Control': 'no-store' };
  // HTTP/2's `end` calls these two on the response itself.
  Object.assign(response, { writeHead, write });
  if ('stream' in response) Reflect.apply(writeHead, response, [status, headers]);
  // A framework destroys the socket if the handler fails later, so no other request may be on it by then.
  else Reflect.apply(writeHead, response, [status, STATUS_CODES[status] ?? '', { ...headers, Connection: 'close' }]);
  Reflect.apply(end, response, response.req?.method === 'HEAD' ? [] : [body]);
}

function cutShort(response: NodeResponse): void {
  const { stream } = response as Partial<Http2ServerResponse>;
  // Without an error, HTTP/2 would tell the client that the body is complete.
  if (stream) stream.destroy(new Error('The response was cut short.'));
  else Reflect.apply(Object.getPrototypeOf(response).destroy, response, []);
}

/** Answers in place of a handler that is still running, or cuts its response if that has begun. Never throws. */
export function takeOver(response: NodeResponse, plain: PlainResponse, heldHeaders: OutgoingHttpHeaders = {}): void {
  if (response.writableEnded) return;
  // Wrappers keep Node's own methods, through which a late write becomes an error event.
  response.on('error', () => {});
  try {
    if (response.headersSent) cutShort(response);
    else {
      for (const [name, value] of Object.entries(heldHeaders)) attempt(() => response.setHeader(name, value as string));
      clearForRefusal(response, false);
      response.removeHeader(Reflect.get(response, PRIVATE_HEADER) ?? 'connection');
      if (!attempt(() => sendDirectly(response, plain))) {
        // HTTP/2 finds some faults only now, such as two values for a header that can have one.
        for (const name of response.getHeaderNames()) if (name[0] !== ':') response.removeHeader(name);
        sendDirectly(response, plain);
      }
    }
  } catch {
    cutShort(response);
  }
  mute(response);
}

function attempt(action: () => void): boolean {
  try {
    action();
    return true;
  } catch {
    return false;
  }
}

/** `heldHeaders` are those that a framework keeps apart from the response until it sends. */
export function limitRunTime(
  context: RequestContext,
  ms: number | undefined,
  response: NodeResponse,
  heldHeaders?: () => OutgoingHttpHeaders,
): void {
  if (ms === undefined || isUpgrade(response.req)) return;
  context.limitRunTime(ms, () => {
    if (!response.headersSent) context.answered(503);
    takeOver(response, plainResponse(503), heldHeaders?.());
  });
}

/** The lines of HTTP/1.1 for a refusal's own headers. */
export function headerLines({ type, body }: PlainResponse, headers: LimitHeaders | undefined): string {
  let lines = `Content-Type: ${type}\r\nContent-Length: ${Buffer.byteLength(body)}\r\n`;
  for (const group of headers ? [headers.draft, headers.legacy, headers.others] : [[NO_STORE]]) {
    for (const [name, value] of group) lines += `${name}: ${value}\r\n`;
  }
  return lines;
}

/** Answers in HTTP/1.1 on a socket that has no response object, and closes it. */
export function respondAndClose(socket: Duplex, plain: PlainResponse, headers?: LimitHeaders): void {
  const { status, body } = plain;
  const head = `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ''}\r\n${headerLines(plain, headers)}Connection: close\r\n`;
  socket.end(`${head}\r\n${body}`, () => socket.destroy());
}
