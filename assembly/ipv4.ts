// A dotted quad has one of 81 shapes, since each field has one to three digits. The positions of its dots tell which,
// and one shuffle then lines up all four fields. A loop would be mispredicted at every change of width.
import { repeated } from './vectors';

/** By the hash of a shape: where its fields end, a bit for each. */
const SHAPES: usize = memory.data(256 * 2, 16);
/** By the same hash: where each field has its units, tens and hundreds, and the character that must not be a zero. */
const SHUFFLES: usize = memory.data(256 * 16, 16);
const NO_DIGIT: u8 = 0x80;

/** The multiplier was searched for, to give each shape a number of its own. @inline */
function hashOfShape(ends: u32): u32 {
  return (ends * 0x1c14_eba5) >> 24;
}

function learnShape(widths: u32): void {
  const shuffle = memory.data(16, 16);
  let ends: u32 = 0;
  for (let field: u32 = 0, start: u32 = 0; field < 4; field++, widths /= 3) {
    const width = (widths % 3) + 1;
    const end = start + width;
    for (let place: u32 = 0; place < 3; place++)
      store<u8>(shuffle + field * 4 + place, place < width ? end - 1 - place : NO_DIGIT);
    // A single digit may be a zero, so the first dot stands in for it.
    store<u8>(shuffle + field * 4, width > 1 ? start : ctz(ends | (1 << end)), 3);
    ends |= 1 << end;
    start = end + 1;
  }
  store<u16>(hashOfShape(ends) * 2, ends, SHAPES);
  v128.store(hashOfShape(ends) * 16, v128.load(shuffle), SHUFFLES);
}

for (let widths: u32 = 0; widths < 81; widths++) learnShape(widths);

const DOT: u32 = 0x2e;
const ZERO: u32 = 0x30;
/** What a field's four bytes must be at least, and how far above that they may be. */
const LEAST: usize = memory.data<u8>([0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 1, 0, 0, 0, 1], 16);
const SPAN: usize = memory.data<u8>([9, 9, 9, 254, 9, 9, 9, 254, 9, 9, 9, 254, 9, 9, 9, 254], 16);
/** A product with these has the units plus ten times the tens, and the hundreds, in its odd bytes. */
const TENS: usize = memory.data<u16>([266, 256, 266, 256, 266, 256, 266, 256], 16);
const HUNDREDS: usize = memory.data<u16>([1, 100, 1, 100, 1, 100, 1, 100], 16);
const OCTETS: usize = memory.data<u8>([12, 8, 4, 0, 12, 8, 4, 0, 12, 8, 4, 0, 12, 8, 4, 0], 16);

/** Reads a dotted quad from the first `length` bytes, 7 to 15, or returns -1. @inline */
export function parseQuad(text: v128, length: i32): i64 {
  const end = 1 << length;
  const ends = (i8x16.bitmask(i8x16.eq(text, repeated(DOT))) & (end - 1)) | end;
  const shape = hashOfShape(ends);
  const digits = i8x16.swizzle(i8x16.sub(text, repeated(ZERO)), v128.load(shape * 16, SHUFFLES));
  const fields = i32x4.dot_i16x8_s(i16x8.shr_u(i16x8.mul(digits, v128.load(TENS)), 8), v128.load(HUNDREDS));
  const wrongDigits = i8x16.sub_sat_u(i8x16.sub(digits, v128.load(LEAST)), v128.load(SPAN));
  if (load<u16>(shape * 2, SHAPES) !== ends || v128.any_true(v128.or(wrongDigits, i32x4.shr_u(fields, 8)))) return -1;
  return <u32>i32x4.extract_lane(i8x16.swizzle(fields, v128.load(OCTETS)), 0);
}

/** Reads a dotted quad from `length` bytes at `start`, or returns -1. */
export function parseIpv4(start: usize, length: i32): i64 {
  return <u32>(length - 7) > 8 ? -1 : parseQuad(v128.load(start), length);
}

/** For each length from 8 to 15: where `unpackShort` finds each character. */
const ORDERS: usize = memory.data(128, 16);
for (let at = 0; at < 128; at++) {
  const character = at & 15;
  const from = character < 8 ? character : character + 7 - (at >> 4);
  store<u8>(ORDERS + at, (from & 12) | ((from & 1) << 1) | ((from & 2) >> 1));
}

/**
 * 8 to 15 ASCII characters arrive as four arguments: the first eight, the last seven and the length.
 * Each word holds its four bytes in the order 0, 2, 1, 3, which is the cheapest for the engine to assemble.
 * @inline
 */
export function unpackShort(first: i32, second: i32, third: i32, fourth: i32): v128 {
  const pieces = i64x2(((<u64>second) << 32) | <u32>first, ((<u64>fourth) << 32) | <u32>third);
  return i8x16.swizzle(pieces, v128.load(ORDERS + ((fourth >> 24) - 8) * 16));
}
