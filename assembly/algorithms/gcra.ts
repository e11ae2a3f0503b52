// An evenly draining bucket. A request adds `window` to the debt and each millisecond takes `limit`
// off it, so every figure is a whole number and no rate is rounded.
import { Counter, conclude, Entry, MAX_COUNT } from '../counter';
import { result } from '../registers';

@unmanaged
export class GcraEntry extends Entry {
  debt: f64;
  updated: f64;
}

/** @inline */
function drain(counter: Counter, entry: GcraEntry, time: f64): void {
  entry.debt = max<f64>(0, entry.debt - max<f64>(0, time - entry.updated) * counter.limit);
  entry.updated = time;
}

export function countGcra(counter: Counter, entry: GcraEntry, cost: u32, time: f64): bool {
  drain(counter, entry, time);
  const burst = counter.parameter;
  const used = ceil(entry.debt / counter.window);
  const over = used + cost > burst;
  if (!over) entry.debt += counter.window * cost;
  const resetMs = counter.limit ? ceil(entry.debt / counter.limit) : counter.window;
  conclude(<u32>min<f64>(used + cost, MAX_COUNT), burst, resetMs);
  if (over) result().remaining = <u32>max<f64>(0, burst - used);
  return over;
}

export function earliestGcra(counter: Counter, entry: GcraEntry, cost: u32, from: f64): f64 {
  const excess = entry.debt - counter.window * (counter.parameter - cost);
  return excess <= 0 ? from : max(from, entry.updated + ceil(excess / counter.limit));
}

/** Returns only what has not drained since, or a late refund would pay for another request. */
export function refundGcra(counter: Counter, entry: GcraEntry, cost: u32, countedAt: f64, time: f64): void {
  drain(counter, entry, time);
  const undrained = max<f64>(0, counter.window * cost - (time - countedAt) * counter.limit);
  entry.debt = max<f64>(0, entry.debt - undrained);
}
