// Finds the true client behind trusted proxies.
import type { AddressSet, BasePort } from '../../engine/ports.js';
import { asNumber, type Fields, fieldName, integer, reject } from '../../engine/ports.js';
import { claimedHops } from './forwarding.js';
import { LOOPBACK, PRIVATE, type ProxyWarnings } from './proxy-warnings.js';
import type { RequestInfo } from './types.js';

const NAMED_BLOCKS = new Map<unknown, readonly string[]>([
  ['loopback', LOOPBACK],
  ['private', PRIVATE],
  ['unix', []],
]);
const MOST_HOPS = 32;
const MOST_PEERS = 1024;

export interface Trust {
  readonly hops: number;
  readonly addresses: AddressSet;
  readonly unix: boolean;
}

/** Undefined when nobody is trusted. */
export function readTrust(value: unknown, name: string, port: BasePort): Trust | undefined {
  if (value === undefined || value === false || asNumber(value) === 0) return undefined;
  if (value === true)
    reject(name, value, 'that would let any client forge its address. List your proxies, or give their number');
  const hops = typeof value === 'number' || asNumber(value) > 0 ? integer(0, MOST_HOPS)(value, name) : 0;
  const items: unknown[] = hops ? [] : [value].flat();
  if (!hops && items.length === 0) return undefined;
  const blocks = items.flatMap((item): readonly unknown[] => NAMED_BLOCKS.get(item) ?? [item]);
  return { hops, addresses: port.addressSet(blocks, name), unix: items.includes('unix') };
}

export const trusts = ({ hops, addresses }: Trust, peer: string): boolean =>
  hops > 0 || Boolean(addresses.classOf(peer));

export class Proxies {
  private readonly trust: Trust | undefined;
  private readonly header: string;
  private readonly warnings: ProxyWarnings | undefined;
  /** Under a number of hops, the latest peers. They are the only addresses that are known to be proxies. */
  private readonly seen = new Set<string>();

  constructor(fields: Fields, port: BasePort, warnings?: ProxyWarnings) {
    this.warnings = warnings;
    this.trust = fields.required('trustProxy', (value, name) => {
      const trust = readTrust(value, name, port);
      if (trust?.hops) {
        port.trustEveryPeer();
        port.trustProxies(`seen:${Math.random()}`, (peer) => this.seen.has(peer));
      } else if (trust) port.trustProxies(String(value), (peer) => trusts(trust, peer));
      return trust;
    });
    this.header = fields.optional('proxyHeader', fieldName) ?? 'x-forwarded-for';
    if (!this.trust && fields.has('proxyHeader'))
      fields.reject('proxyHeader', 'also set trustProxy, to say which proxies may send this header');
  }

  isProxy({ peer = '', overUnixSocket }: RequestInfo): boolean {
    const { trust } = this;
    return trust !== undefined && (trusts(trust, peer) || (trust.unix && overUnixSocket));
  }

  clientOf(info: RequestInfo): string {
    const { trust, header, warnings } = this;
    const peer = info.peer ?? '';
    if (!(trust && this.isProxy(info))) {
      warnings?.untrustedPeer(info, trust && header);
      return peer;
    }
    if (trust.hops && !this.seen.has(peer)) this.remember(peer);
    const value = info.header(header);
    if (value) return this.forwardedClient(trust, peer, value);
    warnings?.missingHeader(info, header);
    return peer;
  }

  private remember(peer: string): void {
    if (this.seen.size === MOST_PEERS) this.seen.delete(this.seen.values().next().value as string);
    this.seen.add(peer);
  }

  private forwardedClient({ hops, addresses }: Trust, peer: string, value: string): string {
    const { header, warnings } = this;
    let [client, passed, found] = [peer, 0, false];
    for (const hop of claimedHops(header, value)) {
      if (found) {
        warnings?.hopsBeyond(client, header);
        return client;
      }
      const isProxy = addresses.classOf(hop);
      // A string that is no address could be new with every request, so the proxy that passed it on answers for it.
      if (isProxy === undefined) {
        warnings?.notAnAddress(header);
        return client;
      }
      client = hop;
      found = ++passed === (hops || MOST_HOPS) || !(hops || isProxy);
    }
    if (passed < hops) warnings?.tooFewHops(passed, hops, header);
    return client;
  }
}
