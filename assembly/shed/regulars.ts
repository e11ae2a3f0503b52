// The exact table of clients that were seen in calm times or marked known. A cache line holds four.
// Each line also has a byte of hints, with one bit set for each of its clients, so most strangers never touch the table.
import { hash as hashOf } from './keys';
import { at, REGULAR_HINTS, REGULAR_LINES, REGULARS, Shedder } from './state';
import { halvings } from './tally';

/** A client earns one point of merit for each calm request, up to this. */
export const FULL_MERIT: u32 = 28;
export const KNOWN_MERIT: u32 = 63;
export const MERIT_BITS: u32 = 6;
/** The half-life of what is usual, in calm seconds, as a power of two: about 17 minutes. */
export const USUAL_ERA_BITS: u32 = 10;

@unmanaged
export class Regular {
  client: u64;
  /** Weighted like a tally, as of the era in which the client was last seen. */
  usual: f32;
  /** The calm second in which it was last seen, and in the lowest bits its merit. */
  stamp: u32;

  get merit(): u32 {
    return this.stamp & KNOWN_MERIT;
  }
}

/**
 * In calm seconds.
 * @inline
 */
export function ageOf(shedder: Shedder, regular: Regular): u32 {
  return ((shedder.calmSeconds << MERIT_BITS) - (regular.stamp & ~KNOWN_MERIT)) >> MERIT_BITS;
}

/**
 * One request is remembered for an hour, full merit for a month, and a known client for five months.
 * @inline
 */
export function secondsLeft(shedder: Shedder, regular: Regular): i32 {
  return <i32>(regular.merit * regular.merit * 3600) - <i32>ageOf(shedder, regular);
}

/** @inline */
export function usualOf(shedder: Shedder, regular: Regular): f32 {
  const era = (shedder.calmSeconds - ageOf(shedder, regular)) >> USUAL_ERA_BITS;
  return regular.usual * halvings(shedder.usualEra - era);
}

/** @inline */
function hintsOf(shedder: Shedder, hash: u32): usize {
  return at(shedder, REGULAR_HINTS) + (hash & (REGULAR_LINES - 1));
}

/** @inline */
export function regularLine(shedder: Shedder, hash: u32): usize {
  return at(shedder, REGULARS) + (hash & (REGULAR_LINES - 1)) * 64;
}

/**
 * The client's entry, expired or not, or 0.
 * @inline
 */
function search(line: usize, client: u64): usize {
  const wanted = i64x2.splat(client);
  let found = 0;
  found |= i64x2.bitmask(i64x2.eq(v128.load(line), wanted)) & 1;
  found |= (i64x2.bitmask(i64x2.eq(v128.load(line, 16), wanted)) & 1) << 1;
  found |= (i64x2.bitmask(i64x2.eq(v128.load(line, 32), wanted)) & 1) << 2;
  found |= (i64x2.bitmask(i64x2.eq(v128.load(line, 48), wanted)) & 1) << 3;
  return found ? line + ctz(found) * 16 : 0;
}

/** @inline */
export function findRegular(shedder: Shedder, client: u64, hash: u32): Regular | null {
  if (!((<u32>load<u8>(hintsOf(shedder, hash)) >> (hash >> 29)) & 1)) return null;
  const entry = search(regularLine(shedder, hash), client);
  return changetype<Regular | null>(entry && secondsLeft(shedder, changetype<Regular>(entry)) > 0 ? entry : 0);
}

/** Takes the place in the line that would expire first, so that clients seen once mostly replace each other. */
function replace(shedder: Shedder, line: usize, client: u64, hash: u32): Regular {
  let weakest = changetype<Regular>(line);
  for (let entry = line + 16; entry < line + 64; entry += 16) {
    const other = changetype<Regular>(entry);
    if (secondsLeft(shedder, other) < secondsLeft(shedder, weakest)) weakest = other;
  }
  weakest.client = client;
  weakest.usual = 0;
  weakest.stamp = 0;
  let hints: u32 = 0;
  for (let entry = line; entry < line + 64; entry += 16) {
    const key = changetype<Regular>(entry).client;
    if (key) hints |= 1 << (hashOf(shedder, key) >> 29);
  }
  store<u8>(hintsOf(shedder, hash), hints);
  return weakest;
}

/**
 * The client's entry. A new one has no merit.
 * @inline
 */
export function enterRegular(shedder: Shedder, client: u64, hash: u32): Regular {
  const line = regularLine(shedder, hash);
  const entry = search(line, client);
  return entry ? changetype<Regular>(entry) : replace(shedder, line, client, hash);
}

/** @inline */
export function updateRegular(shedder: Shedder, regular: Regular, merit: u32, amount: f32): void {
  regular.usual = usualOf(shedder, regular) + amount;
  regular.stamp = (shedder.calmSeconds << MERIT_BITS) | merit;
}
