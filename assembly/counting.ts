// What can be asked of a counter, passed on to its algorithm.
import { countAverage, earliestAverage } from './algorithms/average';
import { countFirstHit, earliestFirstHit, refundWindow, WindowEntry } from './algorithms/first-hit';
import { countGcra, earliestGcra, GcraEntry, refundGcra } from './algorithms/gcra';
import { countLog, earliestLog, LogEntry, refundLog } from './algorithms/log';
import { countPlaces, releasePlace } from './algorithms/places';
import { countSlots, earliestSlots, refundSlots, SlotsEntry } from './algorithms/slots';
import { Algorithm, Counter, clearState, Entry, keyFromClient, MAX_COUNT, visitKey } from './counter';
import { result } from './registers';
import { find } from './table';

export const WITHIN: i32 = 0;
const OVER: i32 = 1;
/** Over, for the first time since the client last had room to spare. */
export const NEWLY_OVER: i32 = 2;

const ANNOUNCED: u32 = ~MAX_COUNT;

function apply(counter: Counter, entry: Entry, cost: u32, time: f64): bool {
  switch (counter.algorithm) {
    case Algorithm.Slots:
      return countSlots(counter, changetype<SlotsEntry>(entry), cost, time);
    case Algorithm.Log:
      return countLog(counter, changetype<LogEntry>(entry), cost, time);
    case Algorithm.FirstHit:
      return countFirstHit(counter, changetype<WindowEntry>(entry), cost, time);
    case Algorithm.Average:
      return countAverage(counter, changetype<WindowEntry>(entry), cost, time);
    default:
      return countGcra(counter, changetype<GcraEntry>(entry), cost, time);
  }
}

/**
 * The first time, from `from` on, at which the latest request would pass if its client stayed silent.
 * Returns -Infinity where waiting cannot help: for places, and for a cost that never fits.
 */
export function earliest(counter: Counter, cost: u32, from: f64): f64 {
  const entry = counter.entry;
  const algorithm = counter.algorithm;
  if (algorithm === Algorithm.Places || counter.limit === 0) return -Infinity;
  if (algorithm === Algorithm.Average) return earliestAverage(counter, changetype<WindowEntry>(entry), from);
  if (cost > (algorithm === Algorithm.Gcra ? counter.parameter : counter.limit)) return -Infinity;
  if (algorithm === Algorithm.Slots) return earliestSlots(counter, changetype<SlotsEntry>(entry), cost, from);
  if (algorithm === Algorithm.Log) return earliestLog(counter, changetype<LogEntry>(entry), cost, from);
  if (algorithm === Algorithm.Gcra) return earliestGcra(counter, changetype<GcraEntry>(entry), cost, from);
  return earliestFirstHit(counter, changetype<WindowEntry>(entry), cost, from);
}

function publishWait(counter: Counter, cost: u32, time: f64): void {
  const wait = earliest(counter, cost, time) - time;
  result().waitMs = wait > 0 ? wait : counter.window;
}

/** @inline */
function announce(entry: Entry): i32 {
  if (entry.word & ANNOUNCED) return OVER;
  entry.word |= ANNOUNCED;
  return NEWLY_OVER;
}

/** Counts a request against a rate. */
export function count(counter: Counter, cost: u32, time: f64): i32 {
  if (counter.keyedByClient) keyFromClient(counter);
  return countKey(counter, counter.high, counter.low, cost, time);
}

/** `count` under the given key, which becomes the counter's. */
export function countKey(counter: Counter, high: u64, low: u64, cost: u32, time: f64): i32 {
  counter.high = high;
  counter.low = low;
  const entry = visitKey(counter, high, low);
  counter.entry = entry;
  // The default algorithm is written out here, which saves it a call.
  const isSlots = counter.algorithm === Algorithm.Slots;
  if (isSlots ? countSlots(counter, changetype<SlotsEntry>(entry), cost, time) : apply(counter, entry, cost, time)) {
    publishWait(counter, cost, time);
    return announce(entry);
  }
  // A flooder that is let through one request at a time is still in the same block.
  if (entry.word & ANNOUNCED && (result().remaining > 0 || result().count === cost)) entry.word &= MAX_COUNT;
  return WITHIN;
}

function copyToShadow(counter: Counter, entry: usize): Counter {
  const shadow = counter.shadow;
  const copy = shadow.entry;
  memory.copy(changetype<usize>(shadow), changetype<usize>(counter), offsetof<Counter>());
  shadow.entry = copy;
  if (entry) memory.copy(changetype<usize>(copy), entry, counter.stride);
  else clearState(counter, changetype<usize>(copy));
  return shadow;
}

/** What `count` would say, changing nothing. Afterwards the shadow holds the client without this request. */
export function look(counter: Counter, cost: u32, time: f64): i32 {
  if (counter.keyedByClient) keyFromClient(counter);
  const entry = find(counter);
  let shadow = copyToShadow(counter, entry);
  const over = apply(shadow, shadow.entry, cost, time);
  const count = result().count;
  const remaining = result().remaining;
  const resetMs = result().resetMs;
  shadow = copyToShadow(counter, entry);
  apply(shadow, shadow.entry, 0, time);
  result().count = count;
  result().remaining = remaining;
  result().resetMs = resetMs;
  if (!over) return WITHIN;
  publishWait(shadow, cost, time);
  return OVER;
}

/** Says whether the counter's key may take one more place. `takePlace` then takes it. */
export function checkPlace(counter: Counter, looking: bool): i32 {
  const found = find(counter);
  // A key that holds nothing has no entry, so its refusals are remembered by the rule as a whole.
  const entry = found ? changetype<Entry>(found) : counter.shadow.entry;
  if (countPlaces(counter, entry)) {
    result().waitMs = counter.window;
    return looking ? OVER : announce(entry);
  }
  return WITHIN;
}

/** An entry's count as of `time`, changing nothing. The other figures are in the result register. */
export function measure(counter: Counter, entry: Entry, time: f64): bool {
  if (counter.algorithm === Algorithm.Places) {
    result().count = changetype<usize>(entry) ? entry.count : 0;
    result().remaining = <u32>max<i32>(counter.limit - result().count, 0);
    result().resetMs = 0;
    return result().remaining === 0;
  }
  const shadow = copyToShadow(counter, changetype<usize>(entry));
  apply(shadow, shadow.entry, 0, time);
  return earliest(shadow, 1, time) !== time;
}

/** Takes back a request that was counted at `countedAt` under the counter's key, or frees its place. */
export function refund(counter: Counter, cost: u32, countedAt: f64, time: f64): void {
  const entry = find(counter);
  if (!entry) return;
  const algorithm = counter.algorithm;
  if (algorithm === Algorithm.Places) releasePlace(counter, changetype<Entry>(entry));
  else if (algorithm === Algorithm.Slots) refundSlots(counter, changetype<SlotsEntry>(entry), cost, countedAt, time);
  else if (algorithm === Algorithm.Log) refundLog(counter, changetype<LogEntry>(entry), cost, countedAt);
  else if (algorithm === Algorithm.Gcra) refundGcra(counter, changetype<GcraEntry>(entry), cost, countedAt, time);
  else refundWindow(changetype<WindowEntry>(entry), cost, countedAt);
}
