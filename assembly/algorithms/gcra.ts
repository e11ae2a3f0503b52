// An evenly draining bucket. A request adds `window` to the debt and each millisecond takes `limit`
// off it, so every figure is a whole number and no rate is rounded.
import { Check, Counter, conclude, Entry, MAX_COUNT } from '../counter';

@unmanaged
export class GcraEntry extends Entry {
  debt: f64;
  updated: f64;
}

export function assessGcra(counter: Counter, check: Check, time: f64): bool {
  const entry = changetype<GcraEntry>(check.entry);
  const limit = check.limit;
  entry.debt = max<f64>(0, entry.debt - max<f64>(0, time - entry.updated) * limit);
  entry.updated = time;
  if (limit && counter.parameter) check.allowance = counter.parameter;
  const over = conclude(check, <u32>min<f64>(ceil(entry.debt / counter.window), MAX_COUNT), counter.window);
  if (limit) check.resetMs = ceil((entry.debt + (over ? 0 : counter.window * check.cost)) / limit);
  return over;
}

export function addGcra(counter: Counter, check: Check): void {
  changetype<GcraEntry>(check.entry).debt += counter.window * check.cost;
}

export function earliestGcra(counter: Counter, check: Check, from: f64): f64 {
  const entry = changetype<GcraEntry>(check.entry);
  const excess = entry.debt - counter.window * (check.allowance - check.cost);
  return excess <= 0 ? from : max(from, entry.updated + ceil(excess / check.limit));
}

/** Returns only what has not drained since, or a late refund would pay for another request. */
export function refundGcra(counter: Counter, check: Check, countedAt: f64, time: f64): void {
  const entry = changetype<GcraEntry>(check.entry);
  const undrained = max<f64>(0, counter.window * check.cost - (time - countedAt) * check.limit);
  entry.debt = max<f64>(0, entry.debt - undrained);
}
