import { parseIpv4 } from './ipv4';
import { Key } from './key';
import { repeated } from './vectors';

const LONGEST: i32 = 45;
/**
 * Each character as a hex digit in the low half of a byte, whose top bit says that it is none. Groups are read
 * backwards, hence the lead-in. A group that is missing is read at 64, where there is no digit either.
 */
const NIBBLES: usize = memory.data(96, 16) + 16;
memory.fill(NIBBLES - 16, 0x80, 96);
/** The address's bytes in the order in which a key has them. */
const KEY_ORDER: usize = memory.data<u8>([7, 6, 5, 4, 3, 2, 1, 0, 15, 14, 13, 12, 11, 10, 9, 8], 16);

/** Stores the values of 16 characters, and returns a bit for each that is no hex digit. @inline */
function classify(start: usize, at: usize): u64 {
  const text = v128.load(start + at);
  // Each of these is the character's value if it is of that kind, and otherwise above 15.
  const asDigit = i8x16.add(i8x16.sub_sat_u(i8x16.sub(text, repeated(0x3a)), repeated(6)), repeated(16));
  const asLetter = i8x16.add_sat_u(i8x16.sub(v128.or(text, repeated(0x20)), repeated(0x61)), repeated(10));
  const values = i8x16.add_sat_u(i8x16.min_u(asDigit, asLetter), repeated(0x70));
  v128.store(NIBBLES + at, values);
  return (<u64>i8x16.bitmask(values)) << at;
}

/** @inline */
function colonsIn(start: usize, at: usize): u64 {
  return (<u64>i8x16.bitmask(i8x16.eq(v128.load(start + at), repeated(0x3a)))) << at;
}

/** @inline */
function withoutFirst(bits: u64): u64 {
  return bits & (bits - 1);
}

/** The four groups that end at the first four bits of `lasts`, as eight bytes, each in a lane of 16 bits. @inline */
function readGroups(lasts: u64): v128 {
  const second = withoutFirst(lasts);
  const third = withoutFirst(second);
  let groups = v128.load32_zero(<usize>ctz(lasts), NIBBLES - 3);
  groups = v128.load32_lane(<usize>ctz(second), groups, 1, NIBBLES - 3);
  groups = v128.load32_lane(<usize>ctz(third), groups, 2, NIBBLES - 3);
  groups = v128.load32_lane(<usize>ctz(withoutFirst(third)), groups, 3, NIBBLES - 3);
  // What lies before a group's first digit is dropped.
  let outside = i8x16.lt_s(groups, i8x16.splat(0));
  outside = v128.or(outside, i32x4.shr_u(outside, 8));
  outside = v128.or(outside, i32x4.shr_u(outside, 16));
  const digits = v128.andnot(v128.and(groups, repeated(15)), outside);
  return i16x8.shr_u(v128.or(digits, i16x8.shl(digits, 12)), 8);
}

/** Puts `missing` groups of zeros after the first `before`, and the bytes in a key's order. @inline */
function openGap(bytes: v128, before: i32, missing: i32): v128 {
  const order = v128.load(KEY_ORDER);
  const gapStart = i8x16.splat(<i8>(2 * before));
  const moved = i8x16.sub(order, i8x16.splat(<i8>(2 * missing)));
  const later = v128.or(moved, i8x16.lt_s(moved, gapStart));
  return i8x16.swizzle(bytes, v128.bitselect(order, later, i8x16.lt_s(order, gapStart)));
}

/** Reads a bare IPv6 address into `key`. */
export function parseIpv6(key: Key, start: usize, length: i32): bool {
  if (<u32>(length - 2) > <u32>(LONGEST - 2)) return false;
  let hex = ~(classify(start, 0) | classify(start, 16) | classify(start, 32));
  let colons = colonsIn(start, 0) | colonsIn(start, 16) | colonsIn(start, 32);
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

  const fifth = withoutFirst(withoutFirst(withoutFirst(withoutFirst(lasts))));
  const bytes = i8x16.narrow_i16x8_u(readGroups(lasts), readGroups(fifth));
  const halves = openGap(bytes, <i32>popcnt(lasts & (gap - 1)), missing);
  key.high = i64x2.extract_lane(halves, 0);
  key.low = i64x2.extract_lane(halves, 1) | max<i64>(quad, 0);
  return true;
}
