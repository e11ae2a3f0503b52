// Follows a server's connections through its events.
import cluster from 'node:cluster';
import type { IncomingMessage, ServerResponse } from 'node:http';
import type {
  Http2ServerRequest,
  Http2ServerResponse,
  IncomingHttpHeaders,
  ServerHttp2Session,
  ServerHttp2Stream,
} from 'node:http2';
import type { Server, Socket } from 'node:net';
import { intercept } from '../intercept.js';
import { Connection } from './connection.js';
import { noteClientError, watchRequest, watchUpgrade } from './http1.js';
import { noteWrappers, watchStream } from './http2.js';
import { findSiblings } from './siblings.js';
import type { Defences } from './watch.js';

/** Marks the servers that a guard watches. */
const GUARDED = Symbol.for('slotgate.guarded');

export class Watcher {
  private readonly server: Server;
  private readonly defences: Defences;
  private readonly isProxy: (peer: string) => boolean;
  private readonly connections = new Set<Connection>();
  /** Sockets carry their connection under this key, which HTTP/2's stand-ins for a socket pass through. */
  private readonly key = Symbol('slotgate.connection');
  private readonly formerCap: number;
  /** What `close` has to call. */
  private readonly undo: (() => void)[] = [];
  private timer: NodeJS.Timeout | undefined = undefined;
  private closed = false;

  constructor(server: Server, defences: Defences, isProxy: Watcher['isProxy']) {
    this.server = server;
    this.defences = defences;
    this.isProxy = isProxy;
    this.formerCap = server.maxConnections;
    const { maxConnections, enforce } = defences.policy.settings;
    // The policy keeps the cap, but Node can drop the excess before it has made a socket object. A cluster worker
    // would hand it back to the primary instead, which offers it again without end.
    if (enforce && maxConnections < Infinity && !cluster.isWorker) server.maxConnections = maxConnections;
    this.watch(server);
    const stopFinding = findSiblings(server, (sibling, socket) => {
      if (GUARDED in sibling) return;
      this.watch(sibling);
      this.accept(socket);
    });
    this.undo.push(stopFinding);
  }

  private watch(server: Server): void {
    Reflect.set(server, GUARDED, true);
    this.undo.push(() => Reflect.deleteProperty(server, GUARDED));
    this.undo.push(
      intercept(server, 'connections', (event, args, next) => !this.passes(event, args) || next(event, args)),
    );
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
        defences.policy.countRefusal((first as Partial<Socket> | undefined)?.remoteAddress ?? '', 'full', Date.now());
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
    const peer = socket.remoteAddress ?? '';
    const info = isGone ? undefined : policy.admit(peer, this.isProxy(peer), Date.now());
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
    this.timer ??= setInterval(() => {
      const now = Date.now();
      for (const open of this.connections) open.tick(rate, now);
    }, policy.settings.tickMs).unref();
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
    for (const undo of this.undo) undo();
    this.stopTimer();
    for (const connection of this.connections) {
      connection.excuse();
      if (connection.closing) connection.socket.destroy();
    }
  }
}
