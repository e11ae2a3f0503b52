// Where each host that speaks Request and Response keeps what the standard leaves out.
import type { Passage } from '../http/passage.js';
import type { Arrival } from '../http/types.js';
import { follow, NodeArrival, type NodeRequest, type NodeResponse } from '../node/request.js';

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

type Peer = Partial<Pick<Arrival, 'peer' | 'port' | 'overUnixSocket' | 'peerIsFromPlatform'>>;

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
export function arrivalOf(request: Request, host: Host | undefined, address: string | null | undefined): Arrival {
  if (!address && !isWorker() && host?.incoming?.socket) return new NodeArrival(host.incoming, undefined);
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

/** Ends the passage when the client goes away. True if the host also tells when the response is complete. */
export function followHost(passage: Passage, request: Request, host: Host | undefined): boolean {
  if (!isWorker() && host?.incoming?.socket && host.outgoing) {
    follow(passage, host.incoming, host.outgoing);
    return true;
  }
  const abort = (): void => passage.end(true);
  if (host?.remoteAddr && host.completed instanceof Promise) host.completed.then(() => passage.end(false), abort);
  else if (request.signal.aborted) abort();
  else request.signal.addEventListener('abort', abort);
  return false;
}
