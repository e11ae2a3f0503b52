import { parseIpv4 } from './ipv4';
import { Key } from './key';

const LONGEST: i32 = 45;
/** The value of each character as a hex digit, or -1. Groups are read backwards, hence the lead-in. */
const NIBBLES: usize = memory.data<i32>([-1, -1, -1, -1, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0, 0], 16) + 16;
/** The last four characters of each of the eight groups. */
const GROUPS: usize = memory.data(32, 16);

/** Stores the values of 16 characters. Returns a bit for each that is no hex digit, and above those for each colon. @inline */
function classify(start: usize, at: usize): u32 {
  const text = v128.load(start + at);
  const digit = i8x16.sub(text, i8x16.splat(0x30));
  const letter = i8x16.sub(v128.or(text, i8x16.splat(0x20)), i8x16.splat(0x61));
  const asDigit = v128.or(digit, i8x16.gt_u(digit, i8x16.splat(9)));
  const asLetter = v128.or(i8x16.add(letter, i8x16.splat(10)), i8x16.gt_u(letter, i8x16.splat(5)));
  const values = v128.and(asDigit, asLetter);
  v128.store(NIBBLES + at, values);
  return i8x16.bitmask(values) | (i8x16.bitmask(i8x16.eq(digit, i8x16.splat(10))) << 16);
}

/** Drops what lies before each group's first digit, and joins each two digits into the low byte of their lane. @inline */
function joinDigits(groups: v128): v128 {
  let outside = i8x16.lt_s(groups, i8x16.splat(0));
  outside = v128.or(outside, i32x4.shr_u(outside, 8));
  outside = v128.or(outside, i32x4.shr_u(outside, 16));
  const digits = v128.andnot(groups, outside);
  return i16x8.shr_u(v128.or(digits, i16x8.shl(digits, 12)), 8);
}

/** Reads a bare IPv6 address into `key`. */
export function parseIpv6(key: Key, start: usize, length: i32): bool {
  if (<u32>(length - 2) > <u32>(LONGEST - 2)) return false;
  const first = <u64>classify(start, 0);
  const second = <u64>classify(start, 16);
  const third = <u64>classify(start, 32);
  let hex = ~((first & 0xffff) | ((second & 0xffff) << 16) | (third << 32));
  let colons = (first >> 16) | (second & 0xffff_0000) | ((third >> 16) << 32);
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

  const lasts = hex & ~(hex >> 1);
  const missing = (quad < 0 ? 8 : 6) - <i32>popcnt(lasts);
  if (gap ? missing < 1 : missing !== 0) return false;

  v128.store(GROUPS, i32x4.splat(0));
  v128.store(GROUPS, i32x4.splat(0), 16);
  let group = GROUPS;
  for (let before = lasts & (gap - 1); before; before &= before - 1, group += 4)
    store<u32>(group, load<u32>(<usize>ctz(before), NIBBLES - 3));
  group += missing * 4;
  for (let after = lasts & ~(gap - 1); after; after &= after - 1, group += 4)
    store<u32>(group, load<u32>(<usize>ctz(after), NIBBLES - 3));
  const bytes = i8x16.narrow_i16x8_u(joinDigits(v128.load(GROUPS)), joinDigits(v128.load(GROUPS, 16)));
  const halves = i8x16.shuffle(bytes, bytes, 7, 6, 5, 4, 3, 2, 1, 0, 15, 14, 13, 12, 11, 10, 9, 8);
  key.high = i64x2.extract_lane(halves, 0);
  key.low = i64x2.extract_lane(halves, 1) | max<i64>(quad, 0);
  return true;
}
