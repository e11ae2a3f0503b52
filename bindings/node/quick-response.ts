// The cheapest way to refuse, for `protect`. Under a flood this is most of what the process does.
import { ServerResponse, STATUS_CODES } from 'node:http';
import { setImmediate } from 'node:timers';
import type { LimitHeaders } from '../http/headers.js';
import type { PlainResponse } from '../http/responses.js';
import type { NodeResponse } from './request.js';
import { headerLines, send } from './response.js';

/** What Node's own `writeHead` reads and writes. */
interface Internals {
  _header: string | null;
  _keepAliveTimeout: number;
  _maxRequestsPerSocket: number;
}

type Refusal = readonly [response: NodeResponse, plain: PlainResponse, headers: LimitHeaders | undefined];

const MOST_PER_BATCH = 64;
/** Deno and Bun have responses of their own making. */
const IS_NODE = !(process.versions.deno || process.versions.bun);
const ASCII = /^[\0-\x7f]*$/;

let [dateSecond, dateLine] = [0, ''];

function currentDateLine(): string {
  const second = Math.floor(Date.now() / 1000);
  if (second !== dateSecond) [dateSecond, dateLine] = [second, `Date: ${new Date(second * 1000).toUTCString()}\r\n`];
  return dateLine;
}

/** Whether this is a response to an ordinary HTTP/1.1 request, which nothing has touched or is watching. */
function isUntouched(response: NodeResponse): response is ServerResponse & Internals {
  const { _header, _maxRequestsPerSocket, shouldKeepAlive, writeHead, req } = response as ServerResponse & Internals;
  return (
    IS_NODE &&
    _header === null &&
    shouldKeepAlive &&
    !_maxRequestsPerSocket &&
    writeHead === ServerResponse.prototype.writeHead &&
    req.method !== 'HEAD' &&
    req.headers.expect === undefined &&
    response.getHeaderNames().length === 0
  );
}

function write([response, plain, headers]: Refusal): void {
  if (!(isUntouched(response) && ASCII.test(plain.body))) {
    send(response, plain, headers);
    return;
  }
  // Node would check each header, and then write the head and the body as two pieces. It sends `_header` as it is.
  const { status, body } = plain;
  const seconds = Math.floor(response._keepAliveTimeout / 1000);
  const keepAlive = `Connection: keep-alive\r\n${seconds ? `Keep-Alive: timeout=${seconds}\r\n` : ''}`;
  response.statusCode = status;
  response._header = `HTTP/1.1 ${status} ${STATUS_CODES[status] ?? ''}\r\n${headerLines(plain, headers)}${currentDateLine()}${keepAlive}\r\n${body}`;
  response.end();
}

let batch: Refusal[] = [];

function flush(): void {
  const refusals = batch;
  batch = [];
  for (const refusal of refusals) write(refusal);
}

/** The refusals of one turn of the event loop are written together after its reads, which takes less CPU for each. */
export function sendQuickly(response: NodeResponse, plain: PlainResponse, headers?: LimitHeaders): void {
  // Node stops reading from a client that pipelines only once responses pile up, so those are not put off.
  if ('stream' in response || !response.socket) {
    write([response, plain, headers]);
    return;
  }
  const size = batch.push([response, plain, headers]);
  if (size === 1) setImmediate(flush);
  else if (size === MOST_PER_BATCH) flush();
}
