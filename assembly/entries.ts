// What the engine asks about a single key, outside a decision.
import { Algorithm, Check, Entry, OVER } from './counter';
import { assess, commit, earliest, visit } from './counting';
import { recordOf } from './table';

/** The key's entry as of `time`, which must be the present. A missing one is made if `adds`, or else is 0. */
export function openEntry(check: Check, time: f64, adds: bool): Entry {
  assess(check, time, false, true);
  if (adds) visit(check.counter, check);
  return changetype<Entry>(check.slot ? recordOf(check.counter, check.slot) : 0);
}

/** Fills in a check of cost 0, changing nothing. Says whether one more request would be over. */
export function measure(check: Check, time: f64): bool {
  const counter = check.counter;
  assess(check, time, true, true);
  commit(check, time, true, false);
  if (counter.algorithm === Algorithm.Permits) {
    check.used = check.entry.count;
    check.remaining = <u32>max<i32>(check.limit - check.used, 0);
    return check.remaining === 0;
  }
  check.cost = 1;
  return earliest(check, time, time) !== time;
}

/** Counts the check, and says whether it is over. */
export function countAlone(check: Check, time: f64): bool {
  const over = (assess(check, time, false, true) & OVER) !== 0;
  commit(check, time, false, !over);
  return over;
}
