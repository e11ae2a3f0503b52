// A limiter's running state, and the way from a call of `decide` to a tallied decision.
import { Clock, isTime } from './decide/clock.js';
import { admission, type Decision, type Draft, letPass, type RequestDetails, refusal } from './decide/decision.js';
import { Queue } from './decide/queue.js';
import { NEWLY_OVER, WITHIN } from './kernel/counter.js';
import { show } from './options/checks.js';
import { Policy } from './policy/policy.js';
import type { Rule } from './policy/rule.js';
import { Events } from './reports/events.js';
import type { Tap } from './tap.js';
import { Totals, Weighing } from './weighing.js';

export const asText = (value: unknown): string =>
  typeof value === 'string' ? value : typeof value === 'number' ? String(value) : '';

export class Judge {
  readonly clock: Clock = new Clock();
  readonly events: Events = new Events();
  readonly totals: Totals = new Totals();
  readonly queue: Queue;
  policy: Policy;
  weighing: Weighing;
  load: number | undefined = undefined;
  /** Open on the servers that guards watch: the load, unless one is set. */
  connections = 0;
  inFlight = 0;
  /** Changed through `setTap`. */
  tap: Tap | undefined = undefined;
  private onlyRule: Rule | undefined = undefined;
  /** Many requests arrive in each millisecond, and only the first needs to move the clock. */
  private lastReading = Number.NaN;

  constructor(options: unknown) {
    this.policy = new Policy(options, this.events);
    this.queue = new Queue(this.policy.settings.queue);
    this.weighing = new Weighing(this);
    this.adoptPolicy();
  }

  configure(options: unknown): void {
    const policy = new Policy(options, this.events);
    policy.succeed(this.policy, this.clock.time);
    this.policy = policy;
    this.weighing = new Weighing(this);
    this.adoptPolicy();
    this.queue.fillPlaces();
    this.events.flush();
  }

  setTap(tap: Tap | undefined): void {
    this.tap = tap;
    this.adoptPolicy();
  }

  private adoptPolicy(): void {
    const { settings, onlyRule, bans } = this.policy;
    this.events.hook = settings.onEvent;
    this.queue.settings = settings.queue;
    this.onlyRule = onlyRule;
    bans.tap = this.tap;
    this.tap?.configured();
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
    if (typeof ip !== 'string' || request?.cost !== undefined || request?.rules)
      return this.close(this.weigh(ip, path, request));
    const rule = this.onlyRule;
    if (rule === undefined) return this.decideByPath(ip, asText(path), request);
    return this.decidePlainly(rule, ip, request) ?? this.close(this.weigh(ip, path, request));
  }

  private decideByPath(client: string, path: string, request: RequestDetails | undefined): Decision {
    const { weighing } = this;
    const rule = weighing.match(path, request) === 1 ? weighing.matched[0] : undefined;
    const plain = rule?.isPlain && rule.cost === 1 ? this.decidePlainly(rule, client, request) : undefined;
    return (
      plain ?? this.close(this.noteClient(client, weighing.weighMatched(client, path, request, this.clock, false)))
    );
  }

  /**
   * One call into the kernel, for a request that meets a plain rule and no other. Undefined, with nothing
   * counted, if the client is listed, banned or no address.
   */
  private decidePlainly(rule: Rule, client: string, request: RequestDetails | undefined): Decision | undefined {
    const verdict = rule.counter.screenAndCount(client, this.clock.time);
    if (verdict < 0) return undefined;
    if (this.tap !== undefined) this.tapPlainly(rule, client);
    if (verdict !== WITHIN) return this.refusePlainly(rule, verdict, client, request);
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

  private tapPlainly(rule: Rule, client: string): void {
    rule.cost = 1;
    rule.count = rule.counter.kernel.count;
    this.tap?.counted(rule, client, '', undefined);
  }

  private refusePlainly(rule: Rule, verdict: number, client: string, request: RequestDetails | undefined): Decision {
    const { lag } = this.clock;
    if (verdict === NEWLY_OVER || !rule.refusesPlainly) {
      return this.close(this.weighing.refuseAlone(rule, verdict, client, request, this.clock));
    }
    // The bulk of a flood: no event, strike or offer to wait.
    const { count, remaining, resetMs, waitMs } = rule.counter.kernel;
    rule.tally.refused++;
    this.totals.refused++;
    return refusal('rate', rule.name, rule.settings.status, rule.limit, count, remaining, resetMs + lag, waitMs + lag);
  }

  /** Counts a request at the clock's time. `close` makes the result a decision. */
  weigh(ip: unknown, path: unknown, request: RequestDetails | undefined): Draft {
    const client = asText(ip);
    return this.noteClient(client, this.weighing.weigh(client, asText(path), request, this.clock, false));
  }

  private noteClient(client: string, decision: Draft): Draft {
    if (this.policy.kernel.family === 0 && client.trim() === '') {
      this.totals.noAddress++;
      this.events.warnOnce('no-address', 'a request came without a client address. All such requests share one count.');
    }
    return decision;
  }

  peek(ip: unknown, path: unknown, now: unknown, request: RequestDetails | undefined): Decision {
    return this.applyDryRun(this.weighing.weigh(asText(ip), asText(path), request, this.preview(now), true));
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
}
