// Weighs one request against the lists, the bans and every rule that applies.
import type { Clock } from './decide/clock.js';
import {
  admission,
  type Decision,
  type Draft,
  MAX_COUNT,
  type RequestDetails,
  refusal,
  unlimited,
} from './decide/decision.js';
import { PRIORITIES, type Queue } from './decide/queue.js';
import { NEWLY_OVER, WITHIN } from './kernel/counter.js';
import { ALLOW_LISTED, BANNED, compact, DENY_LISTED } from './kernel/kernel.js';
import { show } from './options/checks.js';
import type { Policy } from './policy/policy.js';
import { asLabel, DOES_NOT_APPLY, type Rule } from './policy/rule.js';
import { Receipt, Stapled } from './receipt.js';
import type { Events } from './reports/events.js';
import type { Tap } from './tap.js';

export class Totals {
  allowed = 0;
  refused = 0;
  wouldRefuse = 0;
  denied = 0;
  banned = 0;
  noAddress = 0;
  servedLate = 0;
}

/** What a limiter keeps from one policy to the next, and its current policy. */
interface Context {
  readonly policy: Policy;
  readonly events: Events;
  readonly totals: Totals;
  readonly queue: Queue;
  readonly load: number | undefined;
  readonly connections: number;
  readonly inFlight: number;
  readonly tap: Tap | undefined;
}

export class Weighing {
  /** The first `matchCount` of these apply to the request being decided. */
  readonly matched: Rule[] = [];
  private matchCount = 0;
  private readonly context: Context;
  private readonly policy: Policy;

  constructor(context: Context) {
    this.context = context;
    this.policy = context.policy;
  }

  /** Finds the rules that apply, and notes on each what the request would cost. */
  match(path: string, request: RequestDetails | undefined): number {
    const { rules, matcher } = this.policy;
    const method = request?.method;
    const cost = request?.cost === undefined ? -1 : this.checkedCost(request.cost);
    const load = request?.load ?? this.context.load ?? (this.context.connections || this.context.inFlight);
    const busyness = typeof load === 'number' ? load : 0;
    matcher.match(path, request?.rewrittenPath);
    let count = 0;
    for (let index = 0; index < rules.length; index++) {
      const rule = rules[index] as Rule;
      rule.cost = request?.rules?.includes(rule.name) === false ? DOES_NOT_APPLY : rule.costOf(method, cost, busyness);
      if (rule.cost !== DOES_NOT_APPLY) this.matched[count++] = rule;
    }
    this.matchCount = count;
    return count;
  }

  private checkedCost(cost: unknown): number {
    if (typeof cost === 'number' && cost >= 0) return Math.min(Math.ceil(cost), MAX_COUNT) | 0;
    this.context.events.warnOnce('bad-cost', `cost was ${show(cost)}, so it was ignored. Pass a number, 0 or more.`);
    return -1;
  }

  weigh(client: string, path: string, request: RequestDetails | undefined, clock: Clock, looking: boolean): Draft {
    this.match(path, request);
    return this.weighMatched(client, path, request, clock, looking);
  }

  /** `weigh`, where `match` has just been called. */
  weighMatched(
    client: string,
    path: string,
    request: RequestDetails | undefined,
    clock: Clock,
    looking: boolean,
  ): Draft {
    const standing = this.policy.screen(client, clock.time);
    if (standing === ALLOW_LISTED) return unlimited('allow-list');
    if (standing === DENY_LISTED) {
      if (!looking) this.context.totals.denied++;
      return refusal('deny-list', null, 403, 0, 0, 0, 0, 0);
    }

    const count = this.matchCount;
    const { tap } = this.context;
    const uncounted = looking || standing === BANNED;
    let decider: Rule | undefined;
    let watcher: Rule | undefined;
    let needsReceipt = false;
    for (let index = 0; index < count; index++) {
      const rule = this.matched[index] as Rule;
      rule.judge(client, path, request, rule.cost, clock.time, uncounted);
      if (tap && !rule.looked) rule.sharedName = tap.counted(rule, client, path, request);
      needsReceipt ||= rule.takesClaims;
      if (rule.dormant) continue;
      if (rule.enforce) decider = decider && outranks(decider, rule) ? decider : rule;
      else watcher = watcher && outranks(watcher, rule) ? watcher : rule;
    }

    if (standing === BANNED) return this.refuseBanned(clock, looking);
    if (decider && decider.verdict !== WITHIN) return this.refuse(decider, client, request, clock, looking);
    if (!looking) this.record(client, clock);
    const shown = watcher && (watcher.verdict !== WITHIN || !decider) ? watcher : decider;
    const decision = shown
      ? admission('within-limit', shown.name, shown.limit, shown.count, shown.remaining, shown.resetMs + clock.lag)
      : unlimited('no-rule');
    if (shown && shown.verdict !== WITHIN) {
      decision.exceeded = true;
      decision.reason = shown.reason;
    }
    if (needsReceipt && !looking) this.staple(decision, clock.time, true);
    return decision;
  }

  /** Keeps each matching rule's tally, and tells of blocks that have begun. */
  private record(client: string, clock: Clock): void {
    const enforced = this.policy.settings.enforce;
    for (let index = 0; index < this.matchCount; index++) {
      const rule = this.matched[index] as Rule;
      if (rule.verdict === WITHIN) rule.tally.allowed++;
      else if (enforced && rule.enforce) rule.tally.refused++;
      else rule.tally.wouldRefuse++;
      if (rule.verdict === NEWLY_OVER && this.context.events.wanted) this.announce(rule, client, clock);
    }
  }

  private announce(rule: Rule, client: string, clock: Clock): void {
    this.context.events.add({
      type: 'block',
      time: clock.time - clock.offset,
      client: asLabel(this.policy.bans.nameOf(client)),
      rule: rule.name,
      enforced: this.policy.settings.enforce && rule.enforce,
      count: rule.count,
      limit: rule.limit,
      retryAfterMs: rule.waitMs,
    });
  }

  /** Completes a refusal by a plain rule, whose figures are still in the kernel. */
  refuseAlone(rule: Rule, verdict: number, client: string, request: RequestDetails | undefined, clock: Clock): Draft {
    rule.verdict = verdict;
    rule.cost = 1;
    rule.looked = false;
    rule.takeResult();
    this.matched[0] = rule;
    this.matchCount = 1;
    return this.refuse(rule, client, request, clock, false);
  }

  private refuse(
    decider: Rule,
    client: string,
    request: RequestDetails | undefined,
    clock: Clock,
    looking: boolean,
  ): Draft {
    const { bans, settings } = this.policy;
    const { time, lag } = clock;
    let canWait = !looking && settings.enforce;
    let struck = false;
    if (!looking) this.record(client, clock);
    for (let index = 0; index < this.matchCount; index++) {
      const rule = this.matched[index] as Rule;
      if (rule.verdict === WITHIN) {
        // Under gcra a request counts only if it passes, whichever rule stops it.
        if (rule.counter.shape.kind === 'gcra' && !rule.looked) rule.counter.refund(rule.cost, time, time);
      } else if (rule.enforce) {
        canWait &&= rule.settings.wait;
        if (!looking && rule.strikeEvent !== undefined) {
          bans.strike(client, rule.strikeEvent, 1, clock);
          struck = true;
        }
      }
    }

    const ban = struck ? bans.running(time) : undefined;
    const wait =
      ban || this.matchCount > 1
        ? this.waitFor(Math.max(time + decider.waitMs, ban?.until ?? time), time)
        : decider.waitMs;
    const { reason, name, limit, count, remaining, resetMs } = decider;
    const decision = refusal(reason, name, decider.settings.status, limit, count, remaining, resetMs + lag, wait + lag);
    if (canWait && !ban && this.context.queue.hasRoom) {
      decision.canWait = true;
      const given = PRIORITIES.find((priority) => priority === request?.priority);
      this.staple(decision, time, false).waitAs =
        given ?? (request?.key ? 'session' : client.trim() ? 'address' : 'unidentified');
    }
    return decision;
  }

  private refuseBanned(clock: Clock, looking: boolean): Draft {
    const { time, lag } = clock;
    const { until, tier, status } = this.policy.bans.running(time) as { until: number; tier: string; status: number };
    if (!looking) this.context.totals.banned++;
    return refusal('ban', tier, status, 0, 0, 0, compact(until - time + lag), this.waitFor(until, time) + lag);
  }

  /**
   * The wait until every matching rule would let the request in, at `from` or later. One pass is not
   * enough: a rule that is content now can object later, when its count carries over.
   */
  private waitFor(from: number, time: number): number {
    let at = from;
    for (let index = 0, content = 0; content < this.matchCount; index = (index + 1) % this.matchCount) {
      const rule = this.matched[index] as Rule;
      const earliest = rule.enforce ? rule.counter.earliest(rule.cost, at, rule.looked) : at;
      content = earliest > at ? 1 : content + 1;
      at = Math.max(at, earliest);
    }
    return compact(at - time);
  }

  /** Notes on the decision what it may give back, and takes its places if it is admitted. */
  private staple(decision: Decision, time: number, admitted: boolean): Receipt {
    const receipt = new Receipt(this.context, time);
    for (let index = 0; index < this.matchCount; index++) {
      const rule = this.matched[index] as Rule;
      if (!rule.takesClaims) continue;
      const claim = {
        lineage: rule.lineage,
        key: rule.counter.key,
        sharedName: rule.sharedName,
        cost: rule.cost,
        binding: rule.enforce && !rule.dormant,
      };
      if (rule.holdsPlaces) {
        if (rule.verdict === WITHIN && (!admitted || rule.counter.takePlace())) receipt.places.push(claim);
      } else if (!rule.looked && (rule.counter.shape.kind !== 'gcra' || (admitted && rule.verdict === WITHIN))) {
        receipt.refundable.push(claim);
      }
    }
    new Stapled(decision, receipt);
    return receipt;
  }
}

/** The refusal with the longest wait decides, else the rule with the least remaining. The earlier rule wins a tie. */
function outranks(earlier: Rule, later: Rule): boolean {
  if (earlier.verdict === WITHIN) return later.verdict === WITHIN && earlier.remaining <= later.remaining;
  return later.verdict === WITHIN || earlier.waitMs >= later.waitMs;
}
