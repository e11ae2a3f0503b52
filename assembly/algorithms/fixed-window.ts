// One window aligned to the epoch. An entry is only a count: the table's stamps tell which window it belongs to.
import { Check, Counter, conclude, SHARED } from '../counter';
import { STAMP, startGeneration } from '../table';
import { slotAt } from './slots';

/** Empties every entry at once. */
export function turnWindow(counter: Counter, time: f64): void {
  startGeneration(counter);
  counter.validFrom = counter.stamp;
  counter.windowEnd = (slotAt(counter, time) + 1) * counter.window;
}

/** @inline */
function endOfWindow(counter: Counter, time: f64): f64 {
  return time < counter.windowEnd ? counter.windowEnd : (slotAt(counter, time) + 1) * counter.window;
}

/** @inline */
export function assessFixedWindow(counter: Counter, check: Check, time: f64): bool {
  const entry = check.entry;
  const slot = check.slot;
  if (slot && (load<u32>(slot, STAMP) < counter.validFrom || time >= counter.windowEnd) && !(check.flags & SHARED))
    entry.count = 0;
  return conclude(check, entry.count, endOfWindow(counter, time) - time);
}

/** Also serves a window that opens at the first request. @inline */
export function earliestInWindow(check: Check, time: f64, from: f64): f64 {
  return check.entry.count + check.cost <= check.limit ? from : max(from, time + check.resetMs);
}
