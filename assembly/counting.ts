// One check: what its counter says of a request, and counting it. The two are apart because a request's other
// checks decide whether it counts.
import { assessAverage, earliestAverage } from './algorithms/average';
import { assessFirstHit, WindowEntry } from './algorithms/first-hit';
import { assessFixedWindow, earliestInWindow, turnWindow } from './algorithms/fixed-window';
import { addGcra, assessGcra, earliestGcra, refundGcra } from './algorithms/gcra';
import { addLog, assessLog, earliestLog, LogEntry, refundLog } from './algorithms/log';
import { assessSlots, earliestSlots, refundSlots, SlotsEntry } from './algorithms/slots';
import {
  Algorithm,
  ANNOUNCED,
  addSaturating,
  BLOCK_DROPPED,
  BLOCK_STARTED,
  BLOCKED,
  BY_CLIENT,
  Check,
  COUNTED,
  Counter,
  Counts,
  conclude,
  Entry,
  highOf,
  lowOf,
  MAX_COUNT,
  NEWLY_OVER,
  OVER,
  REACHED,
  SHARED,
  SILENT,
  subtractFrom,
  WITH_HASH,
  WITH_PORT,
} from './counter';
import { runningTerm, storeTerm } from './expiring';
import { absorbKey } from './hash';
import { Client } from './key';
import { codeOf, insert, recordOf, remove, search, touch } from './table';

/** Completes the check's key with the client, cut to the counter's prefix. */
export function resolveKey(check: Check, client: Client): void {
  const flags = check.flags;
  if (!(flags & BY_CLIENT)) return;
  const high = highOf(check.counter, client);
  const low = lowOf(check.counter, client);
  if (flags & (WITH_HASH | WITH_PORT)) {
    if (flags & WITH_PORT) {
      check.high = 0;
      check.low = <u32>client.port;
    }
    absorbKey(check, high, low, check.counter.algorithm === Algorithm.Permits);
    check.flags &= ~BY_CLIENT;
  } else {
    check.high = high;
    check.low = low;
  }
}

/** Entries are short, and a loop is cheaper than a call to the host's memset. @inline */
export function emptyEntry(counter: Counter, entry: Entry): Entry {
  for (let at: u32 = 0; at < counter.headBytes; at += 4) store<u32>(changetype<usize>(entry) + at, 0);
  return entry;
}

function scratchFor(counter: Counter, check: Check): Entry {
  const scratch = counter.scratch;
  if (check.flags & SHARED) return scratch;
  if (!check.slot) return emptyEntry(counter, scratch);
  memory.copy(changetype<usize>(scratch), recordOf(counter, check.slot), counter.entryBytes);
  return scratch;
}

function assessOthers(counter: Counter, check: Check, time: f64, countsRefusal: bool): bool {
  switch (counter.algorithm) {
    case Algorithm.Slots:
      return assessSlots(counter, check, time);
    case Algorithm.Log:
      return assessLog(counter, check, time, countsRefusal);
    case Algorithm.FirstHit:
      return assessFirstHit(counter, check, time);
    case Algorithm.Average:
      return assessAverage(counter, check, time);
    case Algorithm.Gcra:
      return assessGcra(counter, check, time);
    case Algorithm.Permits:
      // A key has an entry only while it holds a permit, and is never evicted.
      return conclude(check, !check.slot && counter.size === counter.capacity ? check.limit : check.entry.count, 0);
    default:
      return false;
  }
}

function assessBlock(counter: Counter, check: Check, time: f64): u32 {
  const block = runningTerm(counter.blocks, check.high, check.low, time);
  if (!changetype<usize>(block)) return 0;
  check.blockedUntil = block.until;
  check.resetMs = block.until - time;
  check.used = block.cause;
  return OVER | BLOCKED;
}

/**
 * Finds the key's entry, brings it up to `time`, and says in the check's results whether the request is over.
 * Nothing is counted. When `peeking`, not even time leaves a trace.
 */
export function assess(check: Check, time: f64, peeking: bool, reached: bool): u32 {
  const counter = check.counter;
  if (time >= counter.windowEnd && !peeking) turnWindow(counter, time);
  const code = codeOf(counter, check.high, check.low);
  const slot = search(counter, check.high, code);
  check.code = code;
  check.slot = slot;
  check.entry =
    slot && !peeking && !(check.flags & SHARED)
      ? changetype<Entry>(recordOf(counter, slot))
      : scratchFor(counter, check);
  check.allowance = check.limit;
  let results: u32 = reached || counter.counts === Counts.All ? REACHED : 0;
  const over =
    counter.algorithm === Algorithm.FixedWindow
      ? assessFixedWindow(counter, check, time)
      : assessOthers(counter, check, time, results !== 0 && counter.counts !== Counts.Admitted);
  if (over && !(check.flags & SILENT)) results |= OVER;
  if (changetype<usize>(counter.blocks)) results |= assessBlock(counter, check, time);
  check.results = results;
  return results;
}

/** Gives an assessed key an entry in the table. */
function addKey(counter: Counter, check: Check): void {
  check.slot = insert(counter, check.high, check.code);
  const entry = recordOf(counter, check.slot);
  const scratch = changetype<usize>(check.entry);
  const isShared = check.flags & SHARED;
  for (let at: u32 = 0; at < counter.headBytes; at += 4) store<u32>(entry + at, isShared ? 0 : load<u32>(scratch + at));
  if (!isShared) check.entry = changetype<Entry>(entry);
}

/** Makes an assessed key one of the most recently seen. @inline */
export function visit(counter: Counter, check: Check): void {
  if (check.slot) touch(counter, check.slot);
  else addKey(counter, check);
}

function addOthers(counter: Counter, check: Check, time: f64): void {
  const entry = check.entry;
  const algorithm = counter.algorithm;
  if (algorithm === Algorithm.Log) addLog(counter, changetype<LogEntry>(entry), check.cost, time);
  else if (algorithm === Algorithm.Gcra) addGcra(counter, check);
  else entry.count = addSaturating(entry.count, check.cost);
  if (algorithm === Algorithm.Slots) counter.firstSlot = min(counter.firstSlot, changetype<SlotsEntry>(entry).slot);
}

/** The count starts from zero when the block ends, so its entry goes now. */
function startBlock(counter: Counter, check: Check, time: f64, peeking: bool): u32 {
  const until = time + counter.blockMs;
  if (!peeking) {
    if (!changetype<usize>(storeTerm(counter.blocks, check, until, counter.blockMs, check.used, time)))
      return BLOCK_DROPPED;
    remove(counter, check.slot);
  }
  check.blockedUntil = until;
  check.resetMs = counter.blockMs;
  return BLOCKED | BLOCK_STARTED | NEWLY_OVER;
}

function announce(counter: Counter, check: Check): u32 {
  const word = check.slot ? recordOf(counter, check.slot) : changetype<usize>(counter) + offsetof<Counter>('announced');
  if (load<u32>(word) & ANNOUNCED) return 0;
  store<u32>(word, load<u32>(word) | ANNOUNCED);
  return NEWLY_OVER;
}

/** What follows from an objection. */
function recordObjection(counter: Counter, check: Check, time: f64, peeking: bool): void {
  let results = check.results;
  const isNew = (results & (REACHED | BLOCKED)) === REACHED && check.cost > 0;
  if (isNew && changetype<usize>(counter.blocks)) results |= startBlock(counter, check, time, peeking);
  if (isNew && !peeking && !(results & BLOCKED)) results |= announce(counter, check);
  check.results = results;
  if (results & BLOCKED || counter.algorithm === Algorithm.Average) check.remaining = 0;
  const wait = earliest(check, time, time) - time;
  check.waitMs = wait > 0 ? wait : counter.window;
}

/** Counts an assessed request if it should be counted, and completes the check's results. */
export function commit(check: Check, time: f64, peeking: bool, admitted: bool): u32 {
  const counter = check.counter;
  const results = check.results;
  const cost = check.cost;
  const isSeen = (results & (REACHED | BLOCKED)) === REACHED && cost > 0;
  let counts = isSeen && (counter.counts !== Counts.Admitted || (admitted && !(results & OVER)));
  let visits = isSeen;
  if (counter.algorithm === Algorithm.Permits) {
    counts = counts && (check.slot !== 0 || counter.size < counter.capacity);
    visits = counts;
  }
  const remaining = <u32>max<i32>(check.allowance - addSaturating(check.used, counts ? cost : 0), 0);
  check.remaining = remaining;
  if (!peeking) {
    if (visits) visit(counter, check);
    if (counts) {
      check.results = results | COUNTED;
      if (counter.algorithm !== Algorithm.FixedWindow) addOthers(counter, check, time);
      else check.entry.count = addSaturating(check.used, cost);
    }
    if (results & OVER) counter.over++;
    else {
      counter.within++;
      // A flooder that is let through one request at a time needs no new announcement.
      if (counts && (remaining > 0 || check.used === 0) && counter.algorithm !== Algorithm.Permits)
        changetype<Entry>(recordOf(counter, check.slot)).word &= MAX_COUNT;
    }
  }
  if (results & OVER) recordObjection(counter, check, time, peeking);
  return check.results;
}

/**
 * The first time, from `from` on, at which the check's request would pass if its key stayed silent. `time` is when
 * it was assessed. Returns -Infinity where waiting cannot help: for permits, and for a cost that never fits.
 */
export function earliest(check: Check, time: f64, from: f64): f64 {
  const counter = check.counter;
  const algorithm = counter.algorithm;
  if (check.results & BLOCKED) return max(from, check.blockedUntil);
  if (algorithm === Algorithm.Permits || check.limit === 0) return -Infinity;
  if (algorithm === Algorithm.Average) return earliestAverage(counter, check, from);
  if (check.cost > check.allowance) return -Infinity;
  if (algorithm === Algorithm.Slots) return earliestSlots(counter, check, from);
  if (algorithm === Algorithm.Log) return earliestLog(counter, check, from);
  if (algorithm === Algorithm.Gcra) return earliestGcra(counter, check, from);
  return earliestInWindow(check, time, from);
}

/** Takes back a request that was counted at `countedAt`, or frees its permit. */
export function refund(check: Check, countedAt: f64, time: f64): void {
  const counter = check.counter;
  const algorithm = counter.algorithm;
  assess(check, time, false, true);
  const entry = changetype<WindowEntry>(check.entry);
  if (!check.slot) return;
  if (algorithm <= Algorithm.Slots) refundSlots(counter, check, countedAt, time);
  else if (algorithm === Algorithm.Log) refundLog(counter, check, countedAt);
  else if (algorithm === Algorithm.Gcra) refundGcra(counter, check, countedAt, time);
  else if (algorithm === Algorithm.Permits || countedAt >= entry.start) subtractFrom(entry, check.cost);
  if (algorithm === Algorithm.Permits && entry.count === 0) remove(counter, check.slot);
}
