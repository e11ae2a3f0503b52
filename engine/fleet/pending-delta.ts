import type { Key } from '../kernel/keys.js';
import { type Journal, MOST_ENTRIES, madeAfter, sumOf } from './journal.js';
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
  // So does the journal's latest entry, which is the only one that most requests touch.
  private entries = 0;
  private latestAt = 0;
  private latestAmount = 0;
  private earlier: Journal | undefined = undefined;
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

  /** When each part of `unsent` was counted. */
  get journal(): Journal {
    return this.entries > 0 ? [...(this.earlier ?? []), this.latestAt, this.latestAmount] : [];
  }

  set journal(journal: Journal) {
    this.entries = journal.length / 2;
    this.earlier = this.entries > 1 ? journal.slice(0, -2) : undefined;
    this.latestAt = journal.at(-2) ?? 0;
    this.latestAmount = journal.at(-1) ?? 0;
  }

  /** In a full journal the amount joins the latest entry, which then counts as made at the later stamp. */
  add(stamp: number, amount: number): void {
    if (this.entries < MOST_ENTRIES) {
      if (this.entries++ > 0) {
        this.earlier ??= [];
        this.earlier.push(this.latestAt, this.latestAmount);
      }
      this.latestAt = this.latestAmount = 0;
    }
    this.latestAt = Math.max(this.latestAt, stamp);
    this.latestAmount += amount;
    this.unacked += amount;
    this.unsent += amount;
    this.dirty = true;
  }

  addAll(journal: Journal): void {
    for (let at = 0; at < journal.length; at += 2) this.add(journal[at] as number, journal[at + 1] as number);
  }

  dropUnsent(until: number = Infinity): void {
    const journal = madeAfter(this.journal, until);
    const kept = sumOf(journal);
    this.journal = journal;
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
