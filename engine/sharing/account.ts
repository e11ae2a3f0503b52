import type { Key } from '../kernel/kernel.js';

/** One key in one period. The table holds what the fleet is known to have, plus `owed`. */
export class Account {
  readonly name: string;
  readonly key: Key;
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
  /** From 0 to 1: how close the key has come to the limit without passing it. */
  urgency = 0;
  /** Where the ledger's shortcut points here. */
  entry = 0;

  constructor(name: string, key: Key, period: number) {
    this.name = name;
    this.key = key;
    this.period = period;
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
