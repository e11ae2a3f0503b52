// Stands between a server and its listeners. Adding listeners would not do: they cannot stop an event, and
// Node gives up its own handling of errors and upgrades as soon as one exists.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type {
  Http2ServerRequest,
  Http2ServerResponse,
  IncomingHttpHeaders,
  ServerHttp2Session,
  ServerHttp2Stream,
} from 'node:http2';
import type { Server, Socket } from 'node:net';
import { Connection } from './connection.js';
import { noteClientError, watchRequest, watchUpgrade } from './http1.js';
import { noteWrappers, watchStream } from './http2.js';
import type { Defences } from './watch.js';

const IDLE_TICK_MS = 1000;

export class Watcher {
  private readonly server: Server;
  private readonly defences: Defences;
  private readonly addressOf: (socket: Socket) => string | undefined;
  private readonly connections = new Set<Connection>();
  /** Sockets carry their connection under this key, which HTTP/2's stand-ins for a socket pass through. */
  private readonly key = Symbol('slotgate.connection');
  private readonly formerCap: number;
  private timer: NodeJS.Timeout | undefined = undefined;
  private closed = false;

  constructor(server: Server, defences: Defences, addressOf: Watcher['addressOf']) {
    this.server = server;
    this.defences = defences;
    this.addressOf = addressOf;
    this.formerCap = server.maxConnections;
    const { maxConnections, enforce } = defences.policy.settings;
    // Node drops these before it has made a socket object.
    if (enforce && maxConnections < Infinity) server.maxConnections = maxConnections;
    const { emit } = server;
    // A stopped event counts as handled.
    server.emit = (event: string, ...args: unknown[]): boolean =>
      this.closed || this.passes(event, args) ? Reflect.apply(emit, server, [event, ...args]) : true;
  }

  private connectionOf(socket: unknown): Connection | undefined {
    // A TLS socket keeps the accepted one as its parent.
    const { [this.key]: own, _parent: parent } = (socket ?? {}) as Record<symbol, Connection | undefined> & {
      _parent?: Socket;
    };
    return own ?? (parent ? this.connectionOf(parent) : undefined);
  }

  /** Connections from before the guard have no record, and their events pass. */
  private passes(event: string, [first, second, , fourth]: unknown[]): boolean {
    const { defences } = this;
    switch (event) {
      case 'connection':
        return this.accept(first as Socket);
      case 'drop':
        defences.policy.countDropped();
        return true;
      case 'request':
      case 'checkContinue':
      case 'checkExpectation':
      case 'upgrade':
      case 'connect': {
        const request = first as IncomingMessage;
        if (request.httpVersionMajor === 2) noteWrappers(first as Http2ServerRequest, second as Http2ServerResponse);
        const connection = request.httpVersionMajor < 2 && this.connectionOf(request.socket);
        if (!connection) return true;
        if (event === 'upgrade' || event === 'connect') return watchUpgrade(defences, connection, request);
        return watchRequest(defences, connection, request, second as ServerResponse);
      }
      case 'stream': {
        const stream = first as ServerHttp2Stream;
        const connection = this.connectionOf(stream.session?.socket);
        return (
          !connection || watchStream(defences, connection, stream, second as IncomingHttpHeaders, fourth as string[])
        );
      }
      default:
        this.note(event, first, second);
        return true;
    }
  }

  private note(event: string, first: unknown, second: unknown): void {
    if (event === 'secureConnection') this.connectionOf(first)?.handshaken(first as Socket);
    else if (event === 'clientError' || event === 'tlsClientError') {
      const connection = this.connectionOf(second);
      if (connection) noteClientError(connection, first as Error);
    } else if (event === 'session') {
      const session = first as ServerHttp2Session;
      const connection = this.connectionOf(session.socket);
      if (!connection) return;
      connection.session = session;
      session.on('error', ({ code }: NodeJS.ErrnoException) =>
        code === 'ERR_HTTP2_ERROR' ? connection.fault('malformed', 400) : connection.peerLeft(),
      );
    }
  }

  private accept(socket: Socket): boolean {
    const { policy, rate } = this.defences;
    // A TCP socket without a peer was reset already, and could send a request that nobody answers for.
    const isGone = socket.remoteAddress === undefined && socket.localAddress !== undefined;
    const info = isGone ? undefined : policy.admit(this.addressOf(socket), Date.now());
    if (!info) {
      socket.destroy();
      return false;
    }
    const connection = new Connection(socket, info, policy);
    Object.assign(socket, { [this.key]: connection });
    this.connections.add(connection);
    socket.once('close', () => {
      this.connections.delete(connection);
      policy.leave(info);
      if (this.connections.size === 0) this.stopTimer();
    });
    const tickMs = rate?.tickMs ?? IDLE_TICK_MS;
    this.timer ??= setInterval(() => {
      for (const open of this.connections) open.tick(tickMs, rate);
    }, tickMs).unref();
    return true;
  }

  private stopTimer(): void {
    clearInterval(this.timer);
    this.timer = undefined;
  }

  close(): void {
    if (this.closed) return;
    this.closed = true;
    this.server.maxConnections = this.formerCap;
    this.stopTimer();
    for (const connection of this.connections) {
      connection.excuse();
      if (connection.closing) connection.socket.destroy();
    }
  }
}
