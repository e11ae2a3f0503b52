// One accepted socket: whether the server is waiting for its client, and how it ended.
import type { ServerHttp2Session } from 'node:http2';
import type { Socket } from 'node:net';
import type { Readable } from 'node:stream';
import type { ConnectionInfo, ConnectionPolicy, Fault } from '../../../engine/ports.js';
import { type DataRate, Meter } from '../../../engine/ports.js';

/** A request and its response, while either is unfinished. */
export interface Exchange {
  awaitsBody(): boolean;
  /** Whether HTTP/2's own flow control holds the response back. */
  awaitsWindow(): boolean;
  /** Ends this exchange alone. Undefined where that takes the whole connection. */
  readonly cancel: (() => void) | undefined;
}

/** Node has no public count of the bytes that the operating system has yet to take. */
interface Handle {
  readonly bytesWritten: number;
  readonly writeQueueSize: number;
}

/** How long a refused upload may go on. Closing sooner would reset the connection before the answer is read. */
const LINGER_MS = 2000;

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
  private readonly policy: ConnectionPolicy;
  private readonly exchanges = new Set<Exchange>();
  private readonly requestMeter = new Meter();
  private readonly responseMeter = new Meter();
  /** The socket that HTTP runs on. */
  private carrier: Socket;
  private used = false;
  private upgraded = false;
  private faulted = false;
  private bytesWhenIdle = 0;
  private lingeredMs = 0;

  constructor(socket: Socket, info: ConnectionInfo, policy: ConnectionPolicy) {
    this.socket = socket;
    this.info = info;
    this.policy = policy;
    this.carrier = socket;
    socket.on('end', () => this.peerLeft());
  }

  begin(exchange: Exchange): void {
    this.used = true;
    this.exchanges.add(exchange);
    if (!this.session) this.requestMeter.ticks = -1;
  }

  finish(exchange: Exchange): void {
    this.exchanges.delete(exchange);
    this.bytesWhenIdle = this.carrier.bytesRead;
    if (!this.session) this.requestMeter.ticks = -1;
  }

  /** From here on the protocol is the application's, and silence means nothing. */
  upgrade(): void {
    this.used = true;
    this.upgraded = true;
  }

  /** A connection counts against its client once, whatever else follows from the first fault. */
  fault(fault: Fault, status?: number): void {
    if (this.faulted) return;
    this.faulted = true;
    this.policy.fault(this.info, fault, status, Date.now());
  }

  /** Nothing more counts against the client. */
  excuse(): void {
    this.faulted = true;
  }

  /** From here on only the bytes within TLS count, so that padding and handshake messages prove nothing. */
  handshaken(secureSocket: Socket): void {
    this.carrier = secureSocket;
    this.requestMeter.ticks = -1;
    secureSocket.on('end', () => this.peerLeft());
  }

  /** An idle HTTP/2 connection exchanges frames of its own, so there bytes tell nothing. */
  private get beganRequest(): boolean {
    return !this.session && this.carrier.bytesRead > this.bytesWhenIdle;
  }

  /** The client closed or reset the connection. */
  peerLeft(): void {
    if (this.exchanges.size > 0 || (!this.used && this.beganRequest)) this.fault('broken');
    else if (!this.used) this.fault('empty');
  }

  private get awaitsRequest(): boolean {
    for (const exchange of this.exchanges) if (exchange.awaitsBody()) return true;
    if (this.exchanges.size > 0) return false;
    // Only a proxy may open connections ahead of need and keep them.
    return this.beganRequest || (!this.used && this.info.address !== undefined);
  }

  tick(tickMs: number, rate: DataRate | undefined): void {
    const { socket, session, policy } = this;
    if (this.closing || session?.destroyed) this.lingeredMs += tickMs;
    if (this.lingeredMs > LINGER_MS) socket.destroy();
    if (session && this.used && this.exchanges.size === 0 && !policy.mayKeepAlive(this.info, Date.now()))
      session.close();
    if (!rate || this.upgraded || this.closing || socket.destroyed) return;

    const { bytesWritten = 0, writeQueueSize = 0 } = (socket as { _handle?: Handle })._handle ?? {};
    const awaitsReading =
      writeQueueSize > 0 || (session !== undefined && [...this.exchanges].some((exchange) => exchange.awaitsWindow()));
    const slowRequest = rate.isSlow(
      this.requestMeter,
      'request',
      this.awaitsRequest && !awaitsReading ? this.carrier.bytesRead : undefined,
      policy.open,
    );
    const slowResponse = rate.isSlow(
      this.responseMeter,
      'response',
      awaitsReading ? bytesWritten - writeQueueSize : undefined,
      policy.open,
    );
    if ((slowRequest || slowResponse) && !policy.mayBeSlow(this.info, Date.now())) this.cutAsSlow(writeQueueSize > 0);
  }

  private cutAsSlow(socketIsStuck: boolean): void {
    this.fault(this.used || this.beganRequest ? 'slow' : 'empty');
    if (!this.policy.settings.enforce) return;
    const exchanges = [...this.exchanges];
    const slow = exchanges.filter((exchange) => exchange.awaitsBody() || exchange.awaitsWindow());
    for (const exchange of slow) exchange.cancel?.();
    if (socketIsStuck || !this.session || slow.length === exchanges.length) this.socket.destroy();
  }
}
