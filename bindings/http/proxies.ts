// Finds the true client behind trusted proxies.
import type { AddressSet, BasePort } from '../../engine/ports.js';
import { type Fields, fieldName, integer, reject } from '../../engine/ports.js';
import { claimedHops } from './forwarding.js';
import type { RequestInfo } from './types.js';

const NAMED_BLOCKS = new Map<unknown, string[]>([
  ['loopback', ['127.0.0.0/8', '::1']],
  ['private', ['10.0.0.0/8', '172.16.0.0/12', '192.168.0.0/16', 'fc00::/7']],
  ['unix', []],
]);
const FORWARDING_HEADERS = ['x-forwarded-for', 'forwarded', 'x-real-ip', 'cf-connecting-ip'];
const MOST_HOPS = 32;

export interface Trust {
  readonly hops: number;
  readonly addresses: AddressSet;
  readonly unix: boolean;
}

/** Undefined when nobody is trusted. */
export function readTrust(value: unknown, name: string, port: BasePort): Trust | undefined {
  if (value === undefined || value === false || value === 0) return undefined;
  if (value === true)
    reject(name, value, 'that would let any caller choose its address. List your proxies, or give their number');
  if (typeof value === 'string' && /^\d+$/.test(value)) reject(name, value, 'give the number of proxies as a number');
  const hops = typeof value === 'number' ? integer(0, MOST_HOPS)(value, name) : 0;
  const items: unknown[] = hops ? [] : [value].flat();
  if (!hops && items.length === 0) return undefined;
  const blocks = items.flatMap((item) => NAMED_BLOCKS.get(item) ?? [item]);
  return { hops, addresses: port.addressSet(blocks, name), unix: items.includes('unix') };
}

export const trusts = ({ hops, addresses }: Trust, peer: string): boolean =>
  hops > 0 || Boolean(addresses.classOf(peer));

export class Proxies {
  private readonly trust: Trust | undefined;
  private readonly header: string;
  private readonly port: BasePort;
  private warned = false;

  constructor(fields: Fields, port: BasePort) {
    this.port = port;
    this.trust = fields.required('trustProxy', (value, name) => {
      const trust = readTrust(value, name, port);
      if (trust) port.trustProxies(String(value), (peer) => trusts(trust, peer));
      return trust;
    });
    this.header = fields.optional('proxyHeader', fieldName) ?? 'x-forwarded-for';
    if (!this.trust && fields.has('proxyHeader'))
      fields.reject('proxyHeader', 'also set trustProxy, to say who may send it');
  }

  clientOf(info: RequestInfo): string {
    const { trust } = this;
    let client = info.peer ?? '';
    if (!trust) {
      if (!this.warned && !info.peerIsFromPlatform) this.warnIfForwarded(info);
      return client;
    }
    const { hops, addresses, unix } = trust;
    if (!(trusts(trust, client) || (unix && info.overUnixSocket))) return client;
    let passed = 0;
    for (const hop of claimedHops(this.header, info.header(this.header) ?? '')) {
      const isProxy = addresses.classOf(hop);
      // Text that is no address could be new with every request, so the proxy that passed it on answers for it.
      if (isProxy === undefined) break;
      client = hop;
      if (++passed === (hops || MOST_HOPS) || !(hops || isProxy)) break;
    }
    return client;
  }

  private warnIfForwarded(info: RequestInfo): void {
    for (const name of FORWARDING_HEADERS) {
      if (!info.header(name)) continue;
      this.warned = true;
      this.port.warn(
        'untrusted-proxy',
        `a request carries ${name}, which is ignored. If a proxy sent it, all users share that proxy's count: set trustProxy.`,
      );
    }
  }
}
