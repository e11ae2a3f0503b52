// Where each host that speaks Request and Response keeps what the standard leaves out.
import type { RequestContext } from '../http/context.js';
import type { RequestInfo } from '../http/types.js';
import { follow, type NodeRequest, NodeRequestInfo, type NodeResponse } from '../node/request.js';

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
  lifetime(): Lifetime | undefined;
}

type Peer = Partial<Pick<RequestInfo, 'peer' | 'port' | 'overUnixSocket' | 'peerIsFromPlatform'>>;

/** On Workers the second argument holds the user's bindings, some of which answer to any name. */
const isWorker = (): boolean => globalThis.navigator?.userAgent === 'Cloudflare-Workers';

function peerOf(request: Request, host: Host | undefined): Peer {
  if (isWorker()) {
    // Cloudflare's network sets `colo` and overwrites the header; workerd on its own names the socket's peer.
    const { cf } = request as { cf?: { colo?: string; clientIp?: string } };
    if (!cf?.colo) return { peer: cf?.clientIp };
    return { peer: request.headers.get('cf-connecting-ip') ?? undefined, peerIsFromPlatform: true };
  }
  if (host?.remoteAddr) {
    const { hostname, port, transport } = host.remoteAddr;
    return { peer: hostname, port, overUnixSocket: transport === 'unix' };
  }
  const server = host?.server?.requestIP ? host.server : host;
  if (typeof server?.requestIP !== 'function') return {};
  const address = server.requestIP(request);
  return address ? { peer: address.address, port: address.port } : { overUnixSocket: server.url?.protocol === 'unix:' };
}

/** `address`, if given, stands in for the peer that the host would name. */
export function requestInfoOf(
  request: Request,
  host: Host | undefined,
  address: string | null | undefined,
): RequestInfo {
  if (!address && !isWorker() && host?.incoming?.socket) return new NodeRequestInfo(host.incoming, undefined);
  const found: Peer = address ? { peer: address, peerIsFromPlatform: true } : peerOf(request, host);
  return {
    peer: found.peer,
    peerIsFromPlatform: found.peerIsFromPlatform ?? false,
    port: found.port,
    overUnixSocket: found.overUnixSocket ?? false,
    method: request.method,
    target: request.url,
    header: (name) => request.headers.get(name),
  };
}

/** Whether the host tells when a response is complete, so that its body need not be watched. */
export const seesEnd = (host: Host | undefined): host is Host & { incoming: NodeRequest; outgoing: NodeResponse } =>
  !isWorker() && Boolean(host?.incoming?.socket && host.outgoing);

/** Ends the context when the client goes away. */
export function followHost(
  context: RequestContext,
  { request, host, lifetime }: Hosted,
  isAnswered: () => boolean,
): void {
  if (seesEnd(host)) {
    follow(context, host.incoming, host.outgoing);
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
