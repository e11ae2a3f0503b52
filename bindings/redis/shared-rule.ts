// One rule's part in a fleet: its ledger, its shards, and what other members should hear.
import type { Clock } from '../../engine/decide/clock.js';
import type { Account, Change } from '../../engine/fleet/account.js';
import type { Total } from '../../engine/fleet/counts.js';
import { Ledger } from '../../engine/fleet/ledger.js';
import { isWhole } from '../../engine/fleet/names.js';
import type { Rule } from '../../engine/policy/rule.js';
import { keyGroup, ruleId, shardOf } from './layout.js';
import type { News } from './news.js';
import type { FleetSettings } from './options.js';
import { type Claim, Shard, type ShardContext } from './shard.js';
import type { Store } from './store.js';

/** Why a rule cannot be shared in the way asked for, or undefined if it can. */
export function obstacle({ settings: { by, shape } }: Rule, exact: boolean): string | undefined {
  if (shape.kind === 'concurrency') return 'it limits concurrency';
  if (by === 'connection') return 'a connection belongs to one process';
  if (shape.kind === 'slots' || (shape.kind === 'first-hit' && exact)) return undefined;
  return `algorithm '${shape.kind}' ${shape.kind === 'first-hit' ? 'is shared only if the rule is in exact' : "is not shared, unlike 'slots'"}`;
}

export class SharedRule implements ShardContext {
  readonly id: string;
  readonly exact: boolean;
  readonly ledger: Ledger;
  readonly store: Store;
  readonly clock: Clock;
  /** Redis's count of the request being decided, or the attempt to get it. */
  claim: Claim | undefined = undefined;
  private readonly news: News;
  private readonly shards: Shard[];

  constructor(rule: Rule, settings: FleetSettings, clock: Clock, store: Store, news: News) {
    const { prefix, shards, exact, maxPending } = settings;
    this.id = ruleId(rule);
    this.exact = exact.includes(rule.name);
    this.ledger = new Ledger(rule, clock, maxPending);
    this.store = store;
    this.clock = clock;
    this.news = news;
    this.shards = Array.from(
      { length: shards },
      (_, shard) => new Shard(keyGroup(prefix, `${this.id}:${shard}/${shards}`), this),
    );
  }

  send(account: Account, claim?: Claim): void {
    this.shards[shardOf(account.name, this.shards.length)]?.add(account, claim);
  }

  /** Sends up to `most` accounts. Resolves to whether Redis has confirmed them. */
  async exchange(most: number, insist: boolean): Promise<boolean> {
    for (const account of this.ledger.due(most)) this.send(account);
    return (await Promise.all(this.shards.map((shard) => shard.drain(insist)))).every(Boolean);
  }

  retire(): void {
    for (const shard of this.shards) shard.retire();
  }

  confirmed({ account: { name }, delta, floor, wipe }: Change, total: Total, count: number): void {
    const { counter } = this.ledger.rule;
    const { limit } = counter.shape;
    if (!isWhole(name) || (counter.shape.kind !== 'slots' && !total.lowered)) return;
    const crossed = count >= limit !== count - delta >= limit;
    // A floor or carry-over can put a key over the limit without any change taking it across.
    const foundOver = count >= limit && floor < limit && total.count - delta <= floor;
    this.news.add(this.id, name, total, wipe || crossed || foundOver);
  }
}
