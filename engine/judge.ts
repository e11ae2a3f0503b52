// The per-request path: from a client and a path to a decision.
import { Clock, isTime } from './clock.js';
import {
  admission,
  type Decision,
  type Draft,
  letPass,
  MAX_COUNT,
  type RequestDetails,
  refusal,
  unlimited,
} from './decision.js';
import { Events } from './events.js';
import { NEWLY_OVER, WITHIN } from './kernel/counter.js';
import { ALLOW_LISTED, BANNED, compact, DENY_LISTED } from './kernel/kernel.js';
import { show } from './options/checks.js';
import { Policy } from './policy.js';
import { PRIORITIES, Queue } from './queue.js';
import { Receipt, Stapled } from './receipt.js';
import { asLabel, DOES_NOT_APPLY, type Rule } from './rule.js';

/** Lets a fleet see what is counted and given back. The rule's counter has the request's key selected. */
export interface Tap {
  counted(rule: Rule, client: string, path: string, request: RequestDetails | undefined): void;
  refunded(rule: Rule, cost: number, countedAt: number): void;
}

export class Totals {
  allowed = 0;
  refused = 0;
  wouldRefuse = 0;
  denied = 0;
  banned = 0;
  noAddress = 0;
  servedLate = 0;
}

export const asText = (value: unknown): string =>
  typeof value === 'string' ? value : typeof value === 'number' ? String(value) : '';

export class Judge {
  readonly clock: Clock = new Clock();
  readonly events: Events = new Events();
  readonly totals: Totals = new Totals();
  readonly queue: Queue;
  policy: Policy;
  load: number | undefined;
  private tap: Tap | undefined;
  private plainRule: Rule | undefined;
  /** Many requests arrive in each millisecond, and only the first needs to move the clock. */
  private lastReading = Number.NaN;
  /** The rules that apply to the request being decided. */
  private readonly matched: Rule[] = [];
  private matchCount = 0;

  constructor(options: unknown) {
    this.policy = new Policy(options, this.events);
    this.queue = new Queue(this.policy.settings.queue);
    this.adoptPolicy();
  }

  configure(options: unknown): void {
    const policy = new Policy(options, this.events);
    policy.succeed(this.policy, this.clock.time);
    this.policy = policy;
    this.adoptPolicy();
    this.queue.fillPlaces();
  }

  get tapped(): Tap | undefined {
    return this.tap;
  }

  setTap(tap: Tap | undefined): void {
    this.tap = tap;
    this.adoptPolicy();
  }

  private adoptPolicy(): void {
    const { settings, plainRule } = this.policy;
    this.events.hook = settings.onEvent;
    this.queue.settings = settings.queue;
    this.plainRule = this.tap ? undefined : plainRule;
    // Stale entries would keep the old policy's memory alive.
    this.matched.length = 0;
  }

  /** Moves the clock to `now`, for a call that changes something. */
  advance(now: unknown): Clock {
    const reading = this.reading(now);
    this.lastReading = reading;
    this.clock.advance(reading);
    return this.clock;
  }

  /** The clock as it would be at `now`, for a call that only asks. */
  preview(now: unknown): Clock {
    return this.clock.preview(this.reading(now));
  }

  private reading(now: unknown): number {
    this.policy.kernel.seed();
    if (isTime(now)) return now;
    if (now != null)
      this.events.warnOnce('bad-time', `now was ${show(now)}, so the clock was used. Pass epoch milliseconds.`);
    return Date.now();
  }

  decide(ip: unknown, path: unknown, now: unknown, request: RequestDetails | undefined): Decision {
    const reading = now === undefined ? Date.now() : now;
    if (reading !== this.lastReading) this.advance(reading);
    const rule = this.plainRule;
    if (rule === undefined || typeof ip !== 'string' || request?.cost !== undefined)
      return this.decideInFull(ip, path, request);

    const verdict = rule.counter.screenAndCount(ip, this.clock.time);
    if (verdict !== WITHIN)
      return verdict < 0 ? this.decideInFull(ip, path, request) : this.refusePlainly(rule, verdict, ip, request);
    const { kernel } = rule.counter;
    rule.tally.allowed++;
    this.totals.allowed++;
    return admission(
      'within-limit',
      rule.name,
      rule.limit,
      kernel.count,
      kernel.remaining,
      kernel.resetMs + this.clock.lag,
    );
  }

  private refusePlainly(rule: Rule, verdict: number, client: string, request: RequestDetails | undefined): Decision {
    rule.verdict = verdict;
    rule.cost = 1;
    rule.looked = false;
    rule.takeResult();
    this.matched[0] = rule;
    this.matchCount = 1;
    return this.close(this.refuse(rule, client, request, this.clock, false));
  }

  private decideInFull(ip: unknown, path: unknown, request: RequestDetails | undefined): Decision {
    const client = asText(ip);
    const decision = this.weigh(client, asText(path), request, this.clock, false);
    if (this.policy.kernel.family === 0 && client.trim() === '') {
      this.totals.noAddress++;
      this.events.warnOnce('no-address', 'a request came without a client address. All such requests share one count.');
    }
    return this.close(decision);
  }

  peek(ip: unknown, path: unknown, now: unknown, request: RequestDetails | undefined): Decision {
    return this.applyDryRun(this.weigh(asText(ip), asText(path), request, this.preview(now), true));
  }

  /** Tallies a decision and delivers its events. */
  close(draft: Draft): Decision {
    const decision = this.applyDryRun(draft);
    const { totals } = this;
    if (!decision.allowed) totals.refused++;
    else if (decision.exceeded) totals.wouldRefuse++;
    else totals.allowed++;
    this.events.flush();
    return decision;
  }

  private applyDryRun(decision: Draft): Draft {
    if (!decision.exceeded) return decision;
    const { enforce, mark } = this.policy.settings;
    if (!enforce) letPass(decision);
    if (decision.allowed && mark !== undefined) decision.mark = mark;
    return decision;
  }

  /** Finds the rules that apply, and notes on each what the request would cost. */
  match(path: string, request: RequestDetails | undefined): number {
    const { rules, matcher } = this.policy;
    const method = request?.method;
    const cost = request?.cost === undefined ? -1 : this.checkedCost(request.cost);
    const load = request?.load ?? this.load ?? 0;
    matcher.match(path);
    let count = 0;
    for (let index = 0; index < rules.length; index++) {
      const rule = rules[index] as Rule;
      rule.cost = rule.costOf(method, cost, typeof load === 'number' ? load : 0);
      if (rule.cost !== DOES_NOT_APPLY) this.matched[count++] = rule;
    }
    this.matchCount = count;
    return count;
  }

  private checkedCost(cost: unknown): number {
    if (typeof cost === 'number' && cost >= 0) return Math.min(Math.ceil(cost), MAX_COUNT) | 0;
    this.events.warnOnce('bad-cost', `cost was ${show(cost)}, so it was ignored. Pass a number, 0 or more.`);
    return -1;
  }

  private weigh(
    client: string,
    path: string,
    request: RequestDetails | undefined,
    clock: Clock,
    looking: boolean,
  ): Draft {
    const standing = this.policy.screen(client, clock.time);
    if (standing === ALLOW_LISTED) return unlimited('allow-list');
    if (standing === DENY_LISTED) {
      if (!looking) this.totals.denied++;
      return refusal('deny-list', null, 403, 0, 0, 0, 0, 0);
    }

    const count = this.match(path, request);
    const uncounted = looking || standing === BANNED;
    let decider: Rule | undefined;
    let watcher: Rule | undefined;
    let needsReceipt = false;
    for (let index = 0; index < count; index++) {
      const rule = this.matched[index] as Rule;
      rule.judge(client, path, request, rule.cost, clock.time, uncounted);
      if (this.tap && !rule.looked) this.tap.counted(rule, client, path, request);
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
      if (rule.verdict === NEWLY_OVER && this.events.wanted) this.announce(rule, client, clock);
    }
  }

  private announce(rule: Rule, client: string, clock: Clock): void {
    this.events.add({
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
    if (canWait && !ban && this.queue.hasRoom) {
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
    if (!looking) this.totals.banned++;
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
    const receipt = new Receipt(this, time);
    for (let index = 0; index < this.matchCount; index++) {
      const rule = this.matched[index] as Rule;
      if (!rule.takesClaims) continue;
      const claim = {
        lineage: rule.lineage,
        key: rule.counter.key,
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
