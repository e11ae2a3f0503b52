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

function placeOf(counter: Counter, entry: LogEntry, index: u32): usize {
  return changetype<usize>(entry) + offsetof<LogEntry>() + wrap(counter, entry.head + index) * 4;
}

/** The time of a logged request; index 0 is the oldest. */
export function loggedTime(counter: Counter, entry: LogEntry, index: u32): f64 {
  return entry.latest - <f64>(<u32>(<i64>entry.latest) - load<u32>(placeOf(counter, entry, index)));
}

export function countLog(counter: Counter, entry: LogEntry, cost: u32, time: f64): bool {
  const limit = counter.limit;
  const ring = changetype<usize>(entry) + offsetof<LogEntry>();
  const now = <u32>(<i64>time);
  const idle = time - entry.latest;
  let head = entry.head;
  let logged: u32 = idle < counter.window ? entry.count : 0;
  // Ages are taken as of `latest`, where they fit in 32 bits.
  const latest = now - <u32>idle;
  const expiry = <u32>(counter.window - idle);
  while (logged && latest - load<u32>(ring + head * 4) >= expiry) {
    head = wrap(counter, head + 1);
    logged--;
  }
  const count = addSaturating(logged, cost);
  const added = min<u32>(cost, limit);
  if (count > limit) {
    head = wrap(counter, head + logged + added - limit);
    logged = limit - added;
  }
  const oldestAge: u32 = logged ? now - load<u32>(ring + head * 4) : 0;
  const end = logged + added;
  for (; logged < end; logged++) store<u32>(ring + wrap(counter, head + logged) * 4, now);
  entry.head = head;
  entry.count = logged;
  entry.latest = time;
  return conclude(count, limit, counter.window - oldestAge);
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
