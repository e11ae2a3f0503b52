// A counter is one rule's table together with its settings.
import { hashKey } from './hash';
import { client, IPV4, IPV6, result } from './registers';
import { find, insert, Link, search, Table, touch } from './table';

export enum Algorithm {
  Slots = 0,
  Log = 1,
  FirstHit = 2,
  Average = 3,
  Gcra = 4,
  Places = 5,
  /** Not counting at all: the entry holds bytes for the engine or for the ban table. */
  Storage = 6,
}

export const MAX_COUNT: u32 = 0x7fff_ffff;

/** What every algorithm keeps for a client. Each adds its own fields. */
@unmanaged
export class Entry extends Link {
  /** The count, under a top bit that says the client's block has been announced. */
  word: u32;

  get count(): u32 {
    return this.word & MAX_COUNT;
  }

  set count(count: u32) {
    this.word = (this.word & ~MAX_COUNT) | count;
  }
}

@unmanaged
export class Counter extends Table {
  maskHigh: u64;
  maskLow: u64;
  maskIpv4: u64;
  window: f64;
  carry: f64;
  algorithm: Algorithm;
  limit: u32;
  /** Slots in the ring, gcra's burst, 1 when an average resumes on silence, or bytes of storage. */
  parameter: u32;
  /** False when the engine builds the key itself. */
  keyedByClient: bool;
  /** The entry of the latest request. */
  entry: Entry;
  /** A copy of this counter and of one entry, on which a request can be tried without a trace. */
  shadow: Counter;

  // Where the slot ring stands. These fields come last, so that they can be copied as one block.
  slot: f64;
  slotEnd: f64;
  tick: u32;
  otherSlots: u32;
}

/** @inline */
export function addSaturating(count: u32, cost: u32): u32 {
  return min<u32>(count + cost, MAX_COUNT);
}

export function subtractFrom(entry: Entry, cost: u32): void {
  entry.count -= min<u32>(entry.count, cost);
}

/** Publishes a count and says whether it is over the limit. @inline */
export function conclude(count: u32, limit: u32, resetMs: f64): bool {
  result().count = count;
  result().remaining = <u32>max<i32>(limit - count, 0);
  result().resetMs = resetMs;
  return count > limit;
}

/** Makes the client, cut to the counter's prefix, the counter's key. */
export function keyFromClient(counter: Counter): void {
  const family = client().family;
  counter.high = client().high & select<u64>(counter.maskHigh, -1, family === IPV6);
  counter.low =
    client().low & select<u64>(counter.maskIpv4, select<u64>(counter.maskLow, -1, family === IPV6), family === IPV4);
}

export function clearState(counter: Counter, entry: usize): void {
  // A log's ring is never read beyond its count, so only the fields before it need clearing.
  const end = counter.algorithm === Algorithm.Log ? <u32>offsetof<Link>() + 16 : counter.stride;
  for (let at: u32 = offsetof<Link>(); at < end; at += 8) store<u64>(entry + at, 0);
}

function create(counter: Counter, hash: u64): usize {
  const entry = insert(counter, hash);
  clearState(counter, entry);
  return entry;
}

/** `visit` for a caller that has the counter's key at hand. @inline */
export function visitKey(counter: Counter, high: u64, low: u64): Entry {
  const hash = hashKey(high, low);
  const found = search(counter, high, low, hash);
  if (!found) return changetype<Entry>(create(counter, hash));
  touch(counter, changetype<Link>(found));
  return changetype<Entry>(found);
}

/** The entry for the counter's key, made if need be, and now the most recently seen. */
export function visit(counter: Counter): Entry {
  const found = find(counter);
  if (!found) return changetype<Entry>(create(counter, hashKey(counter.high, counter.low)));
  touch(counter, changetype<Link>(found));
  return changetype<Entry>(found);
}
