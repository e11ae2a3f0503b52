// Watches HTTP/1 requests.
import type { IncomingMessage, ServerResponse } from 'node:http';
import { plainResponse } from '../../http/responses.js';
import { REPORTED } from '../request.js';
import { PRIVATE_HEADER, respondAndClose, takeOver } from '../response.js';
import { type Connection, type Exchange, wantsData } from './connection.js';
import { checkSizes, type Defences, type Head, noteResponse, pairsOf, watchesResponses } from './watch.js';

const headOf = ({ method = '', url = '', headers, rawHeaders }: IncomingMessage): Head => ({
  method,
  target: url,
  headers,
  rawHeaders,
  isHttp2: false,
});

function refuse(connection: Connection, request: IncomingMessage, response: ServerResponse, status: number): void {
  const { socket } = request;
  connection.closing = true;
  connection.excuse();
  // Node would close outright, and the reset that unread data causes could overtake the answer.
  socket.destroySoon = (): void => void socket.end();
  socket.once('close', () => request.destroy(new Error(`slotgate: the request was refused with ${status}.`)));
  if (response.writableEnded) socket.end();
  else takeOver(Object.assign(response, { [REPORTED]: true }), plainResponse(status));
}

function watchResponse({ policy }: Defences, connection: Connection, response: ServerResponse): void {
  const { writeHead } = response;
  const { header } = policy.settings.known;
  if (header) Reflect.set(response, PRIVATE_HEADER, header);
  response.writeHead = function (this: ServerResponse, status: number, ...rest: unknown[]): ServerResponse {
    if (this.headersSent) return Reflect.apply(writeHead, this, [status, ...rest]);
    const at = rest.findIndex((argument) => typeof argument === 'object' && argument);
    const given = at < 0 ? [] : pairsOf(rest[at] as object);
    const kept = noteResponse(policy, connection, this.req, status, [...Object.entries(this.getHeaders()), ...given]);
    if (header) this.removeHeader(header);
    const keptOfGiven = given.filter((pair) => kept.includes(pair));
    if (keptOfGiven.length < given.length) rest[at] = keptOfGiven.flat();
    return Reflect.apply(writeHead, this, [status, ...rest]);
  } as ServerResponse['writeHead'];
}

/** Says whether the application should get the request. */
export function watchRequest(
  defences: Defences,
  connection: Connection,
  request: IncomingMessage,
  response: ServerResponse,
): boolean {
  if (connection.closing) {
    request.socket.destroy();
    return false;
  }
  const { policy, rate } = defences;
  const head = headOf(request);
  const exchange: Exchange = {
    awaitsBody: () => !request.complete && wantsData(request) && !rate?.bodyMayPause(head.target),
    // A pipelined response has no socket until those before it have ended.
    awaitsHandler: () => request.complete && !response.headersSent && response.socket !== null,
    backlog: () => 0,
    refuse: (status) => refuse(connection, request, response, status),
    cancel: undefined,
  };
  connection.begin(exchange);
  response.on('finish', () => {
    if (request.complete) connection.finish(exchange);
    else request.once('end', () => connection.finish(exchange));
  });
  const { enforce, maxKeepAliveRequests } = policy.settings;
  const isLast = enforce && connection.requests >= maxKeepAliveRequests;
  if (isLast || !policy.mayKeepAlive(connection.info, Date.now())) response.shouldKeepAlive = false;

  const status = checkSizes(defences, connection, head, request, () => exchange.refuse(413));
  if (status) exchange.refuse(status);
  else if (watchesResponses(policy)) watchResponse(defences, connection, response);
  return status === 0;
}

/** Says whether the application should get the upgrade or tunnel. */
export function watchUpgrade({ sizes, policy }: Defences, connection: Connection, request: IncomingMessage): boolean {
  const { method, target, rawHeaders } = headOf(request);
  const status = sizes.checkHead(method, target, rawHeaders, false);
  connection.upgrade(request);
  if (status) connection.fault('oversized', status, target);
  if (!connection.closing && !(status && policy.settings.enforce)) return true;
  request.socket.on('error', () => {});
  if (connection.closing) request.socket.destroy();
  else respondAndClose(request.socket, plainResponse(status));
  return false;
}

const PARSER_STATUSES: Record<string, number> = {
  HPE_HEADER_OVERFLOW: 431,
  HPE_CHUNK_EXTENSIONS_OVERFLOW: 413,
  ERR_HTTP_REQUEST_TIMEOUT: 408,
};

/** Node answers these itself. */
export function noteClientError(connection: Connection, { code = '' }: NodeJS.ErrnoException): void {
  const status = PARSER_STATUSES[code] ?? (/^(HPE|ERR_SSL)_/.test(code) && code !== 'HPE_INVALID_EOF_STATE' ? 400 : 0);
  if (status === 408) connection.tooSlow(status);
  else if (status) connection.fault(status === 400 ? 'malformed' : 'oversized', status);
  else connection.peerLeft();
}
