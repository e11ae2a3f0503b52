// A counter is one rule's table together with its settings. A check is one request's meeting with a counter.
import { Terms } from './expiring';
import { Client, IPV4, IPV6, Key } from './key';
import { Table } from './table';

export enum Algorithm {
  /** `slots` with a single slot. */
  FixedWindow = 0,
  Slots = 1,
  Log = 2,
  FirstHit = 3,
  Average = 4,
  Gcra = 5,
  Permits = 6,
  /** Not counting at all: the record holds bytes for the engine. */
  Storage = 7,
}

/** Which requests a counter counts. */
export enum Counts {
  Reached = 0,
  Admitted = 1,
  All = 2,
}

export const MAX_COUNT: u32 = 0x7fff_ffff;
export const ANNOUNCED: u32 = ~MAX_COUNT;

/** What every algorithm keeps for a key. Each adds its own fields. */
@unmanaged
export class Entry {
  /** The count, under a top bit that says that the key's refusals have been announced. */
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
  /** With a single slot: when the window of the valid records ends. */
  windowEnd: f64;
  /** Requests that the counter had nothing against, and those that it objected to. */
  within: f64;
  over: f64;
  algorithm: Algorithm;
  /** The flags of the checks that `runRepeats` may take. No check has them unless the counter is simple enough. */
  repeatFlags: u32;
  counts: Counts;
  /** Its place among the rules as they were listed, which settles ties. */
  listed: u32;
  /** Slots in the ring, times in a log, a fixed burst or 0, 1 when an average resumes on silence, or bytes of storage. */
  parameter: u32;
  /** 0 unless refusals start a block. */
  blocks: Terms;
  /** Stands in for an entry that is missing, must not change, or was counted elsewhere. */
  scratch: Entry;
  /** How much of an entry must be zero for it to be empty. */
  headBytes: u32;
  entryBytes: u32;
  carry: f64;
  /** The slot of the first counted request, on which the divisor of carry-over depends. */
  firstSlot: f64;
  blockMs: f64;
  /** Remembers an announcement about keys that have no entry, and cannot get one. */
  announced: u32;
}

// A check's flags, which the engine sets. Without BY_CLIENT the check's key is final.
export const BY_CLIENT: u32 = 1;
/** The key is the client together with the hash that the check holds. */
export const WITH_HASH: u32 = 2;
/** The key is the client together with the port in its address. */
export const WITH_PORT: u32 = 4;
/** An objection refuses the request. */
export const BINDING: u32 = 8;
/** The counter keeps count, but has nothing to say. */
export const SILENT: u32 = 16;
/** The counter's scratch entry holds a count from elsewhere, to be used in place of the table's. */
export const SHARED: u32 = 32;

// A check's results.
export const OVER: u32 = 1;
/** No narrower rule refused the request, or this one counts them all. */
export const REACHED: u32 = 2;
export const COUNTED: u32 = 4;
/** Over, for the first time since the key last had room to spare. */
export const NEWLY_OVER: u32 = 8;
export const BLOCKED: u32 = 16;
export const BLOCK_STARTED: u32 = 32;
/** A block found its table full. */
export const BLOCK_DROPPED: u32 = 64;

@unmanaged
export class Check extends Key {
  counter: Counter;
  flags: u32;
  cost: u32;
  limit: u32;
  /** The request's next check, or 0. */
  next: Check;

  results: u32;
  /** What a count may reach: the limit, or under gcra the burst. */
  allowance: u32;
  /** The key's count before this request. */
  used: u32;
  remaining: u32;
  resetMs: f64;
  /** Set only when the check is over. */
  waitMs: f64;
  blockedUntil: f64;

  code: u64;
  slot: usize;
  entry: Entry;
}

/** @inline */
export function addSaturating(count: u32, cost: u32): u32 {
  return min<u32>(count + cost, MAX_COUNT);
}

export function subtractFrom(entry: Entry, cost: u32): void {
  entry.count -= min<u32>(entry.count, cost);
}

/** The upper half of the client's key. @inline */
export function highOf(counter: Counter, client: Client): u64 {
  return client.family === IPV6 ? client.high & counter.maskHigh : client.high;
}

/** The lower half. @inline */
export function lowOf(counter: Counter, client: Client): u64 {
  return client.family === IPV4
    ? client.low & counter.maskIpv4
    : client.family
      ? client.low & counter.maskLow
      : client.low;
}

/** Notes what the key has used, and says whether the request takes it over the limit. @inline */
export function conclude(check: Check, used: u32, resetMs: f64): bool {
  check.used = used;
  check.resetMs = resetMs;
  return used + check.cost > check.allowance;
}
