// One rule's part in a fleet: its pending counts, its shards, its blocks, and what other members should hear.
import type { Call } from '../decide/call.js';
import type { CheckResult } from '../kernel/frame.js';
import type { Key } from '../kernel/keys.js';
import type { Rule, RuleRef } from '../policy/rule.js';
import type { Claim } from './claim.js';
import type { FleetContext } from './context.js';
import { isWhole, keyNamed, nameKey, ruleId, shardOf } from './names.js';
import { PendingCounts } from './pending-counts.js';
import type { Change, PendingDelta } from './pending-delta.js';
import { Replica } from './replica.js';
import { Shard, type ShardOwner } from './shard.js';
import { SharedBlocks } from './shared-blocks.js';
import type { CountReply, CountTable } from './store.js';

/** Why a rule cannot be shared in the way asked for, or undefined if it can. */
export function obstacle({ settings: { by, shape } }: Rule, exact: boolean): string | undefined {
  if (shape.kind === 'concurrency') return 'it limits concurrency';
  if (by === 'connection') return 'a connection belongs to one process';
  const needsExact = shape.kind === 'first-hit' || shape.kind === 'gcra';
  if (shape.kind === 'slots' || (needsExact && exact)) return undefined;
  return `algorithm '${shape.kind}' ${needsExact ? 'is shared only if the rule is in exact' : "is not shared, unlike 'slots'"}`;
}

export class SharedRule implements ShardOwner {
  readonly id: string;
  readonly exact: boolean;
  readonly pendings: PendingCounts;
  readonly replica: Replica;
  readonly blocks: SharedBlocks | undefined;
  /** Outlives `configure` for as long as the rule's counts do. */
  ref: RuleRef;
  private readonly context: FleetContext;
  private readonly shards: Shard[];

  constructor(rule: Rule, context: FleetContext) {
    this.id = ruleId(rule);
    this.exact = context.settings.exact.includes(rule.name);
    this.pendings = new PendingCounts(rule, context);
    this.replica = new Replica(this.pendings, context);
    this.ref = rule.ref;
    this.context = context;
    this.blocks = rule.counter.blocks && new SharedBlocks(this, context);
    // One script reads a key's block and changes its count, so the two must be on one node.
    const length = this.blocks ? 1 : context.settings.shards;
    this.shards = Array.from({ length }, (_, index) => new Shard(index, this, context));
  }

  get rule(): Rule {
    return this.pendings.rule;
  }

  /** Goes on under a rule with the same id. */
  follow(rule: Rule): void {
    this.ref = rule.ref;
    this.pendings.follow(rule);
    this.blocks?.follow();
  }

  restored(): void {
    this.pendings.rekey();
    for (const entry of this.blocks?.log.entries.values() ?? []) entry.target = undefined;
    this.replica.doubtAll();
    this.resync();
  }

  /** Sends the counts of the keys that `source` has lately used, and so fetches them too. */
  resync(source: SharedRule = this): void {
    for (const { name, period } of source.replica.keys())
      if (isWhole(name)) this.pendings.refresh(keyNamed(this.rule, name), name, period);
  }

  tableOf(shard: number): CountTable {
    const { kind, window, parameter, carry, capacity } = this.rule.counter.shape;
    const { length: shards } = this.shards;
    return {
      ruleId: this.id,
      shard,
      shards,
      kind,
      window,
      slots: kind === 'slots' ? parameter : 1,
      carry,
      span: this.pendings.counts.span,
      // Keys do not fall evenly on the shards.
      capacity: Math.ceil((1.25 * capacity) / shards) + 32,
      hasBlocks: this.blocks !== undefined,
    };
  }

  private send(pending: PendingDelta, claim?: Claim): void {
    this.shards[shardOf(pending.name, this.shards.length)]?.add(pending, claim);
  }

  /** The client's next request may reach another member at once. */
  private sendNow(pending: PendingDelta | undefined): void {
    if (pending && this.exact) this.send(pending);
  }

  private nameOf({ client, path, details }: Call): string {
    return nameKey(this.rule, this.rule.counter.kernel.identify(client), path, details);
  }

  /** Has the store count a request, or with `adds` false only give its count. */
  claim({ key, cost, limit, allowance }: CheckResult, call: Call, adds: boolean, done: () => void): Claim {
    const { pendings } = this;
    const { unit } = pendings.counts;
    const name = this.nameOf(call);
    const amount = adds ? cost * unit : 0;
    const ceiling = this.rule.counter.shape.counts === 'admitted' ? allowance * unit : -1;
    const claim = {
      key,
      name,
      amount,
      ceiling,
      change: undefined,
      reply: undefined,
      done,
      isCounted: false,
      isDecided: false,
    };
    const pending = pendings.open(key, name, pendings.counts.periodAt(call.clock.time));
    pending.limit = limit;
    pending.allowance = allowance;
    this.send(pending, claim);
    return claim;
  }

  /** Follows what the rule said of a request. Returns the name for a later refund. */
  checked(result: CheckResult, call: Call, claim: Claim | undefined): string | undefined {
    let name: string | undefined;
    if (claim?.change && !claim.isDecided) {
      claim.isCounted = result.counted;
      name = claim.name;
    } else if (result.counted || (result.over && !this.blocks?.isBlocked(result.key)))
      name = this.pendings.note(result, call);
    if (result.blockStarted) this.blocks?.started(result.key, this.nameOf(call));
    return name;
  }

  /** The claim's request has its decision. */
  settle(claim: Claim): void {
    const { change, reply, isCounted } = claim;
    claim.isDecided = true;
    if (reply) this.correct(claim, reply);
    else if (change && isCounted && change.pending.period === this.periodNow()) {
      change.unacked = change.delta;
      change.pending.unacked += change.delta;
    }
  }

  /** Makes up for a request that the store has counted and the rule has not, or the reverse. */
  private correct({ key, name, amount, isCounted, change }: Claim, { total, outcome }: CountReply): void {
    const missing = (+isCounted - +(outcome === 'added')) * amount;
    if (missing === 0 || !change || (outcome !== 'added' && outcome !== 'full') || this.blocks?.isBlocked(key)) return;
    const { counts } = this.pendings;
    const pending = this.pendings.open(key, name, total.period);
    pending.limit = change.limit;
    pending.add(this.context.stamps.next(), missing);
    const count = counts.read(key, total.period, change.limit) + missing;
    counts.write(key, total.period, Math.max(count, 0), counts.since(key));
    this.send(pending);
  }

  confirm(change: Change, reply: CountReply, claim: Claim | undefined): void {
    this.replica.confirm(change, reply);
    if (reply.outcome === 'blocked') this.blocks?.enforce(change.pending.key, change.name);
    else this.publish(change, reply);
    if (!claim) return;
    claim.reply = reply;
    if (claim.isDecided) this.correct(claim, reply);
  }

  private publish({ pending, name, delta, floor, isReset }: Change, { total, outcome }: CountReply): void {
    if (!isWhole(name)) return;
    const { counts } = this.pendings;
    const added = outcome === 'added' ? delta : 0;
    const count =
      counts.span === 1
        ? total.count
        : this.rule.counter.measure(pending.key, this.context.port.clock.time).count - pending.unacked;
    // Above this, a request of cost 1 is refused.
    const room = (pending.allowance - 1) * counts.unit;
    // A floor or carry-over can put a key over the limit without any change taking it across.
    const hasCrossed = count > room && (count - added <= room || (floor <= room && total.count - added <= floor));
    this.context.updates.add([this.id, name, total], isReset || added < 0 ? 'lowered' : hasCrossed ? 'full' : 'other');
  }

  refund(result: CheckResult, name: string, countedAt: number): void {
    this.sendNow(this.pendings.refund(result, name, countedAt));
  }

  private periodNow(): number {
    return this.pendings.counts.periodAt(this.context.port.clock.time);
  }

  private periods(): number[] {
    return Array.from({ length: this.pendings.counts.span }, (_, age) => this.periodNow() - age);
  }

  /** Sets the key's count to zero for the whole fleet, now or as of `stamp`. */
  resetCount(key: Key, name: string, stamp?: number): void {
    for (const period of this.periods()) this.sendNow(this.replica.reset(key, name, period, stamp));
  }

  /** Drops what this member has counted of a key that is now blocked. */
  disown(name: string): void {
    for (const period of this.periods()) this.replica.disown(name, period);
  }

  reset(key: Key, name: string): void {
    this.blocks?.lift(name);
    this.resetCount(key, name);
  }

  /** Resets every key that this member knows of. */
  resetAll(): void {
    this.blocks?.liftAll();
    const { time, offset } = this.context.port.clock;
    if (Number.isFinite(time)) this.replica.clearedAt = time - offset;
    this.replica.early.takeAll();
    for (const { name, period } of this.replica.keys())
      this.sendNow(this.replica.reset(keyNamed(this.rule, name), name, period));
  }

  /** Sends up to `most` keys. Resolves to whether the store has confirmed them. */
  async exchange(most: number, insist: boolean): Promise<boolean> {
    // Blocks go first, because the store counts nothing for a key that it takes to be blocked.
    const hasBlocks = !this.blocks || (await this.blocks.log.exchange(insist));
    this.replica.hasResends = false;
    for (const pending of this.pendings.due(most)) this.send(pending);
    return (await Promise.all(this.shards.map((shard) => shard.drain(insist)))).every(Boolean) && hasBlocks;
  }

  retire(): void {
    for (const shard of this.shards) shard.retire();
    this.blocks?.log.retire();
  }
}
