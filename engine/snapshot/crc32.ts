// CRC-32 as zlib computes it, four bytes at a time.
import { viewOf } from '../kernel/table.js';

/** The remainder of each byte, followed by none, one, two and three zero bytes. */
function makeTables(): Int32Array {
  return Int32Array.from({ length: 1024 }, (_, index) => {
    let crc = index & 255;
    for (let bits = 8 + 8 * (index >> 8); bits > 0; bits--) crc = (crc >>> 1) ^ (crc & 1 ? 0xedb8_8320 : 0);
    return crc;
  });
}

export function crc32(bytes: Uint8Array): number {
  const tables = makeTables();
  const view = viewOf(bytes);
  const of = (table: number, byte: number): number => tables[(table << 8) | (byte & 255)] as number;
  let crc = -1;
  let at = 0;
  for (const last = bytes.length - 4; at <= last; at += 4) {
    crc ^= view.getInt32(at, true);
    crc = of(3, crc) ^ of(2, crc >> 8) ^ of(1, crc >> 16) ^ of(0, crc >> 24);
  }
  for (; at < bytes.length; at++) crc = (crc >>> 8) ^ of(0, crc ^ view.getUint8(at));
  return ~crc >>> 0;
}
