// The times of a client's last `limit` requests. A request of cost n takes n places in the ring.
import { addSaturating, Counter, conclude, Entry } from '../counter';

/**
 * `count` times, starting at `head`, follow these fields. Each keeps only its low 32 bits: all lie
 * within one window of `latest`, and the engine keeps a log's window below 2^32 ms.
 */
@unmanaged
export class LogEntry extends Entry {
  head: u32;
  latest: f64;
}

export function logStride(limit: u32): u32 {
  return offsetof<LogEntry>() + limit * 4;
}

/** @inline */
function wrap(counter: Counter, index: u32): u32 {
  return select(index - counter.limit, index, index >= counter.limit);
}

/** @inline */
function placeOf(counter: Counter, entry: LogEntry, index: u32): usize {
  return changetype<usize>(entry) + offsetof<LogEntry>() + wrap(counter, entry.head + index) * 4;
}

/** The time of a logged request; index 0 is the oldest. @inline */
export function loggedTime(counter: Counter, entry: LogEntry, index: u32): f64 {
  return entry.latest - <f64>(<u32>(<i64>entry.latest) - load<u32>(placeOf(counter, entry, index)));
}

/** @inline */
function dropOldest(counter: Counter, entry: LogEntry, count: u32): void {
  entry.head = wrap(counter, entry.head + count);
  entry.count -= count;
}

export function countLog(counter: Counter, entry: LogEntry, cost: u32, time: f64): bool {
  const expired = time - counter.window;
  if (entry.latest <= expired) entry.count = 0;
  let oldest = time;
  while (entry.count) {
    oldest = loggedTime(counter, entry, 0);
    if (oldest > expired) break;
    oldest = time;
    dropOldest(counter, entry, 1);
  }
  const count = addSaturating(entry.count, cost);
  const added = min<u32>(cost, counter.limit);
  if (count > counter.limit) {
    dropOldest(counter, entry, entry.count + added - counter.limit);
    oldest = entry.count ? loggedTime(counter, entry, 0) : time;
  }
  for (let index: u32 = 0; index < added; index++) {
    store<u32>(placeOf(counter, entry, entry.count + index), <u32>(<i64>time));
  }
  entry.count += added;
  entry.latest = time;
  return conclude(count, counter.limit, oldest - expired);
}

export function earliestLog(counter: Counter, entry: LogEntry, cost: u32, from: f64): f64 {
  const room = counter.limit - cost;
  if (entry.count <= room) return from;
  return max(from, loggedTime(counter, entry, entry.count - room - 1) + counter.window);
}

export function refundLog(counter: Counter, entry: LogEntry, cost: u32, countedAt: f64): void {
  let removed: u32 = 0;
  for (let index: u32 = 0; index < entry.count; index++) {
    if (removed < cost && loggedTime(counter, entry, index) === countedAt) removed++;
    else store<u32>(placeOf(counter, entry, index - removed), load<u32>(placeOf(counter, entry, index)));
  }
  entry.count -= removed;
}
