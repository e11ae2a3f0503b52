// Carries one shard's changes to the store in batches, each exactly once.
import type { Claim } from './claim.js';
import type { FleetContext } from './context.js';
import type { PendingCounts } from './pending-counts.js';
import type { Change, PendingDelta } from './pending-delta.js';
import type { Replica } from './replica.js';
import type { CountBatch, CountReply, CountTable } from './store.js';

/** Batches on their way at once. Further requests gather and go together. */
const LANES = 2;
/** Keeps one script short: the store does nothing else meanwhile. */
const MOST_CHANGES = 500;
const MOST_READS = 8000;

interface Batch extends CountBatch {
  readonly changes: Change[];
  readonly claims: (Claim | undefined)[];
}

export interface ShardOwner {
  readonly pendings: PendingCounts;
  readonly replica: Replica;
  tableOf(shard: number): CountTable;
  confirm(change: Change, reply: CountReply, claim: Claim | undefined): void;
}

export class Shard {
  private readonly index: number;
  private readonly owner: ShardOwner;
  private readonly context: FleetContext;
  private readonly freeLanes: number[] = Array.from({ length: LANES }, (_, lane) => lane);
  /** Without a claim, an item stands for whatever its key has unsent. */
  private waiting: [PendingDelta, Claim?][] = [];
  /** They keep their lanes, and nothing new is sent until they are through. */
  private readonly failed: Batch[] = [];
  private readonly sending: Set<Promise<void>> = new Set();
  private retrying = false;
  private scheduled = false;
  private retired = false;

  constructor(index: number, owner: ShardOwner, context: FleetContext) {
    this.index = index;
    this.owner = owner;
    this.context = context;
  }

  /** Sends when the current turn is over, so that what arrives together goes together. */
  add(pending: PendingDelta, claim?: Claim): void {
    pending.queued++;
    this.waiting.push([pending, claim]);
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
    this.context.link.forget(this);
  }

  private pump(insist = false): void {
    const [oldest] = this.failed;
    if (this.retired) this.turnAway();
    else if (!oldest) while (this.waiting.length > 0 && this.freeLanes.length > 0) this.send(this.nextBatch());
    else if (this.retrying) return;
    else if (insist || this.context.link.admits(this)) this.send(oldest);
    else this.turnAway();
  }

  /** What is unsent stays pending, and claims are decided locally. */
  private turnAway(onlyClaims = false): void {
    const { waiting } = this;
    this.waiting = onlyClaims ? waiting.filter(([, claim]) => !claim) : [];
    for (const [pending, claim] of waiting) {
      if (onlyClaims && !claim) continue;
      this.release(pending);
      claim?.done?.();
    }
  }

  private release(pending: PendingDelta): void {
    pending.queued--;
    this.owner.pendings.close(pending);
  }

  private nextBatch(): Batch | undefined {
    const { replica } = this.owner;
    const table = this.owner.tableOf(this.index);
    const most = Math.min(MOST_CHANGES, Math.ceil(MOST_READS / table.span));
    const changes: Change[] = [];
    const claims: (Claim | undefined)[] = [];
    const period = this.waiting[0]?.[0].period ?? 0;
    this.waiting = this.waiting.filter(([pending, claim]) => {
      if (pending.period !== period || changes.length >= most) return true;
      if (pending.dirty) changes.push(replica.take(pending));
      if (claim?.done) {
        claim.change = replica.charge(pending, claim.amount, claim.ceiling);
        claims[changes.push(claim.change) - 1] = claim;
      }
      this.release(pending);
      return false;
    });
    if (changes.length === 0) return undefined;
    const { link, port } = this.context;
    // After `clear` the clock has no time.
    const time = Number.isFinite(port.clock.time) ? port.clock.time - port.clock.offset : this.owner.replica.clearedAt;
    return {
      table,
      lane: this.freeLanes.pop() as number,
      number: link.nextBatchNumber(),
      period,
      time,
      changes,
      claims,
    };
  }

  private send(batch: Batch | undefined): void {
    if (!batch) return;
    const { link } = this.context;
    const isRetry = batch === this.failed[0];
    this.retrying ||= isRetry;
    if (isRetry) for (const change of batch.changes) change.isAwaited = false;
    const sent = link
      .run(this, (store) => store.count(batch))
      .then((replies) => {
        this.sending.delete(sent);
        if (isRetry) this.retrying = false;
        if (replies && isRetry) this.failed.shift();
        if (!replies && !isRetry) this.failed.push(batch);
        if (this.retired) link.forget(this);
        else if (replies) this.confirm(batch, replies);
        for (const claim of batch.claims) claim?.done?.();
        if (replies) this.pump();
        else this.turnAway();
      });
    this.sending.add(sent);
  }

  private confirm({ lane, changes, claims }: Batch, replies: CountReply[]): void {
    this.freeLanes.push(lane);
    for (const [at, change] of changes.entries()) this.owner.confirm(change, replies[at] as CountReply, claims[at]);
  }
}
