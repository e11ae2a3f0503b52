// Fading counts by hash. A cache line holds eight 16-bit tags, their counts, and the era of those counts.
//
// A new key takes the place of the smallest count in its line, so heavy keys stay however many others pass through.
// Counts halve with each era, when their line is next used. Within an era, callers add with a weight that grows from
// 1 to 2 and divide by it when they read, so nothing ever sweeps a table.

export const WAYS: u32 = 8;
const COUNTS: usize = 16;
const ERA: usize = 48;

/** @inline */
export function lineOf(table: usize, lines: u32, hash: u32): usize {
  return table + ((hash >> 16) & (lines - 1)) * 64;
}

/**
 * 2 to the power of minus `eras`.
 * @inline
 */
export function halvings(eras: u32): f32 {
  return eras > 40 ? 0 : reinterpret<f32>((127 - eras) << 23);
}

/** @inline */
function matches(line: usize, hash: u32): i32 {
  return i16x8.bitmask(i16x8.eq(v128.load(line), i16x8.splat(<i16>hash)));
}

/** @inline */
export function countAt(line: usize, way: u32, era: u32): f32 {
  return load<f32>(line + way * 4, COUNTS) * halvings(era - load<u32>(line, ERA));
}

/** @inline */
export function readTally(line: usize, hash: u32, era: u32): f32 {
  const found = matches(line, hash);
  return found ? countAt(line, ctz(found), era) : 0;
}

/** Counts are never negative, so they compare as integers. The way rides in the last three bits. */
function smallestWay(line: usize): u32 {
  const mask = i32x4.splat(~7);
  let least = i32x4.min_s(
    v128.or(v128.and(v128.load(line, COUNTS), mask), i32x4(0, 1, 2, 3)),
    v128.or(v128.and(v128.load(line, COUNTS + 16), mask), i32x4(4, 5, 6, 7)),
  );
  least = i32x4.min_s(least, v128.shuffle<i32>(least, least, 2, 3, 0, 1));
  return min(i32x4.extract_lane(least, 0), i32x4.extract_lane(least, 1)) & 7;
}

function fadeLine(line: usize, era: u32): void {
  const factor = f32x4.splat(halvings(era - load<u32>(line, ERA)));
  // Without the floor, counts would fade into subnormal numbers, which are slow.
  const floor = f32x4.splat(1e-12);
  v128.store(line, f32x4.pmax(f32x4.mul(v128.load(line, COUNTS), factor), floor), COUNTS);
  v128.store(line, f32x4.pmax(f32x4.mul(v128.load(line, COUNTS + 16), factor), floor), COUNTS + 16);
  store<u32>(line, era, ERA);
}

/**
 * Returns the count as it was before.
 * @inline
 */
export function addToTally(line: usize, hash: u32, era: u32, amount: f32): f32 {
  if (load<u32>(line, ERA) !== era) fadeLine(line, era);
  const found = matches(line, hash);
  if (found) {
    const count = load<f32>(line + ctz(found) * 4, COUNTS);
    store<f32>(line + ctz(found) * 4, count + amount, COUNTS);
    return count;
  }
  const way = smallestWay(line);
  store<u16>(line + way * 2, hash);
  store<f32>(line + way * 4, amount, COUNTS);
  return 0;
}
