// Addresses as strings: CIDR blocks in, canonical spellings out.
import { scratchKernel } from './kernel.js';
import { bitsOf, cutKey, familyOf, type Key, type Prefixes } from './keys.js';
import { type Address, addressOf, isIpv4 } from './ranges.js';

/** Any spelling of an address, just as it is written, or undefined for another string. */
export function parseAddress(text: string): Address | undefined {
  const kernel = scratchKernel();
  return kernel.parse(text.trim(), true) ? addressOf(kernel.keyAt(kernel.spareClient)) : undefined;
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

/** The address, or CIDR block, that has the first `bits` of the 128 in `key`. The rest must be zero. */
export function formatBlock(key: Key, bits: number): string {
  const address = formatAddress(addressOf(key));
  return bits === 128 ? address : `${address}/${familyOf(key) === 4 ? bits - 96 : bits}`;
}

/** The address, or CIDR block, that a table with these prefixes counts `key` under. */
export function formatNetwork(key: Key, prefixes: Prefixes): string {
  const bits = bitsOf(key, prefixes);
  return formatBlock(cutKey(key, bits), bits);
}
