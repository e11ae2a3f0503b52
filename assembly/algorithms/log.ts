// The times of a key's last requests, in a ring as long as the rule's limit. A request of cost n is logged n times.
import { Check, Counter, conclude, Entry } from '../counter';

/**
 * `count` times, starting at `head`, follow these fields. Each keeps only its low 32 bits: all lie
 * within one window of `latest`, and the engine keeps a log's window below 2^32 ms.
 */
@unmanaged
export class LogEntry extends Entry {
  head: u32;
  latest: f64;
}

/** @inline */
function wrap(counter: Counter, index: u32): u32 {
  return select(index - counter.parameter, index, index >= counter.parameter);
}

/** Index 0 is the oldest. @inline */
function cellOf(counter: Counter, entry: LogEntry, index: u32): usize {
  return changetype<usize>(entry) + offsetof<LogEntry>() + wrap(counter, entry.head + index) * 4;
}

/** @inline */
export function loggedTime(counter: Counter, entry: LogEntry, index: u32): f64 {
  return entry.latest - <f64>(<u32>(<i64>entry.latest) - load<u32>(cellOf(counter, entry, index)));
}

/** @inline */
function dropOldest(counter: Counter, entry: LogEntry, count: u32): void {
  entry.head = wrap(counter, entry.head + count);
  entry.count -= count;
}

/** `countsRefusal` says whether the request will be logged even if it is over. */
export function assessLog(counter: Counter, check: Check, time: f64, countsRefusal: bool): bool {
  const entry = changetype<LogEntry>(check.entry);
  if (time - entry.latest >= counter.window) entry.count = 0;
  while (entry.count && time - loggedTime(counter, entry, 0) >= counter.window) dropOldest(counter, entry, 1);
  entry.latest = time;
  const over = conclude(check, min(entry.count, check.limit), counter.window);
  // The quota comes back with the oldest of the last `limit` times.
  const kept = over && countsRefusal ? check.limit - min(check.cost, check.limit) : check.used;
  if (kept) check.resetMs += loggedTime(counter, entry, entry.count - kept) - time;
  return over;
}

export function addLog(counter: Counter, entry: LogEntry, cost: u32, time: f64): void {
  const added = min(cost, counter.parameter);
  if (entry.count + added > counter.parameter) dropOldest(counter, entry, entry.count + added - counter.parameter);
  for (let index: u32 = 0; index < added; index++)
    store<u32>(cellOf(counter, entry, entry.count + index), <u32>(<i64>time));
  entry.count += added;
  entry.latest = time;
}

export function earliestLog(counter: Counter, check: Check, from: f64): f64 {
  const entry = changetype<LogEntry>(check.entry);
  const room = check.limit - check.cost;
  if (entry.count <= room) return from;
  return max(from, loggedTime(counter, entry, entry.count - room - 1) + counter.window);
}

export function refundLog(counter: Counter, check: Check, countedAt: f64): void {
  const entry = changetype<LogEntry>(check.entry);
  let removed: u32 = 0;
  for (let index: u32 = 0; index < entry.count; index++) {
    if (removed < check.cost && loggedTime(counter, entry, index) === countedAt) removed++;
    else store<u32>(cellOf(counter, entry, index - removed), load<u32>(cellOf(counter, entry, index)));
  }
  entry.count -= removed;
}
