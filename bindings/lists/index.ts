/**
 * Published lists of addresses, as entries for `allow`, `deny` and `trustProxy`.
 *
 * @module slotgate/lists
 */
import { reject } from '../../engine/ports.js';
import { sniffEncoding, sniffPacking } from '../files/encoding.js';
import { jsonEntries } from './json.js';
import { lineEntries } from './lines.js';

function decode(list: unknown): string {
  if (typeof list === 'string') return list;
  const bytes = ArrayBuffer.isView(list)
    ? new Uint8Array(list.buffer, list.byteOffset, list.byteLength)
    : list instanceof ArrayBuffer
      ? new Uint8Array(list)
      : reject('list', list, "pass the list's content as a string or as bytes");
  const packing = sniffPacking(bytes);
  if (packing) throw new TypeError(`slotgate: the list is packed with ${packing}; unpack it first.`);
  return new TextDecoder(sniffEncoding(bytes).encoding).decode(bytes);
}

/**
 * Reads a list of addresses, CIDR blocks and `first-last` ranges, such as Cloudflare's ranges, Spamhaus DROP, a FireHOL
 * set, the Tor exit list, or the JSON of AWS or Googlebot. It fetches nothing.
 *
 * @param list The list's content, not its path. Bytes may be UTF-8 or UTF-16.
 * @returns Addresses and CIDR blocks in the list's order, without repeats. A range becomes the blocks that cover it exactly.
 * @throws TypeError naming the number of the first bad line.
 * @example
 * ```ts
 * const limiter = createLimiter({ limit: 100, window: '1m', deny: parseAddressList(readFileSync('drop.txt')) });
 * ```
 */
export function parseAddressList(list: string | Uint8Array | ArrayBuffer): string[] {
  // Joined files have byte order marks in their middle too.
  const lines = decode(list)
    .replaceAll('\ufeff', '')
    .split(/\r\n?|\n/);
  const isJson = /^\s*(?:\{|\[\s*(?:["{\]]|$))/.test(lines.find((line) => line.trim()) ?? '');
  return [...new Set(isJson ? jsonEntries(lines) : lines.flatMap((line, at) => lineEntries(line, at + 1)))];
}
