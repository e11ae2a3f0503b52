// One window aligned to the epoch. An entry is only a count: the table's stamps tell which window it belongs to.
import { ANNOUNCED, addSaturating, Check, COUNTED, Counter, conclude, Entry, OVER, REACHED, SHARED } from '../counter';
import { moveAtOnce } from '../generations';
import { narrowCodeOf, STAMP, searchNearby, startGeneration, VALUE } from '../table';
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

/**
 * What `assess` and `commit` would do for a key that comes again within its window and keeps its verdict, as nearly
 * all do. It makes no call, so its values stay in registers. Returns 0, having changed nothing, in any other case.
 * @inline
 */
export function countAgain(counter: Counter, check: Check, high: u64, low: u64, time: f64): u32 {
  const slot = searchNearby(counter, narrowCodeOf(high, low));
  if (!slot) return 0;
  const entry = changetype<Entry>(slot + VALUE);
  const stamp = load<u32>(slot, STAMP);
  const word = entry.word;
  const cost = check.cost;
  const limit = check.limit;
  const count = addSaturating(word & ~ANNOUNCED, cost);
  const over = <u32>(count > limit);
  if (time >= counter.windowEnd || stamp < counter.validFrom || over !== word >> 31 || cost - 1 >= limit) return 0;
  if (!moveAtOnce(counter, stamp)) return 0;
  store<u32>(slot, counter.stamp, STAMP);
  entry.word = (word & ANNOUNCED) | count;
  if (over) counter.over++;
  else counter.within++;
  check.high = high;
  check.low = low;
  check.entry = entry;
  check.used = word & ~ANNOUNCED;
  check.allowance = limit;
  check.remaining = limit - min(count, limit);
  check.resetMs = check.waitMs = counter.windowEnd - time;
  check.results = REACHED | COUNTED | (over * OVER);
  return REACHED | COUNTED | (over * OVER);
}

/** Also serves a window that opens at the first request. @inline */
export function earliestInWindow(check: Check, time: f64, from: f64): f64 {
  return check.entry.count + check.cost <= check.limit ? from : max(from, time + check.resetMs);
}
