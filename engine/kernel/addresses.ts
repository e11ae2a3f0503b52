// Addresses as text: CIDR blocks in, canonical spellings out.
import type { Prefixes } from './counter.js';
import { type Key, scratchKernel } from './kernel.js';
import { type Address, addressOf, isIpv4 } from './ranges.js';

export const isTextKey = (key: Key): boolean => key[1] === -1;

/** Any spelling of an address, or undefined for other text. */
export function parseAddress(text: string): Address | undefined {
  const kernel = scratchKernel();
  return kernel.parse(text.trim()) ? addressOf(kernel.keyAt(kernel.client)) : undefined;
}

/** The first and last address of an address or CIDR block. Bits beyond the prefix are ignored. */
export function parseBlock(text: string): [Address, Address] | undefined {
  const [host = '', prefix, extra] = text.trim().split('/');
  const address = parseAddress(host);
  if (!address || extra !== undefined) return undefined;
  if (prefix === undefined) return [address, address];
  const writtenAsIpv4 = isIpv4(address) && !/:.*:/.test(host);
  const bits = Number(prefix) + (writtenAsIpv4 ? 96 : 0);
  if (!/^\d{1,3}$/.test(prefix) || bits > 128) return undefined;
  const sizeOf = (word: number): number => 2 ** Math.min(Math.max(32 * (word + 1) - bits, 0), 32);
  const first = address.map((value, word) => value - (value % sizeOf(word)));
  return [first, first.map((value, word) => value + sizeOf(word) - 1)] as unknown as [Address, Address];
}

/** Eight groups without leading zeros, as Java prints an IPv6 address. */
export function formatLong(address: Address): string {
  return address.map((word) => `${(word >>> 16).toString(16)}:${(word & 0xffff).toString(16)}`).join(':');
}

/** A dotted quad, or the IPv6 form of RFC 5952. */
export function formatAddress(address: Address): string {
  const last = address[3];
  if (isIpv4(address)) return `${last >>> 24}.${(last >>> 16) & 255}.${(last >>> 8) & 255}.${last & 255}`;
  const long = `:${formatLong(address)}:`;
  const longestZeros = (long.match(/(:0){2,}:/g) ?? []).reduce((a, b) => (b.length > a.length ? b : a), '');
  return (longestZeros ? long.replace(longestZeros, '::') : long).replace(/^:(?!:)|(?<!:):$/g, '');
}

/** The address, or CIDR block, that a table with these prefixes counts under `key`. */
export function formatNetwork(key: Key, { ipv4Prefix, ipv6Prefix }: Prefixes): string {
  const address = addressOf(key);
  const [prefix, whole] = isIpv4(address) ? [ipv4Prefix, 32] : [ipv6Prefix, 128];
  return prefix === whole ? formatAddress(address) : `${formatAddress(address)}/${prefix}`;
}
