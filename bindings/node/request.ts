// Reads Node's request, for every framework that is built on Node's objects.
import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Http2ServerRequest, Http2ServerResponse } from 'node:http2';
import type { Socket } from 'node:net';
import type { RequestInfo, Visit } from '../http/types.js';

declare module 'http' {
  interface IncomingMessage {
    /** Set by Slotgate's middleware, unless it skipped the request. */
    slotgate?: Visit;
  }
}

declare module 'http2' {
  interface Http2ServerRequest {
    /** Set by Slotgate's middleware, unless it skipped the request. */
    slotgate?: Visit;
  }
}

export type NodeRequest = IncomingMessage | Http2ServerRequest;
export type NodeResponse = ServerResponse | Http2ServerResponse;

/** Marks a response that a guard sent and has already reported to the bans. */
export const REPORTED: unique symbol = Symbol.for('slotgate.reported');

type ServerSocket = Socket & { server?: { maxHeadersCount?: number | null } };

/** Node's parser hands headers over 31 at a time. */
const HEADER_BATCH = 31;

/** Node 20 keeps the first `maxHeadersCount` headers and silently drops the rest. */
function droppedHeaders(rawHeaders: readonly string[] | undefined, socket: ServerSocket | undefined): boolean {
  const most = socket?.server?.maxHeadersCount ?? 1000;
  const count = (rawHeaders?.length ?? 0) / 2;
  // The raw list stops growing at the end of a batch, so it shows no excess if the limit falls exactly there.
  return most > 0 && (count > most || (count === most && most % HEADER_BATCH === 0));
}

/**
 * Many applications route on `http://${host}${url}`. A host that is empty, or that ends the authority early as
 * `a/login?` does, then chooses the path. Node's HTTP/1 parser accepts both; HTTP/2's does not.
 */
const STEERING_HOST = /^$|[/\\?#]/;

const isSteering = (host: unknown): boolean => typeof host === 'string' && STEERING_HOST.test(host);

const ORIGIN = /^[a-z][a-z\d+.-]*:\/\/[^/?]*/i;

/** Puts back the mount point that a router took off `url`. */
function remounted(url: string, mountPath: string, original: string): string {
  const origin = url[0] === '/' ? '' : (ORIGIN.exec(url)?.[0] ?? '');
  const [start, rest] = [origin + mountPath, url.slice(origin.length)];
  // At the mount point itself, the router adds a slash.
  return rest[0] === '/' && start + rest.slice(1) === original ? original : start + rest;
}

export class NodeRequestInfo implements RequestInfo {
  readonly peer: string | undefined;
  readonly peerLost: boolean;
  readonly overUnixSocket: boolean;
  readonly headersDropped: boolean;
  readonly hasBadHost: boolean;
  readonly method: string | undefined;
  readonly target: string | undefined;
  rewrittenTarget: string | undefined;
  private readonly socket: Socket | undefined;
  private readonly headers: NodeRequest['headers'];

  /** `original` is the target as sent, if the framework keeps it. `mountPath` is what a router has taken off since. */
  constructor(request: NodeRequest, original?: string, mountPath?: string) {
    const socket: Socket | undefined = request.socket;
    this.peer = socket?.remoteAddress;
    this.socket = socket;
    // A TCP socket that was reset has no peer either, but it still has a local address, or is destroyed.
    this.peerLost = this.peer === undefined && (socket?.destroyed === true || socket?.localAddress !== undefined);
    this.overUnixSocket = this.peer === undefined && !this.peerLost && socket?.destroyed === false;
    this.headersDropped = droppedHeaders(request.rawHeaders, socket);
    this.hasBadHost = isSteering(request.headers?.host);
    this.method = request.method;
    this.headers = request.headers;
    const { url } = request;
    this.target = original ?? url;
    const routed = url && mountPath && original ? remounted(url, mountPath, original) : url;
    this.rewrittenTarget = routed === this.target ? undefined : routed;
  }

  get port(): number | undefined {
    return this.socket?.remotePort;
  }

  header(name: string): string | undefined {
    return this.headers[name]?.toString();
  }
}

/** Whether Node has handed the connection over, as for a WebSocket. */
export const isUpgrade = (request: NodeRequest): boolean => (request as { upgrade?: boolean }).upgrade === true;
