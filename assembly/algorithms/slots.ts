// Windows aligned to the epoch, with a share of the earlier ones carried into the current one.
import { addSaturating, Counter, conclude, Entry, MAX_COUNT, subtractFrom } from '../counter';

/** With more than one slot, the counts of the earlier slots follow `carried`, latest first. */
@unmanaged
export class SlotsEntry extends Entry {
  tick: u32;
  carried: u32;
}

/** Lifts a product such as 45 × 0.7, which binary arithmetic leaves just short of a half, onto it. */
const ROUNDING_LIFT: f64 = 1 + 1.0e-15;

export function slotsStride(slots: u32): u32 {
  return slots === 1 ? offsetof<SlotsEntry>('carried') : offsetof<SlotsEntry>() + (slots - 1) * 4;
}

/** @inline */
function earlier(entry: SlotsEntry, age: u32): usize {
  return changetype<usize>(entry) + offsetof<SlotsEntry>() + (age - 1) * 4;
}

function countAt(entry: SlotsEntry, age: u32): u32 {
  return age === 0 ? entry.count : load<u32>(earlier(entry, age));
}

function slotAt(counter: Counter, time: f64): f64 {
  const window = <i64>counter.window;
  return window & (window - 1) ? floor(time / counter.window) : <f64>(<i64>time >> ctz(window));
}

function carriedFrom(counter: Counter, sum: f64, otherSlots: u32): u32 {
  if (otherSlots === 0) return 0;
  return <u32>min<f64>(floor(((sum * counter.carry) / otherSlots) * ROUNDING_LIFT + 0.5), MAX_COUNT);
}

function earlierSum(counter: Counter, entry: SlotsEntry): f64 {
  let sum: f64 = 0;
  for (let age: u32 = 1; age < counter.parameter; age++) sum += load<u32>(earlier(entry, age));
  return sum;
}

function recarry(counter: Counter, entry: SlotsEntry): void {
  if (counter.parameter > 1) entry.carried = carriedFrom(counter, earlierSum(counter, entry), counter.otherSlots);
}

/** Ticks count slot changes, capped at the ring's length, so no jump in time can make an old tick look current. */
function turnRing(counter: Counter, time: f64): void {
  const slot = slotAt(counter, time);
  if (isFinite(counter.slot)) {
    const passed = <u32>min<f64>(slot - counter.slot, counter.parameter);
    counter.tick += passed;
    counter.otherSlots = min<u32>(counter.otherSlots + passed, counter.parameter - 1);
  }
  counter.slot = slot;
  counter.slotEnd = (slot + 1) * counter.window;
}

function ageEntry(counter: Counter, entry: SlotsEntry): void {
  const passed = counter.tick - entry.tick;
  for (let age = counter.parameter - 1; age > 0; age--) {
    store<u32>(earlier(entry, age), age >= passed ? countAt(entry, age - passed) : 0);
  }
  entry.count = 0;
  entry.tick = counter.tick;
  recarry(counter, entry);
}

/** @inline */
function catchUp(counter: Counter, entry: SlotsEntry, time: f64): void {
  if (time >= counter.slotEnd) turnRing(counter, time);
  if (entry.tick !== counter.tick) ageEntry(counter, entry);
}

/** @inline */
export function countSlots(counter: Counter, entry: SlotsEntry, cost: u32, time: f64): bool {
  catchUp(counter, entry, time);
  let count = addSaturating(entry.count, cost);
  entry.count = count;
  if (counter.parameter > 1) count = addSaturating(count, entry.carried);
  return conclude(count, counter.limit, counter.slotEnd - time);
}

export function earliestSlots(counter: Counter, entry: SlotsEntry, cost: u32, from: f64): f64 {
  const slots = counter.parameter;
  const room = counter.limit - cost;
  if (from < counter.slotEnd && entry.count + (slots > 1 ? entry.carried : 0) <= room) return from;
  if (slots === 1) return max(from, counter.slotEnd);
  // Each further slot of silence drops the oldest count from the ring.
  let sum = earlierSum(counter, entry) + entry.count;
  let start = counter.slotEnd;
  for (let ahead: u32 = 1; ahead < slots; ahead++) {
    sum -= countAt(entry, slots - ahead);
    const otherSlots = min<u32>(counter.otherSlots + ahead, slots - 1);
    if (from < start + counter.window && carriedFrom(counter, sum, otherSlots) <= room) break;
    start += counter.window;
  }
  return max(from, start);
}

export function refundSlots(counter: Counter, entry: SlotsEntry, cost: u32, countedAt: f64, time: f64): void {
  catchUp(counter, entry, time);
  const age = counter.slot - slotAt(counter, countedAt);
  if (age === 0) {
    subtractFrom(entry, cost);
  } else if (age < counter.parameter) {
    const place = earlier(entry, <u32>age);
    store<u32>(place, load<u32>(place) - min<u32>(load<u32>(place), cost));
    recarry(counter, entry);
  }
}

export function readSlot(counter: Counter, entry: SlotsEntry, age: u32, time: f64): u32 {
  catchUp(counter, entry, time);
  return age < counter.parameter ? countAt(entry, age) : 0;
}

/** Overwrites the count of the slot `age` slots ago with one learned elsewhere. */
export function writeSlot(counter: Counter, entry: SlotsEntry, age: u32, count: u32, time: f64): void {
  catchUp(counter, entry, time);
  if (age === 0) {
    entry.count = count;
  } else if (age < counter.parameter) {
    store<u32>(earlier(entry, age), count);
    recarry(counter, entry);
  }
}

/**
 * Treats the ring as having turned at least `age` times, and returns the divisor of carry-over.
 * Entries take a new divisor when they next change.
 */
export function ageRing(counter: Counter, age: u32, time: f64): u32 {
  if (time >= counter.slotEnd) turnRing(counter, time);
  counter.otherSlots = max<u32>(counter.otherSlots, min<u32>(age, counter.parameter - 1));
  return counter.otherSlots;
}
