import { parseIpv4 } from './ipv4';
import { Key } from './key';

const LONGEST: i32 = 45;
/** The value of each character as a hex digit. Groups are read backwards, hence the lead-in. */
const NIBBLES: usize = memory.data(64, 16) + 16;

/** Reads a bare IPv6 address into `key`. */
export function parseIpv6(key: Key, start: usize, length: i32): bool {
  if (<u32>(length - 2) > <u32>(LONGEST - 2)) return false;
  let colons: u64 = 0;
  let hex: u64 = 0;
  for (let at = 0; at < length; at += 16) {
    const text = v128.load(start + at);
    const digit = i8x16.sub(text, i8x16.splat(0x30));
    const letter = i8x16.sub(v128.or(text, i8x16.splat(0x20)), i8x16.splat(0x61));
    const isDigit = i8x16.eq(i8x16.min_u(digit, i8x16.splat(9)), digit);
    const isLetter = i8x16.eq(i8x16.min_u(letter, i8x16.splat(5)), letter);
    v128.store(NIBBLES + at, v128.bitselect(digit, i8x16.add(letter, i8x16.splat(10)), isDigit));
    hex |= (<u64>i8x16.bitmask(v128.or(isDigit, isLetter))) << at;
    colons |= (<u64>i8x16.bitmask(i8x16.eq(text, i8x16.splat(0x3a)))) << at;
  }
  let inText = ((<u64>1) << length) - 1;
  colons &= inText;
  if (colons === 0) return false;

  let quad: i64 = -1;
  if (((hex | colons) & inText) !== inText) {
    const tail = 64 - <i32>clz(colons);
    quad = parseIpv4(start + tail, length - tail);
    inText = ((<u64>1) << tail) - 1;
    if (quad < 0 || ((hex | colons) & inText) !== inText) return false;
  }
  hex &= inText;

  const gap = colons & (colons >> 1);
  const atEdge = colons & (1 | ((<u64>1) << (length - 1)));
  const tooWide = hex & (hex >> 1) & (hex >> 2) & (hex >> 3) & (hex >> 4);
  if ((gap & (gap - 1)) | (atEdge & ~(gap | (gap << 1))) | tooWide) return false;

  let firsts = hex & ~(hex << 1);
  let lasts = hex & ~(hex >> 1);
  const missing = (quad < 0 ? 8 : 6) - <i32>popcnt(firsts);
  if (gap ? missing < 1 : missing !== 0) return false;

  let high: u64 = 0;
  let low: u64 = quad < 0 ? 0 : quad;
  const gapAt = <i32>ctz(gap);
  for (let group = 0; firsts; group++) {
    const first = <i32>ctz(firsts);
    const last = <i32>ctz(lasts);
    firsts &= firsts - 1;
    lasts &= lasts - 1;
    const place = group + select(missing, 0, first > gapAt);
    const nibbles = load<u32>(NIBBLES + last - 3) & ((<u32>0xffffffff) << ((3 - last + first) << 3));
    const bytes = (nibbles << 4) | (nibbles >> 8);
    const value = <u64>(((bytes & 0xff) << 8) | ((bytes >> 16) & 0xff));
    const shifted = value << (48 - ((place & 3) << 4));
    high |= select<u64>(shifted, 0, place < 4);
    low |= select<u64>(0, shifted, place < 4);
  }
  key.high = high;
  key.low = low;
  return true;
}
