// One item of a list as addresses and CIDR blocks.
import { formatAddress, parseAddress, parseBlock, show } from '../../engine/ports.js';
import { withoutPort } from '../without-port.js';

type Address = NonNullable<ReturnType<typeof parseAddress>>;

export const ITEM_FIX = 'write an address, a CIDR block such as 192.0.2.0/24, or a range such as 192.0.2.1-192.0.2.9';

export function badLine(number: number, content: string, fix: string): never {
  throw new TypeError(`slotgate: line ${number} of the list is ${show(content)}; ${fix}.`);
}

const toNumber = (address: Address): bigint => address.reduce((sum, word) => (sum << 32n) + BigInt(word), 0n);

const toAddress = (value: bigint): Address =>
  [96n, 64n, 32n, 0n].map((shift) => Number((value >> shift) & 0xffff_ffffn)) as unknown as Address;

const isIpv4 = (value: bigint): boolean => value >> 32n === 0xffffn;

/** The fewest blocks that cover a range exactly. */
function cover(first: bigint, last: bigint): string[] {
  const blocks: string[] = [];
  for (let start = first, bits = 0n; start <= last; start += 1n << bits) {
    for (bits = 0n; start % (2n << bits) === 0n && start + (2n << bits) - 1n <= last; ) bits++;
    const address = formatAddress(toAddress(start));
    blocks.push(bits === 0n ? address : `${address}/${(isIpv4(start) ? 32n : 128n) - bits}`);
  }
  return blocks;
}

/** The item's entries, or else the fix for it. */
export function entriesOf(item: string): string[] | string {
  const ends = item.split('-');
  // Lists of open proxies give each address with its port.
  if (ends.length === 1) return parseBlock(item) ? [withoutPort(item)] : ITEM_FIX;
  const [first, last] = ends.map(parseAddress).map((address) => address && toNumber(address));
  if (ends.length > 2 || first === undefined || last === undefined) return ITEM_FIX;
  if (isIpv4(first) !== isIpv4(last)) return 'use two IPv4 addresses or two IPv6 addresses';
  return first > last ? 'put the lower address first' : cover(first, last);
}
