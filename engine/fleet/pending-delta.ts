import type { Key } from '../kernel/keys.js';
import { append, type Journal, madeAfter, sumOf } from './journal.js';
import type { CountChange } from './store.js';

/** One key in one period. The table holds what the fleet is known to have, plus `unacked`. */
export class PendingDelta {
  readonly id: string;
  readonly name: string;
  // The key lies in the object itself, which saves each request two cache misses.
  private a = 0;
  private b = 0;
  private c = 0;
  private d = 0;
  readonly period: number;
  /** What the latest request was allowed, and the limit that this came from. */
  allowance: number;
  limit: number;
  /** Counted here and not confirmed. Negative after refunds. */
  unacked = 0;
  /** The part of `unacked` that is in no change yet. */
  unsent = 0;
  journal: Journal = [];
  /** Waits to be turned into a change. */
  dirty = false;
  /** The stamp of a reset that the next change brings, or 0. */
  resetAt = 0;
  /** Changes that are on their way. */
  readonly sent: Change[] = [];
  /** How often it waits in a shard's queue. */
  queued = 0;
  /** The key's highest count up to the limit. 0 for a key that was already over. */
  urgency = 0;
  /** Opened by a refund or a reset, which have room of their own. */
  lowers = false;
  /** Where among the shortcuts it may be. */
  shortcut = 0;

  constructor(id: string, name: string, key: Key, period: number, limit: number) {
    this.id = id;
    this.name = name;
    this.key = key;
    this.period = period;
    this.allowance = this.limit = limit;
  }

  get key(): Key {
    return [this.a, this.b, this.c, this.d];
  }

  set key(key: Key) {
    [this.a, this.b, this.c, this.d] = key;
  }

  isFor(key: Key, period: number): boolean {
    return this.c === key[2] && this.d === key[3] && this.a === key[0] && this.b === key[1] && this.period === period;
  }

  add(stamp: number, amount: number): void {
    append(this.journal, stamp, amount);
    this.unacked += amount;
    this.unsent += amount;
    this.dirty = true;
  }

  addAll(journal: Journal): void {
    for (let at = 0; at < journal.length; at += 2) this.add(journal[at] as number, journal[at + 1] as number);
  }

  dropUnsent(until: number = Infinity): void {
    this.journal = madeAfter(this.journal, until);
    const kept = sumOf(this.journal);
    this.unacked += kept - this.unsent;
    this.unsent = kept;
  }

  /** Also disowns what is on its way. */
  dropAll(until: number): void {
    this.dropUnsent(until);
    for (const change of this.sent) {
      change.journal = madeAfter(change.journal, until);
      const kept = change.unacked && sumOf(change.journal);
      this.unacked += kept - change.unacked;
      change.unacked = kept;
    }
  }
}

export interface Change extends CountChange {
  readonly pending: PendingDelta;
  isAwaited: boolean;
  journal: Journal;
  /** The part of `delta` that the table already has. */
  unacked: number;
}
