// One accepted socket: whether the server is waiting for its client, and how it ended.
import type { ServerHttp2Session } from 'node:http2';
import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import {
  type ConnectionInfo,
  type ConnectionPolicy,
  type DataRate,
  type Fault,
  IdleMeter,
  Meter,
} from '../../../engine/ports.js';
import { plainResponse } from '../../http/responses.js';
import type { Visit } from '../../http/types.js';
import { respondAndClose } from '../response.js';

/** A request and its response, while either is unfinished. */
export interface Exchange {
  awaitsBody(): boolean;
  /** The request is whole, and the application has yet to begin its response. */
  awaitsHandler(): boolean;
  /** The bytes of the response that an HTTP/2 stream has yet to hand to the socket. */
  backlog(): number;
  /** Answers in the application's place. */
  refuse(status: number): void;
  /** Ends this exchange alone. Undefined where that takes the whole connection. */
  readonly cancel: (() => void) | undefined;
}

/** Node has no public count of the bytes that the operating system has yet to take. */
interface Handle {
  readonly bytesWritten: number;
  readonly writeQueueSize: number;
}

type Direction = 'request' | 'response';

/** How long a refused upload may go on. Closing sooner would reset the connection before the answer is read. */
const LINGER_MS = 2000;
/** How long a newly banned client has to read the response that it is getting, which may be its refusal. */
const BAN_GRACE_MS = 1000;
/** Some clients send an empty line or two after a request, which servers are to ignore (RFC 9112, section 2.2). */
const STRAY_BYTES = 4;
/** The operating system reports a response's progress in large steps, so a reader gets this many idle time-outs. */
const RESPONSE_PATIENCE = 3;

/** Only then is a pause the client's doing. */
export function wantsData(body: Readable): boolean {
  return (
    body.readableLength < body.readableHighWaterMark &&
    (body.readableFlowing === true || body.listenerCount('readable') > 0)
  );
}

export class Connection {
  readonly info: ConnectionInfo;
  /** The accepted socket. Under TLS, HTTP runs on another one that wraps it. */
  readonly socket: Socket;
  session: ServerHttp2Session | undefined = undefined;
  /** It has had its last answer. */
  closing = false;
  requests = 0;
  private readonly policy: ConnectionPolicy;
  private readonly exchanges = new Set<Exchange>();
  private readonly rateMeters = { request: new Meter(), response: new Meter() };
  private readonly idleMeters = { request: new IdleMeter(), response: new IdleMeter() };
  /** The socket that HTTP runs on. */
  private carrier: Socket;
  private upgraded = false;
  /** A proxy's upgrade request, on which a binding names the client. */
  private forwarded: { readonly slotgate?: Visit } | undefined = undefined;
  private faulted = false;
  private bytesWhenIdle = 0;
  /** What the socket will have sent once the backlog of the last tick is out. */
  private backlogEnd = 0;
  private lingeredMs = 0;
  /** -1 while the client is neither banned nor denied. */
  private bannedMs = -1;

  constructor(socket: Socket, info: ConnectionInfo, policy: ConnectionPolicy) {
    this.socket = socket;
    this.info = info;
    this.policy = policy;
    this.carrier = socket;
    socket.on('end', () => this.peerLeft());
  }

  begin(exchange: Exchange): void {
    this.requests++;
    this.exchanges.add(exchange);
    if (!this.session) this.rateMeters.request.ticks = -1;
  }

  finish(exchange: Exchange): void {
    this.exchanges.delete(exchange);
    this.bytesWhenIdle = this.carrier.bytesRead + STRAY_BYTES;
    if (!this.session) this.rateMeters.request.ticks = -1;
  }

  /** From here on the protocol is the application's, and silence means nothing. */
  upgrade(request: { readonly slotgate?: Visit }): void {
    this.requests++;
    this.upgraded = true;
    if (this.info.address === undefined && !this.info.allowlisted) this.forwarded = request;
  }

  /** Notes why the connection is being cut. It counts against its client once, whatever follows from the first fault. */
  fault(fault: Exclude<Fault, 'broken'>, status?: number, target?: string): void {
    if (!this.faulted) this.policy.drop(this.info, fault, status, Date.now(), target);
    this.faulted = true;
  }

  /** The client closed or reset the connection. */
  peerLeft(): void {
    if (this.faulted || (this.requests > 0 && this.exchanges.size === 0)) return;
    this.faulted = true;
    this.policy.fault(this.info, this.isUnused ? 'empty' : 'broken', undefined, Date.now());
  }

  /** The client took too long. One that has sent nothing, such as a browser that connected ahead, is not slow. */
  tooSlow(status?: number): void {
    if (this.isUnused) this.fault('empty');
    else this.fault('slow', status);
  }

  /** Nothing more counts against the client. */
  excuse(): void {
    this.faulted = true;
  }

  /** From here on only the bytes within TLS count, so that padding and handshake messages prove nothing. */
  handshaken(secureSocket: Socket): void {
    this.carrier = secureSocket;
    this.rateMeters.request.ticks = -1;
    secureSocket.on('end', () => this.peerLeft());
  }

  /** An idle HTTP/2 connection exchanges frames of its own, so there bytes tell nothing. */
  private get beganRequest(): boolean {
    return !this.session && this.carrier.bytesRead > this.bytesWhenIdle;
  }

  private get isUnused(): boolean {
    return this.requests === 0 && !this.beganRequest;
  }

  private get awaitsRequest(): boolean {
    for (const exchange of this.exchanges) if (exchange.awaitsBody()) return true;
    if (this.exchanges.size > 0) return false;
    // Only a proxy may open connections ahead of need and keep them.
    return this.beganRequest || (this.requests === 0 && this.info.address !== undefined);
  }

  tick(rate: DataRate | undefined, now: number): void {
    const { socket, session, policy } = this;
    if (this.closing || session?.destroyed) this.lingeredMs += policy.settings.tickMs;
    if (this.lingeredMs > LINGER_MS) socket.destroy();
    if (this.closing || socket.destroyed) return;
    this.checkAccess(now);
    if (session && this.requests > 0 && this.exchanges.size === 0 && !policy.mayKeepAlive(this.info, now))
      session.close();
    if ((rate || policy.settings.idleTimeout < Infinity) && !this.upgraded && !socket.destroyed)
      this.checkProgress(rate, now);
  }

  /**
   * Closes the connection of a client that was banned or denied since it connected. Asking on every tick also finds
   * the bans of other fleet members and a changed deny list.
   */
  private checkAccess(now: number): void {
    const { policy } = this;
    const client = this.info.address ?? this.forwarded?.slotgate?.client;
    const reason = client ? policy.shutOutReason(client, now) : undefined;
    if (!client || !reason) {
      this.bannedMs = -1;
      return;
    }
    if (this.bannedMs < 0 && reason !== this.info.wouldRefuse) policy.countRefusal(client, reason, now);
    this.bannedMs = this.bannedMs < 0 ? 0 : this.bannedMs + policy.settings.tickMs;
    if (!policy.settings.enforce) return;
    this.excuse();
    if (this.exchanges.size > 0 && this.bannedMs < BAN_GRACE_MS && !this.upgraded) return;
    // Work that the application has begun is answered. What only the client keeps going is cut.
    const lasting = [...this.exchanges].filter((exchange) => !exchange.awaitsHandler());
    if (lasting.length === this.exchanges.size) this.socket.destroy();
    else for (const exchange of lasting) exchange.cancel?.();
  }

  /**
   * Whether HTTP/2's flow control holds a response back. A backlog alone does not show that: an application that
   * writes in step with the ticks has a new one each time.
   */
  private awaitsWindow(sent: number): boolean {
    let backlog = 0;
    for (const exchange of this.exchanges) backlog += exchange.backlog();
    const isBehind = backlog > 0 && sent < this.backlogEnd;
    this.backlogEnd = sent + backlog;
    return isBehind;
  }

  private checkProgress(rate: DataRate | undefined, now: number): void {
    const { policy, rateMeters, idleMeters } = this;
    const { idleTimeout, tickMs } = policy.settings;
    const { bytesWritten = 0, writeQueueSize = 0 } = (this.socket as { _handle?: Handle })._handle ?? {};
    const isStuck = writeQueueSize > 0;
    const awaitsReading = (this.session !== undefined && this.awaitsWindow(bytesWritten - writeQueueSize)) || isStuck;
    const direction: Direction = awaitsReading ? 'response' : 'request';
    const received = !awaitsReading && this.awaitsRequest ? this.carrier.bytesRead : undefined;
    const sent = awaitsReading ? bytesWritten - writeQueueSize : undefined;

    const slowRequest = rate?.isSlow(rateMeters.request, 'request', received, policy.open);
    const slowResponse = rate?.isSlow(rateMeters.response, 'response', sent, policy.open);
    const idleRequest = idleMeters.request.advance(received, tickMs) >= idleTimeout;
    const idleResponse = idleMeters.response.advance(sent, tickMs) >= RESPONSE_PATIENCE * idleTimeout;
    if ((slowRequest || slowResponse) && !policy.mayBeSlow(this.info, now)) {
      this.tooSlow();
      if (policy.settings.enforce) this.cut(direction, isStuck);
    } else if (idleRequest || idleResponse) {
      this.tooSlow(408);
      if (policy.settings.enforce && idleRequest) this.timeOutRequest();
      else if (policy.settings.enforce) this.cut(direction, isStuck);
    }
  }

  private cut(direction: Direction, socketIsStuck: boolean): void {
    const exchanges = [...this.exchanges];
    const slow = exchanges.filter((exchange) => (direction === 'request' ? exchange.awaitsBody() : exchange.backlog()));
    for (const exchange of slow) exchange.cancel?.();
    if (socketIsStuck || !this.session || slow.length === exchanges.length) this.socket.destroy();
  }

  private timeOutRequest(): void {
    if (this.exchanges.size > 0) {
      for (const exchange of [...this.exchanges]) if (exchange.awaitsBody()) exchange.refuse(408);
    } else if (this.beganRequest && 'parser' in this.carrier) {
      // Node's parser is on the socket once it speaks HTTP/1, which is after any TLS handshake.
      this.closing = true;
      respondAndClose(this.carrier, plainResponse(408));
    } else this.socket.destroy();
  }
}
