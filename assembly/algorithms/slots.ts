// Windows aligned to the epoch, with a share of the earlier ones carried into the current one.
import { addSaturating, Check, Counter, conclude, Entry, MAX_COUNT } from '../counter';

/** The counts of the earlier slots follow, latest first. */
@unmanaged
export class SlotsEntry extends Entry {
  carried: u32;
  slot: f64;
}

/** Lifts a product such as 45 × 0.7, which binary arithmetic leaves just short of a half, onto it. */
const ROUNDING_LIFT: f64 = 1 + 1.0e-15;

/** @inline */
export function slotAt(counter: Counter, time: f64): f64 {
  return floor(time / counter.window);
}

/** @inline */
function earlier(entry: SlotsEntry, age: u32): usize {
  return changetype<usize>(entry) + offsetof<SlotsEntry>() + (age - 1) * 4;
}

/** The count of the slot `age` slots ago, in an entry that is up to date. */
export function readSlot(entry: SlotsEntry, age: u32): u32 {
  return age === 0 ? entry.count : load<u32>(earlier(entry, age));
}

/** The divisor grows from the rule's first request. */
function carriedInto(counter: Counter, slot: f64, sum: f64): u32 {
  const otherSlots = min<f64>(slot - counter.firstSlot, counter.parameter - 1);
  if (otherSlots <= 0) return 0;
  return <u32>min<f64>(floor(((sum * counter.carry) / otherSlots) * ROUNDING_LIFT + 0.5), MAX_COUNT);
}

function earlierSum(counter: Counter, entry: SlotsEntry): f64 {
  let sum: f64 = 0;
  for (let age: u32 = 1; age < counter.parameter; age++) sum += load<u32>(earlier(entry, age));
  return sum;
}

/** Overwrites the count of the slot `age` slots ago, in an entry that is up to date. */
export function writeSlot(counter: Counter, entry: SlotsEntry, age: u32, count: u32): void {
  if (age === 0) entry.count = count;
  else {
    store<u32>(earlier(entry, age), count);
    entry.carried = carriedInto(counter, entry.slot, earlierSum(counter, entry));
  }
}

function ageEntry(counter: Counter, entry: SlotsEntry, slot: f64): void {
  const passed = <u32>min<f64>(abs(slot - entry.slot), counter.parameter);
  for (let age = counter.parameter - 1; age > 0; age--) {
    store<u32>(earlier(entry, age), age >= passed ? readSlot(entry, age - passed) : 0);
  }
  entry.count = 0;
  entry.slot = slot;
  entry.carried = carriedInto(counter, slot, earlierSum(counter, entry));
}

export function assessSlots(counter: Counter, check: Check, time: f64): bool {
  const entry = changetype<SlotsEntry>(check.entry);
  const slot = slotAt(counter, time);
  if (entry.slot !== slot) ageEntry(counter, entry, slot);
  return conclude(check, addSaturating(entry.count, entry.carried), (slot + 1) * counter.window - time);
}

export function earliestSlots(counter: Counter, check: Check, from: f64): f64 {
  const entry = changetype<SlotsEntry>(check.entry);
  const slots = counter.parameter;
  const room = check.limit - check.cost;
  let start = (entry.slot + 1) * counter.window;
  if (from < start && entry.count + entry.carried <= room) return from;
  // Each further slot of silence drops the oldest count from the ring.
  let sum = earlierSum(counter, entry) + entry.count;
  for (let ahead: u32 = 1; ahead < slots; ahead++) {
    sum -= readSlot(entry, slots - ahead);
    if (from < start + counter.window && carriedInto(counter, entry.slot + ahead, sum) <= room) break;
    start += counter.window;
  }
  return max(from, start);
}

/** Also serves a single window. */
export function refundSlots(counter: Counter, check: Check, countedAt: f64, time: f64): void {
  const entry = changetype<SlotsEntry>(check.entry);
  const age = slotAt(counter, time) - slotAt(counter, countedAt);
  if (age < 0 || age >= counter.parameter) return;
  const count = readSlot(entry, <u32>age);
  writeSlot(counter, entry, <u32>age, count - min(count, check.cost));
}
