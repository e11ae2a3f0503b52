import type { Key } from '../kernel/keys.js';

/** One key in one period. The table holds what the fleet is known to have, plus `owed`. */
export class Account {
  readonly id: string;
  readonly name: string;
  // The key lies in the account itself, which saves each request two cache misses.
  private readonly a: number;
  private readonly b: number;
  private readonly c: number;
  private readonly d: number;
  readonly period: number;
  /** Counted here and not confirmed. Negative after refunds. */
  owed = 0;
  /** The part of `owed` that is in no change yet. */
  unsent = 0;
  /** Waits to be turned into a change. */
  dirty = false;
  /** The next change first sets the fleet's count to 0. */
  wipe = false;
  /** Changes that are on their way, or promised. */
  open = 0;
  /** The key's highest count up to the limit. 0 for a key that was already over. */
  urgency = 0;
  /** Where among the ledger's shortcuts it may be. */
  shortcut = 0;

  constructor(id: string, name: string, key: Key, period: number) {
    this.id = id;
    this.name = name;
    [this.a, this.b, this.c, this.d] = key;
    this.period = period;
  }

  get key(): Key {
    return [this.a, this.b, this.c, this.d];
  }

  isFor(key: Key, period: number): boolean {
    return this.c === key[2] && this.d === key[3] && this.a === key[0] && this.b === key[1] && this.period === period;
  }
}

export interface Change {
  readonly account: Account;
  readonly delta: number;
  /** What the fleet had before, as far as this member knows. It restores a store that has lost its data. */
  readonly floor: number;
  readonly wipe: boolean;
  readonly since: number;
  /** The part of `delta` that the table already has. */
  owed: number;
}
