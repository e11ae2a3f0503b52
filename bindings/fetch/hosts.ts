// Where each host that speaks Request and Response keeps what the standard leaves out.

import { type BasePort, sentPath } from '../../engine/ports.js';
import type { RequestContext } from '../http/context.js';
import type { RequestInfo } from '../http/types.js';
import { follow } from '../node/follow.js';
import { type NodeRequest, NodeRequestInfo, type NodeResponse } from '../node/request.js';

/** The handler's second argument, as far as we know it. */
export interface Host {
  // Deno
  remoteAddr?: { transport?: string; hostname?: string; port?: number };
  completed?: Promise<unknown>;
  // Bun
  requestIP?(request: Request): { address: string; port: number } | null;
  url?: { protocol?: string };
  server?: Host;
  // @hono/node-server
  incoming?: NodeRequest;
  outgoing?: NodeResponse;
}

/** The third argument of a Worker's handler. */
export interface Lifetime {
  waitUntil?(promise: Promise<unknown>): void;
}

export interface Hosted {
  readonly request: Request;
  readonly host: Host | undefined;
  /** The path that a framework routes by, which can be other than that of the request's URL. */
  readonly routedPath?: string;
  lifetime(): Lifetime | undefined;
}

type Peer = Partial<Pick<RequestInfo, 'peer' | 'peerLost' | 'port' | 'overUnixSocket' | 'peerIsFromPlatform'>>;

/** On Workers the second argument holds the user's bindings, some of which answer to any name. */
const isWorker = (): boolean => globalThis.navigator?.userAgent === 'Cloudflare-Workers';

export const incomingOf = (host: Host | undefined): NodeRequest | undefined =>
  !isWorker() && host?.incoming?.socket ? host.incoming : undefined;

/** Bun names no peer for a client that has left, for a copy of the request, or for one made by `server.fetch`. */
function isLostOnBun(request: Request, port: BasePort): boolean {
  if (request.signal.aborted) return true;
  const cameOverNetwork = request.headers.has('host') || request.headers.has('transfer-encoding');
  if (cameOverNetwork) {
    port.warn(
      'copied-request',
      'Bun cannot report the client address for a copy of a request, so such requests are answered with 500. ' +
        "Put the limiter before whatever makes the copy, such as Hono's bodyLimit, or give it an address hook.",
    );
  }
  return cameOverNetwork;
}

function peerOf(request: Request, host: Host | undefined, limiter: BasePort): Peer {
  if (isWorker()) {
    // Cloudflare's network sets `colo` and overwrites the header; workerd on its own names the socket's peer.
    const { cf } = request as { cf?: { colo?: string; clientIp?: string } };
    if (!cf?.colo) return { peer: cf?.clientIp };
    return { peer: request.headers.get('cf-connecting-ip') ?? undefined, peerIsFromPlatform: true };
  }
  if (host?.remoteAddr) {
    const { hostname, port, transport } = host.remoteAddr;
    // This is how Deno names the peer of a connection that was reset.
    if (port === 0 && (hostname === '0.0.0.0' || hostname === '::')) return { peerLost: true };
    return { peer: hostname, port, overUnixSocket: transport === 'unix' };
  }
  const server = host?.server?.requestIP ? host.server : host;
  if (typeof server?.requestIP !== 'function') return {};
  const address = server.requestIP(request);
  if (address) return { peer: address.address, port: address.port };
  return server.url?.protocol === 'unix:' ? { overUnixSocket: true } : { peerLost: isLostOnBun(request, limiter) };
}

/** Of a whole forwarding header, only the last entry was not written by the caller. */
function lastOfList(address: string, port: BasePort): string {
  if (typeof address !== 'string' || !address.includes(',')) return address;
  port.warn(
    'address-list',
    'the address hook returned a list of addresses. Only the last was used, because the client can forge the others. ' +
      'Return one address; if the last is a proxy of yours, also set trustProxy.',
  );
  return address.slice(address.lastIndexOf(',') + 1).trim();
}

/** `address`, if given, stands in for the peer that the host would name. */
export function requestInfoOf(
  { request, host, routedPath }: Hosted,
  address: string | null | undefined,
  port: BasePort,
): RequestInfo {
  const incoming = incomingOf(host);
  const node = incoming && new NodeRequestInfo(incoming);
  const found: Peer = address
    ? { peer: lastOfList(address, port), peerIsFromPlatform: true }
    : (node ?? peerOf(request, host, port));
  const target = node?.target ?? request.url;
  const routed = routedPath ?? (node && sentPath(request.url));
  return {
    peer: found.peer,
    peerIsFromPlatform: found.peerIsFromPlatform ?? false,
    peerLost: found.peerLost ?? false,
    headersDropped: node?.headersDropped ?? false,
    returnsResponse: true,
    get port() {
      return found.port;
    },
    overUnixSocket: found.overUnixSocket ?? false,
    method: node?.method ?? request.method,
    target,
    rewrittenTarget: routed === undefined || routed === sentPath(target) ? undefined : routed,
    header: (name) => (node ? node.header(name) : request.headers.get(name)),
  };
}

/** Whether the host tells when a response is complete, so that its body need not be watched. */
export const seesEnd = (host: Host | undefined): host is Host & { incoming: NodeRequest; outgoing: NodeResponse } =>
  Boolean(incomingOf(host) && host?.outgoing);

/** Ends the context when the client goes away. */
export function followHost(
  context: RequestContext,
  { request, host, lifetime }: Hosted,
  isAnswered: () => boolean,
): void {
  if (seesEnd(host)) {
    follow(context, host.incoming, host.outgoing, false);
    return;
  }
  // Workers drop the code of a request whose client has left, and its permits would be held for ever.
  if (isWorker()) lifetime()?.waitUntil?.(context.ending());
  const completed = !isWorker() && host?.remoteAddr ? host.completed : undefined;
  completed?.then(
    () => context.end(false),
    () => context.end(true),
  );
  const onAbort = (): void => {
    // Deno also aborts the signal of a request that went well.
    if (!(completed && isAnswered())) context.end(true);
  };
  if (request.signal.aborted) onAbort();
  else request.signal.addEventListener('abort', onAbort);
}
