// A window that opens at the key's first counted request.
import { Check, Counter, conclude, Entry } from '../counter';

@unmanaged
export class WindowEntry extends Entry {
  /** Used by `average` alone; here it fills what would be padding. */
  phase: u32;
  start: f64;
}

export function assessFirstHit(counter: Counter, check: Check, time: f64): bool {
  const entry = changetype<WindowEntry>(check.entry);
  if (entry.count === 0 || time >= entry.start + counter.window) {
    entry.count = 0;
    entry.start = time;
  }
  return conclude(check, entry.count, entry.start + counter.window - time);
}

/** Overwrites a window with one learned elsewhere. */
export function writeWindow(entry: WindowEntry, count: u32, start: f64): void {
  entry.count = count;
  entry.start = start;
}
