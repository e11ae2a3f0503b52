// Says why forwarded clients cannot be told apart, and how to mend it. The limiter raises each code once.
import type { AddressSet, BasePort } from '../../engine/ports.js';
import type { RequestInfo } from './types.js';

export const LOOPBACK: readonly string[] = ['127.0.0.0/8', '::1'];
export const PRIVATE: readonly string[] = ['10.0.0.0/8', '172.16.0.0/12', '192.168.0.0/16', 'fc00::/7'];
const FORWARDING_HEADERS = [
  'x-forwarded-for',
  'forwarded',
  'x-real-ip',
  'cf-connecting-ip',
  'true-client-ip',
  'fly-client-ip',
  'fastly-client-ip',
  'x-client-ip',
];
const SHARED = "so users share that proxy's count";

function forwardingHeaderOf(info: RequestInfo): string | undefined {
  for (const name of FORWARDING_HEADERS) if (info.header(name)) return name;
  return undefined;
}

export class ProxyWarnings {
  private readonly port: BasePort;
  private local: AddressSet | undefined = undefined;
  /** These spare later requests the search for a cause. */
  private warnedOfPeer = false;
  private warnedOfHeader = false;
  private warnedOfHops = false;

  constructor(port: BasePort) {
    this.port = port;
  }

  /** `trusted` is the header that trusted proxies send, if there are any. */
  untrustedPeer(info: RequestInfo, trusted: string | undefined): void {
    if (this.warnedOfPeer || info.peerIsFromPlatform) return;
    const name = trusted && info.header(trusted) ? trusted : forwardingHeaderOf(info);
    if (!name) return;
    this.warnedOfPeer = true;
    const peer = info.overUnixSocket ? 'unix' : info.peer;
    const fix = trusted && peer ? `add '${peer}' to trustProxy` : 'set trustProxy';
    this.port.warn(
      'untrusted-proxy',
      `a request carries ${name}, which is ignored. If a proxy sent it, all users share that proxy's count: ${fix}.`,
    );
  }

  missingHeader(info: RequestInfo, expected: string): void {
    const name = !this.warnedOfHeader && forwardingHeaderOf(info);
    if (name) this.warnOfHeader(`sent ${name} but no ${expected}, ${SHARED}. Set proxyHeader: '${name}'.`);
  }

  notAnAddress(header: string): void {
    if (!this.warnedOfHeader)
      this.warnOfHeader(`put something other than an address in ${header}, ${SHARED}. Have it add its peer's address.`);
  }

  /** A proxy's own requests, such as health checks, name no client either. Only a refusal shows that it matters. */
  refusedProxy(): void {
    if (!this.warnedOfHeader)
      this.warnOfHeader(
        'sent no client address with a request that was refused. If it never sends one, all users share its count: ' +
          'have it send X-Forwarded-For, or set proxyHeader to the header that it sends.',
      );
  }

  private warnOfHeader(problem: string): void {
    this.warnedOfHeader = true;
    this.port.warn('proxy-header', `a trusted proxy ${problem}`);
  }

  /** `client` is an address, and the header names another hop beyond it. */
  hopsBeyond(client: string, header: string): void {
    if (this.warnedOfHops) return;
    this.local ??= this.port.addressSet([...LOOPBACK, ...PRIVATE], 'trustProxy');
    if (!this.local.classOf(client)) return;
    this.warnOfHops(
      `the client was taken to be ${client}, a local address with more hops before it in ${header}. ` +
        'If that is another proxy, its users share one count: include it in trustProxy.',
    );
  }

  tooFewHops(found: number, hops: number, header: string): void {
    if (this.warnedOfHops) return;
    this.warnOfHops(
      `trustProxy is ${hops}, but ${header} shows a request that passed ${found}. ` +
        'A client that takes that route can forge its address: lower the number, or list the proxies by address.',
    );
  }

  private warnOfHops(message: string): void {
    this.warnedOfHops = true;
    this.port.warn('proxy-hops', message);
  }
}
