// Follows a request on Node's objects: its status, its end, and its handler's.
import type { ServerResponse } from 'node:http';
import type { Http2ServerResponse } from 'node:http2';
import type { Socket } from 'node:net';
import type { RequestContext } from '../http/context.js';
import { type NodeRequest, type NodeResponse, REPORTED } from './request.js';

type Method = (this: unknown, ...args: unknown[]) => unknown;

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

/** Ends the context when the response does. With `watchStatus`, it also hears the status as soon as that is sent. */
export function follow(
  context: RequestContext,
  request: NodeRequest,
  response: NodeResponse,
  watchStatus: boolean,
): void {
  const { stream } = response as Partial<Http2ServerResponse>;
  const socket: Socket | undefined = request.socket;
  const isGone = (): boolean =>
    Boolean(stream ? stream.destroyed || stream.closed : (response as ServerResponse).closed || socket?.destroyed);
  const noteStatus = (): void => {
    if (response.headersSent && !(REPORTED in (stream ?? response))) context.answered(response.statusCode);
  };
  const onClose = (): void => {
    noteStatus();
    context.end(stream ? stream.aborted || !stream.headersSent : !response.writableEnded);
  };
  if (stream ? stream.destroyed : isGone()) {
    onClose();
    return;
  }
  // The response to an HTTP/2 HEAD never closes unless it is ended, but its stream does.
  (stream ?? response).on('close', onClose);
  if (!stream && socket && !response.socket) watchConnection(socket, response, onClose);
  if (!watchStatus) return;
  const writeHead = response.writeHead as Method;
  response.writeHead = function (this: unknown, ...args: unknown[]): unknown {
    // The socket's 'close' event can come after the handler's response.
    if (!response.headersSent && isGone()) context.end(true);
    const result = writeHead.apply(this, args);
    noteStatus();
    return result;
  } as never;
}

/** Calls `onCall` before each call of a method, also after middleware has put a wrapper of its own in its place. */
function watchMethod(target: object, name: string, onCall: () => void): void {
  const watched = (method: Method): Method =>
    function (...args) {
      onCall();
      return method.apply(this, args);
    };
  let current = watched(Reflect.get(target, name));
  Object.defineProperty(target, name, {
    configurable: true,
    get: () => current,
    set(method: Method): void {
      current = watched(method);
    },
  });
}

/** A callback handler has finished when it ends or destroys the response, or hands it a stream. */
export function followHandler(context: RequestContext, response: NodeResponse): void {
  const finished = context.startHandler();
  watchMethod(response, 'end', finished);
  watchMethod(response, 'destroy', finished);
  response.once('pipe', finished);
  if (response.writableEnded) finished();
}
