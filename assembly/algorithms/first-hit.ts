// A window that opens at the client's first counted request.
import { addSaturating, Counter, conclude, Entry, subtractFrom } from '../counter';

@unmanaged
export class WindowEntry extends Entry {
  /** Used by `average` alone; here it fills what would be padding. */
  phase: u32;
  start: f64;
}

export function countFirstHit(counter: Counter, entry: WindowEntry, cost: u32, time: f64): bool {
  if (entry.count === 0 || time >= entry.start + counter.window) {
    entry.count = 0;
    entry.start = time;
  }
  entry.count = addSaturating(entry.count, cost);
  return conclude(entry.count, counter.limit, entry.start + counter.window - time);
}

export function earliestFirstHit(counter: Counter, entry: WindowEntry, cost: u32, from: f64): f64 {
  return entry.count + cost <= counter.limit ? from : max(from, entry.start + counter.window);
}

export function refundWindow(entry: WindowEntry, cost: u32, countedAt: f64): void {
  if (countedAt >= entry.start) subtractFrom(entry, cost);
}

/** Overwrites a window with one learned elsewhere. */
export function writeWindow(entry: WindowEntry, count: u32, start: f64): void {
  entry.count = count;
  entry.start = start;
}
