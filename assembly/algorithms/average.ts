// Back-to-back intervals, each of which decides the verdict for the whole of the next.
import { Check, Counter, conclude } from '../counter';
import { WindowEntry } from './first-hit';

const UNSEEN: u32 = 0;
const OPEN: u32 = 1;
const CLOSED: u32 = 2;

function closesNext(counter: Counter, entry: WindowEntry, limit: u32): bool {
  const needsSilence = counter.parameter === 1 && entry.phase === CLOSED;
  return entry.count > (needsSilence ? 0 : limit);
}

export function assessAverage(counter: Counter, check: Check, time: f64): bool {
  const entry = changetype<WindowEntry>(check.entry);
  if (entry.phase === UNSEEN) {
    entry.phase = OPEN;
    entry.start = time;
  } else if (time >= entry.start + counter.window) {
    const passed = floor((time - entry.start) / counter.window);
    entry.phase = passed === 1 && closesNext(counter, entry, check.limit) ? CLOSED : OPEN;
    entry.start += passed * counter.window;
    entry.count = 0;
  }
  conclude(check, entry.count, entry.start + counter.window - time);
  return entry.phase === CLOSED || check.limit === 0;
}

export function earliestAverage(counter: Counter, check: Check, from: f64): f64 {
  const entry = changetype<WindowEntry>(check.entry);
  const end = entry.start + counter.window;
  if (from < end && entry.phase !== CLOSED) return from;
  return max(from, closesNext(counter, entry, check.limit) ? end + counter.window : end);
}
