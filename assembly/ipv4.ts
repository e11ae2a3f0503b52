const DOT: i8 = 0x2e;
const ZERO: i8 = 0x30;

/**
 * Reads a dotted quad from `length` bytes at `start`, or returns -1.
 * All four fields are handled at once, because a loop mispredicts on every change of field width.
 * @inline
 */
export function parseIpv4(start: usize, length: i32): i64 {
  if (<u32>(length - 7) > 8) return -1;
  const text = v128.load(start);
  const inText = (1 << length) - 1;
  const values = i8x16.sub(text, i8x16.splat(ZERO));
  const digits = i8x16.bitmask(i8x16.eq(i8x16.min_u(values, i8x16.splat(9)), values)) & inText;
  const dots = i8x16.bitmask(i8x16.eq(text, i8x16.splat(DOT))) & inText;
  const zeros = i8x16.bitmask(i8x16.eq(values, i8x16.splat(0)));

  // One byte per field: where it starts, where it ends, and how wide it is.
  const laterDots = dots & (dots - 1);
  const ends = ctz(dots) | (ctz(laterDots) << 8) | (ctz(laterDots & (laterDots - 1)) << 16) | (length << 24);
  const starts = (ends << 8) + 0x01010100;
  const widths = ends - starts;

  const badWidth = (widths | (widths - 0x01010101)) & 0xfcfcfcfc;
  const leadingZero = zeros & ((dots << 1) | 1) & (digits >> 1);
  if (((digits | dots) ^ inText) | (popcnt(dots) ^ 3) | badWidth | leadingZero) return -1;

  // Gather units, tens and hundreds into four lanes each; a place before its field reads as zero.
  const places = i8x16.sub(i32x4.splat(ends), i32x4(0x01010101, 0x02020202, 0x03030303, 0));
  const absent = i8x16.gt_s(i32x4.splat(starts), places);
  const gathered = i8x16.swizzle(values, v128.or(places, absent));
  const unitsAndTens = i16x8.extend_low_i8x16_u(gathered);
  const tens = i64x2.splat(i64x2.extract_lane(unitsAndTens, 1));
  const hundreds = i16x8.extend_high_i8x16_u(gathered);
  const tensAndUp = i16x8.add(tens, i16x8.mul(hundreds, i16x8.splat(10)));
  const fields = <u64>i64x2.extract_lane(i16x8.add(unitsAndTens, i16x8.mul(tensAndUp, i16x8.splat(10))), 0);
  if (fields & 0xff00_ff00_ff00_ff00) return -1;
  const pairs = (fields << 8) | (fields >> 16);
  return ((pairs & 0xffff) << 16) | ((pairs >> 32) & 0xffff);
}
