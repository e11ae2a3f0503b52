// Back-to-back intervals, each of which decides the verdict for the whole of the next.
import { addSaturating, Counter, conclude } from '../counter';
import { result } from '../registers';
import { WindowEntry } from './first-hit';

const UNSEEN: u32 = 0;
const OPEN: u32 = 1;
const BLOCKED: u32 = 2;

function blocksNext(counter: Counter, entry: WindowEntry): bool {
  const needsSilence = counter.parameter === 1 && entry.phase === BLOCKED;
  return entry.count > (needsSilence ? 0 : counter.limit);
}

export function countAverage(counter: Counter, entry: WindowEntry, cost: u32, time: f64): bool {
  if (entry.phase === UNSEEN) {
    entry.phase = OPEN;
    entry.start = time;
  } else if (time >= entry.start + counter.window) {
    const passed = floor((time - entry.start) / counter.window);
    entry.phase = passed === 1 && blocksNext(counter, entry) ? BLOCKED : OPEN;
    entry.start += passed * counter.window;
    entry.count = 0;
  }
  entry.count = addSaturating(entry.count, cost);
  conclude(entry.count, counter.limit, entry.start + counter.window - time);
  if (entry.phase === BLOCKED) result().remaining = 0;
  return entry.phase === BLOCKED || counter.limit === 0;
}

export function earliestAverage(counter: Counter, entry: WindowEntry, from: f64): f64 {
  const end = entry.start + counter.window;
  if (from < end && entry.phase !== BLOCKED) return from;
  return max(from, blocksNext(counter, entry) ? end + counter.window : end);
}
