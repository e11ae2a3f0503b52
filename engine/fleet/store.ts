// What a fleet needs of the store that its members share. bindings/redis provides it.
//
// A stamp is a moment in microseconds on the store's clock. Stamps order changes; they never decide a request.
import type { TermChange } from './term-history.js';

/** Stored data outlives its use by this much, for members whose clocks are behind. */
export const GRACE_MS = 30_000;

export interface FleetSettings {
  readonly exact: readonly string[];
  readonly local: readonly string[];
  readonly interval: number;
  readonly timeout: number;
  readonly whenDown: 'local' | 'refuse';
  readonly maxBatch: number;
  readonly maxPending: number;
  readonly shards: number;
  /** False if the user left the fleet its default name. */
  readonly isNamed: boolean;
}

/** What a fleet has counted for one key. Members pass it to each other as JSON, so the names are part of the layout. */
export interface Total {
  /** The number of the slot. Always 0 under the other algorithms, where a key has one count at a time. */
  readonly period: number;
  /** The rule's first slot, on which carry-over depends; when the window opened; or when the bucket was last drained. */
  readonly since: number;
  /** Under `gcra`, the bucket's debt. */
  readonly count: number;
  /** The counts of the slots before, latest first, if the rule carries them over. */
  readonly earlier: readonly number[];
  /** 0 while the counts have only risen, and otherwise the stamp of this reading. */
  readonly lowered: number;
  /** The stamp of the key's latest reset, or 0. Members of release 0.1 send neither this nor `refunded`. */
  readonly resetAt?: number;
  /** How much has been given back since. `count + refunded` only grows. Under `gcra`, the stamp of the latest change. */
  readonly refunded?: number;
}

export interface CountChange {
  readonly name: string;
  readonly delta: number;
  /** The stamp of the oldest request in `delta`. */
  readonly madeAt: number;
  /** Its request is waiting for the answer, so it counts as later than a reset of the same second. */
  readonly isAwaited: boolean;
  /** Unless it is -1, the store adds `delta` only if the count then stays within it. */
  readonly ceiling: number;
  /** The limit at which a bucket drains. */
  readonly limit: number;
  /** This change brings the reset at `resetAt`. */
  readonly isReset: boolean;
  // The rest is what the member knew before, which restores a store that has lost it.
  readonly floor: number;
  readonly since: number;
  readonly resetAt: number;
  readonly refunded: number;
}

/**
 * What became of a change's `delta`. `'outdated'`: some of it was counted before a reset, so none was added.
 * `'repeated'`: the batch had arrived before, and nobody knows whether this change fitted under its ceiling.
 */
export type Outcome = 'added' | 'full' | 'outdated' | 'blocked' | 'repeated';

export interface CountReply {
  readonly total: Required<Total>;
  readonly outcome: Outcome;
}

/** One shard of one rule. */
export interface CountTable {
  readonly ruleId: string;
  readonly shard: number;
  readonly shards: number;
  readonly kind: string;
  readonly window: number;
  readonly slots: number;
  readonly carry: number;
  /** How many slots bear on a decision. */
  readonly span: number;
  /** How many keys the store keeps of it. */
  readonly capacity: number;
  readonly hasBlocks: boolean;
}

/** Sending a batch again changes nothing: its number grows within its lane. */
export interface CountBatch {
  readonly table: CountTable;
  readonly lane: number;
  readonly number: number;
  readonly period: number;
  /** Epoch milliseconds. */
  readonly time: number;
  readonly changes: readonly CountChange[];
}

export type Update = [ruleId: string, name: string, total: Total];

export interface UpdatesRequest {
  /** From the last reply. */
  readonly cursors: readonly string[] | undefined;
  readonly urgent: Update[][];
  readonly recent: Update[][];
}

export interface UpdatesReply {
  readonly cursors: readonly string[];
  /** The other members', oldest first. */
  readonly updates: Update[];
  /** Urgent ones may have been missed. */
  readonly hasGap: boolean;
}

export interface TermsRequest {
  /** The rule whose blocks these are, or undefined for bans. */
  readonly ruleId: string | undefined;
  readonly round: number;
  readonly cursor: string;
  readonly histories: [name: string, changes: readonly TermChange[]][];
  /** For names of which this member knows no term. */
  readonly blindLifts: [name: string, change: TermChange][];
  /** How many names the store keeps. */
  readonly capacity: number;
}

export interface TermsReply {
  readonly stamp: number;
  /** The member's last round as the store had it, and whether it has noted this one. */
  readonly lastRound: number;
  readonly isNoted: boolean;
  readonly cursor: string;
  readonly histories: [name: string, changes: TermChange[]][];
  readonly hasMore: boolean;
}

export interface Greeting {
  /** The commands that the store's user may not run. */
  readonly forbidden: string[];
  /** Whether the last member to join described the same rule otherwise. */
  readonly differs: boolean;
}

/** Each call may reject, or never settle. */
export interface FleetStore {
  /** How many commands it has sent. */
  readonly commands: number;
  greet(rule: { readonly id: string; readonly description: string } | undefined): Promise<Greeting>;
  count(batch: CountBatch): Promise<CountReply[]>;
  exchangeUpdates(request: UpdatesRequest): Promise<UpdatesReply>;
  exchangeTerms(request: TermsRequest): Promise<TermsReply>;
}
