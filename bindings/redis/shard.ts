// Carries one shard's changes to Redis in batches, each exactly once.
import type { Clock } from '../../engine/decide/clock.js';
import type { Account, Change } from '../../engine/fleet/account.js';
import type { Total } from '../../engine/fleet/counts.js';
import type { Ledger } from '../../engine/fleet/ledger.js';
import { type Call, callFor } from './batches.js';
import type { Store } from './store.js';

/** Batches on their way at once. Further requests gather and go together. */
const LANES = 2;
/** Keeps one script short: Redis does nothing else meanwhile. */
const MOST_CHANGES = 500;
const MOST_READS = 8000;

/** A request that waits to be counted in Redis. */
export interface Claim {
  readonly account: Account;
  readonly cost: number;
  /** Set once it is in a batch. From then on Redis counts it, sooner or later. */
  change: Change | undefined;
  total: Total | undefined;
  /** Called with the total set, or after a failure. Undefined when the request has stopped waiting. */
  done: (() => void) | undefined;
}

interface Batch {
  readonly lane: number;
  readonly call: Call;
  readonly changes: Change[];
  readonly claims: (Claim | undefined)[];
}

export interface ShardContext {
  readonly ledger: Ledger;
  readonly store: Store;
  readonly clock: Clock;
  /** `count` includes carry-over. */
  confirmed(change: Change, total: Total, count: number): void;
}

export class Shard {
  private readonly group: string;
  private readonly context: ShardContext;
  private readonly freeLanes: number[] = Array.from({ length: LANES }, (_, lane) => lane);
  /** An account alone stands for whatever it has unsent. */
  private waiting: [Account, Claim?][] = [];
  /** They keep their lanes, and nothing new is sent until they are through. */
  private readonly failed: Batch[] = [];
  private readonly sending: Set<Promise<void>> = new Set();
  private retrying = false;
  private scheduled = false;
  private retired = false;

  constructor(group: string, context: ShardContext) {
    this.group = group;
    this.context = context;
  }

  /** Sends when the current turn is over, so that what arrives together goes together. */
  add(account: Account, claim?: Claim): void {
    account.open++;
    this.waiting.push([account, claim]);
    if (this.scheduled) return;
    this.scheduled = true;
    queueMicrotask(() => {
      this.scheduled = false;
      // In an outage, only a request that starts a retry may wait for it.
      if (this.retrying) this.turnAway(true);
      else this.pump();
    });
  }

  /** Resolves when all that was added is confirmed (true), or has failed. `insist` retries however things stand. */
  async drain(insist: boolean): Promise<boolean> {
    this.pump(insist);
    // Requests that keep coming must not hold this up for ever.
    for (let rounds = this.waiting.length + LANES + 1; rounds > 0 && this.sending.size > 0; rounds--) {
      await Promise.all(this.sending);
    }
    return this.failed.length === 0;
  }

  retire(): void {
    this.retired = true;
    this.turnAway();
    this.context.store.forget(this);
  }

  private pump(insist = false): void {
    const [oldest] = this.failed;
    if (this.retired) this.turnAway();
    else if (!oldest) while (this.waiting.length > 0 && this.freeLanes.length > 0) this.send(this.nextBatch());
    else if (this.retrying) return;
    else if (insist || this.context.store.admits(this)) this.send(oldest);
    else this.turnAway();
  }

  /** Accounts stay dirty in the ledger, and claims are decided locally. */
  private turnAway(onlyClaims = false): void {
    const { waiting } = this;
    this.waiting = onlyClaims ? waiting.filter(([, claim]) => !claim) : [];
    for (const [account, claim] of waiting) {
      if (onlyClaims && !claim) continue;
      this.release(account);
      claim?.done?.();
    }
  }

  private release(account: Account): void {
    account.open--;
    this.context.ledger.close(account);
  }

  private nextBatch(): Batch | undefined {
    const { ledger, store, clock } = this.context;
    const { span } = ledger.counts;
    const most = Math.min(MOST_CHANGES, Math.ceil(MOST_READS / span));
    const changes: Change[] = [];
    const claims: (Claim | undefined)[] = [];
    const period = this.waiting[0]?.[0].period;
    this.waiting = this.waiting.filter(([account, claim]) => {
      if (account.period !== period || changes.length >= most) return true;
      if (account.dirty) changes.push(ledger.take(account));
      if (claim?.done) {
        claim.change = ledger.charge(account, claim.cost);
        claims[changes.push(claim.change) - 1] = claim;
      }
      this.release(account);
      return false;
    });
    if (changes.length === 0) return undefined;
    const lane = this.freeLanes.pop() as number;
    const call = callFor(ledger.rule, changes, {
      group: this.group,
      lane: `${store.member}.${lane}`,
      number: store.nextBatchNumber(),
      time: clock.time - clock.offset,
      span,
    });
    return { lane, call, changes, claims };
  }

  private send(batch: Batch | undefined): void {
    if (!batch) return;
    const { script, keys, args, read } = batch.call;
    const isRetry = batch === this.failed[0];
    this.retrying ||= isRetry;
    const sent = this.context.store.run(this, script, keys, args, read).then((totals) => {
      this.sending.delete(sent);
      if (isRetry) this.retrying = false;
      if (totals && isRetry) this.failed.shift();
      if (!totals && !isRetry) this.failed.push(batch);
      if (this.retired) this.context.store.forget(this);
      else if (totals) this.confirm(batch, totals);
      for (const claim of batch.claims) claim?.done?.();
      if (totals) this.pump();
      else this.turnAway();
    });
    this.sending.add(sent);
  }

  private confirm({ lane, changes, claims }: Batch, totals: Total[]): void {
    const { context } = this;
    this.freeLanes.push(lane);
    changes.forEach((change, index) => {
      const [total, claim] = [totals[index] as Total, claims[index]];
      if (claim) claim.total = total;
      context.confirmed(change, total, context.ledger.confirm(change, total));
    });
  }
}
