const DOT: i8 = 0x2e;
const ZERO: i8 = 0x30;
/** The value of each character as a digit. */
const VALUES: usize = memory.data(32, 16);
/** A product with this adds 100 times a byte and 10 times the next to the one after those. */
const PLACE_VALUES: u64 = 0x64_0a01;

/** A field's digits in the top bytes of a word, units uppermost. @inline */
function digitsOf(start: i32, end: i32): u64 {
  const digits: u32 = load<u32>(start, VALUES) << ((start - end) << 3);
  return digits;
}

/**
 * Reads a dotted quad from the first `length` bytes, 7 to 15, or returns -1.
 * All four fields are handled at once, because a loop mispredicts on every change of field width.
 * @inline
 */
export function parseQuad(text: v128, length: i32): i64 {
  const inText = (1 << length) - 1;
  const values = i8x16.sub(text, i8x16.splat(ZERO));
  v128.store(VALUES, values);
  const dots = i8x16.bitmask(i8x16.eq(text, i8x16.splat(DOT))) & inText;
  const digits = i8x16.bitmask(i8x16.eq(i8x16.min_u(values, i8x16.splat(9)), values)) & inText;
  const zeros = i8x16.bitmask(i8x16.eq(values, i8x16.splat(0)));

  const starts = (dots << 1) | 1;
  const digitPairs = digits & (digits >> 1);
  const tooWide = digitPairs & (digitPairs >> 2);
  if (((digits | dots) ^ inText) | (popcnt(dots) ^ 3) | (starts & ~digits) | tooWide | (starts & zeros & digitPairs))
    return -1;

  const laterDots = dots & (dots - 1);
  const firstDot = ctz(dots);
  const secondDot = ctz(laterDots);
  const thirdDot = ctz(laterDots & (laterDots - 1));
  const a = digitsOf(0, firstDot);
  const b = digitsOf(firstDot + 1, secondDot);
  const c = digitsOf(secondDot + 1, thirdDot);
  const d = digitsOf(thirdDot + 1, length);
  // A field's value lands in bits 24 to 32. Below 400 that tells whether it passes 255.
  const from400 = (a | b | c | d) & 0x0c00;
  const first = a * PLACE_VALUES;
  const second = b * PLACE_VALUES;
  const third = c * PLACE_VALUES;
  const fourth = d * PLACE_VALUES;
  if (from400 | ((first | second | third | fourth) & 0x1_0000_0000)) return -1;
  const address: u32 =
    (<u32>first & 0xff00_0000) |
    ((<u32>second >> 8) & 0xff_0000) |
    (((<u32>third >> 16) & 0xff00) | (<u32>fourth >> 24));
  return address;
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
