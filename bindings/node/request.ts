// Reading Node's request and following it to its end, for every framework that is built on Node's objects.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerRequest, Http2ServerResponse } from 'node:http2';
import type { Socket } from 'node:net';
import type { RequestContext } from '../http/context.js';
import type { RequestInfo } from '../http/types.js';

export type NodeRequest = IncomingMessage | Http2ServerRequest;
export type NodeResponse = ServerResponse | Http2ServerResponse;

/** Marks a response that a guard sent and has already reported to the bans. */
export const REPORTED: unique symbol = Symbol.for('slotgate.reported');

export class NodeRequestInfo implements RequestInfo {
  readonly peer: string | undefined;
  readonly overUnixSocket: boolean;
  readonly method: string | undefined;
  readonly target: string | undefined;
  private readonly socket: Socket | undefined;
  private readonly headers: NodeRequest['headers'];

  constructor(request: NodeRequest, target: string | undefined) {
    const socket: Socket | undefined = request.socket;
    this.peer = socket?.remoteAddress;
    this.socket = socket;
    // A TCP socket that was reset has no peer either, but it still has a local address, or is destroyed.
    this.overUnixSocket = this.peer === undefined && socket?.destroyed === false && socket.localAddress === undefined;
    this.method = request.method;
    this.target = target ?? request.url;
    this.headers = request.headers;
  }

  get port(): number | undefined {
    return this.socket?.remotePort;
  }

  header(name: string): string | undefined {
    return this.headers[name]?.toString();
  }
}

/** Responses that wait behind another on their connection. Node tells them nothing when it closes. */
const pipelined = new WeakMap<object, Set<() => void>>();

function watchConnection(socket: Socket, response: NodeResponse, onClose: () => void): void {
  const waiting = pipelined.get(socket) ?? new Set();
  if (!pipelined.has(socket)) {
    pipelined.set(socket, waiting);
    socket.once('close', () => {
      for (const notify of waiting) notify();
    });
  }
  waiting.add(onClose);
  response.once('socket', () => waiting.delete(onClose));
}

/** Ends the context when the response does. */
export function follow(context: RequestContext, request: NodeRequest, response: NodeResponse): void {
  const { stream } = response as Partial<Http2ServerResponse>;
  const onClose = (): void => {
    if (response.headersSent && !(REPORTED in (stream ?? response))) context.answered(response.statusCode);
    context.end(stream ? stream.aborted : !response.writableEnded);
  };
  if (stream ? stream.destroyed : (response as ServerResponse).closed || request.socket.destroyed) onClose();
  else {
    response.on('close', onClose);
    if (!stream && !response.socket) watchConnection(request.socket, response, onClose);
  }
}
