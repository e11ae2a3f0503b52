// A limiter's running state, and the way from a call of `decide` to its decision.
import type { ReplicationHooks } from '../fleet/hooks.js';
import { show } from '../options/checks.js';
import type { BansContext } from '../policy/bans.js';
import { loadState, migrate, saveState } from '../policy/migration.js';
import { Policy } from '../policy/policy.js';
import { Events } from '../reports/events.js';
import { Shedding } from '../shed/shedding.js';
import { asText, type Details, type Mode, NO_DETAILS, readDetails } from './call.js';
import { Clock, isTime, LEAP_MS, LONGEST_STEP_MS } from './clock.js';
import { type Decision, type Draft, letPass, type RequestDetails } from './decision.js';
import { followUp } from './follow-up.js';
import { Leap } from './leap.js';
import { Queue } from './queue.js';
import { readDecision } from './verdict.js';

export class Totals {
  allowed = 0;
  refused = 0;
  wouldRefuse = 0;
  denied = 0;
  banned = 0;
  noAddress = 0;
  servedLate = 0;
}

export class LimiterCore implements BansContext {
  readonly clock: Clock = new Clock();
  readonly deciding: Mode = { clock: this.clock, peeking: false, shared: undefined };
  readonly events: Events = new Events();
  readonly totals: Totals = new Totals();
  readonly banTally: BansContext['banTally'] = { started: 0, dropped: 0 };
  /** By the `trustProxy` of each binding: whether a peer is one of its proxies. */
  readonly proxies: Map<string, (peer: string) => boolean> = new Map();
  /** A binding takes every peer for a proxy. That names none, so it spares none from bans. */
  trustsEveryPeer = false;
  readonly shedding: Shedding = new Shedding(this);
  /** Told of each client that is marked known. */
  readonly knownListeners: Set<(client: string, now: number) => void> = new Set();
  readonly queue: Queue;
  policy: Policy;
  /** The figure given to `setLoad`. */
  load: number | undefined = undefined;
  /** Open on the servers that guards watch. */
  connections = 0;
  /** Requests that HTTP bindings have let in and that have not ended. */
  inFlight = 0;
  replication: ReplicationHooks | undefined = undefined;
  /** Numbers the counts that reservations hold. Those in `undoneCharges` came after a snapshot that was then restored. */
  charges = 0;
  undoneCharges: readonly [after: number, upTo: number] = [0, 0];
  /** Set from a reading far ahead until the next. */
  private leap: Leap | undefined = undefined;
  private readonly createdAt: number = Date.now();
  /** Many requests arrive in each millisecond, and only the first needs to move the clock. */
  private lastReading = Number.NaN;

  constructor(options: unknown) {
    this.policy = new Policy(options, this.events, this);
    this.queue = new Queue(this.policy.settings.queue);
    this.events.hook = this.policy.settings.onEvent;
  }

  configure(options: unknown): void {
    const policy = new Policy(options, this.events, this);
    migrate(this.policy, policy, this.clock.time);
    if (!policy.shedder) this.shedding.endOverload();
    this.policy = policy;
    // The next call draws the secret of a shedder that is new.
    this.lastReading = Number.NaN;
    this.events.hook = policy.settings.onEvent;
    this.queue.settings = policy.settings.queue;
    this.replication?.configured();
    this.queue.admitWaiters();
    this.events.flush();
  }

  /** Permits stay taken, because their requests are still running. */
  clear(): void {
    this.startAfresh();
    this.disownCounts();
    this.policy.bans.clear();
    for (const { holdsPermits, counter } of this.policy.rules) if (!holdsPermits) counter.clear();
    this.replication?.configured();
    this.events.flush();
  }

  /** Forgets the time and what the shedder has learned. */
  startAfresh(): void {
    this.confirmLeap();
    this.shedding.endOverload();
    this.policy.shedder?.clear();
    this.clock.reset();
    this.lastReading = Number.NaN;
  }

  /** Keeps earlier decisions from being refunded from counts that they are no part of. */
  disownCounts(): void {
    for (const rule of this.policy.rules) {
      if (rule.holdsPermits) continue;
      rule.ref.rule = undefined;
      rule.ref = { rule };
    }
  }

  /** Puts the limiter's time back on the caller's clock after a step back. Whatever runs keeps what it has left. */
  realign(): void {
    const { policy, clock } = this;
    if (clock.offset === 0) return;
    this.confirmLeap();
    const now = clock.time - clock.offset;
    loadState(policy, saveState(policy, clock.time), now);
    policy.shedder?.setBack(clock.time, now);
    clock.reset(now);
    this.lastReading = Number.NaN;
    this.replication?.configured();
  }

  markKnown(client: string, now: unknown): void {
    const { time, offset } = this.advanceUnlessStray(now);
    const mark = (): void => this.policy.shedder?.markKnown(this.policy.kernel.identify(client), this.clock.time);
    mark();
    if (this.leap) this.leap.afterwards = mark;
    for (const listener of this.knownListeners) listener(client, time - offset);
  }

  isKnownProxy(address: string): boolean {
    for (const isProxy of this.proxies.values()) if (isProxy(address)) return true;
    return false;
  }

  /** Moves the clock to `now`, for a call that changes something. */
  advance(now: unknown): Clock {
    const { clock } = this;
    this.anchor(now);
    const reading = this.reading(now);
    if (this.leap !== undefined && !this.undoStrayLeap(reading)) this.confirmLeap();
    clock.advance(reading);
    if (clock.stray !== undefined) {
      this.replication?.strayed(clock.stray, clock.time);
      this.warnOfStray(clock.stray);
    }
    if (clock.confirmed < clock.time) this.leap = new Leap(this.policy, clock);
    this.lastReading = this.leap === undefined ? reading : Number.NaN;
    return clock;
  }

  /** `advance` for a call that is no request. A time that is decades early, such as an index from `forEach`, is ignored. */
  advanceUnlessStray(now: unknown): Clock {
    this.anchor(now);
    const reading = this.reading(now);
    return this.advance(isTime(now) && this.clock.reading - now > LONGEST_STEP_MS ? this.present() : reading);
  }

  /** A first reading has none before it to contradict it. If it is the real time in seconds, the real time goes first. */
  private anchor(now: unknown): void {
    if (this.clock.time !== -Infinity || !isTime(now)) return;
    if (Math.abs(now * 1000 - Date.now()) < LEAP_MS) this.clock.advance(Date.now());
  }

  /** The clock as it would be at `now`, for a call that only asks. */
  preview(now: unknown): Clock {
    const reading = this.reading(now);
    this.undoStrayLeap(reading);
    const clock = this.clock.preview(reading);
    if (clock.stray !== undefined) this.warnOfStray(clock.stray);
    this.events.flush();
    return clock;
  }

  /** The caller's time. */
  reading(now: unknown): number {
    this.policy.kernel.seed();
    this.policy.shedder?.seed();
    if (now === undefined || now === null) return Date.now();
    if (isTime(now)) {
      const distance = Math.abs(now + this.clock.offset - this.clock.time);
      if (distance > LONGEST_STEP_MS && distance < Infinity) this.warnOfStray(now);
      return now;
    }
    this.events.warnOnce('bad-time', `now was ${show(now)}, so it was ignored. Pass epoch milliseconds.`);
    return this.present();
  }

  /** In place of a time that makes no sense: the real time, unless the caller has been giving times of its own. */
  private present(): number {
    const { reading, confirmed, offset } = this.clock;
    const now = Date.now();
    const isReal = (time: number): boolean => time > this.createdAt - 1000 && time < now + 1000;
    return reading === -Infinity || isReal(reading) || isReal(confirmed - offset) ? now : reading;
  }

  private warnOfStray(now: number): void {
    this.clock.stray = undefined;
    this.events.warnOnce(
      'stray-time',
      `now was ${now}, which is far from the time of other calls. Pass epoch milliseconds, or leave it out. ` +
        'Note that forEach passes an index as the second argument.',
    );
  }

  /** Makes the latest leap of time final, if there is one. */
  confirmLeap(): void {
    this.leap?.end();
    this.closeLeap();
  }

  /** Takes the latest leap back if `reading` shows that it was a stray, and says whether it did. */
  private undoStrayLeap(reading: number): boolean {
    const { leap, clock, policy } = this;
    if (!leap || !clock.contradictsLeap(reading)) return false;
    const leaptTo = clock.time;
    clock.takeLeapBack();
    const { time } = clock.preview(reading);
    leap.end(time);
    // The options have changed since, and the new tables have only what was still running after the leap.
    if (leap.policy !== policy) loadState(policy, saveState(leap.policy, clock.time), clock.time);
    policy.shedder?.setBack(leaptTo, clock.time);
    this.warnOfStray(leap.reading);
    this.closeLeap();
    this.replication?.strayed(leap.reading, time);
    return true;
  }

  private closeLeap(): void {
    const { leap, clock, policy } = this;
    this.leap = undefined;
    clock.confirmed = clock.time;
    if (policy.shedder) policy.shedder.latestTime = Infinity;
    leap?.afterwards?.();
  }

  detailsOf(request: RequestDetails | null | undefined): Details {
    return request === undefined || request === null ? NO_DETAILS : readDetails(this, request);
  }

  loadFor({ load }: Details): number {
    return load ?? this.load ?? (this.connections || this.inFlight);
  }

  decide(ip: unknown, path: unknown, now: unknown, request: RequestDetails | undefined): Decision {
    const details = this.detailsOf(request);
    const reading = now === undefined ? Date.now() : now;
    if (reading !== this.lastReading) this.advance(reading);
    return this.finish(this.evaluate(asText(ip), asText(path), details, this.deciding));
  }

  peek(ip: unknown, path: unknown, now: unknown, request: RequestDetails | undefined): Decision {
    const details = this.detailsOf(request);
    const mode = { clock: this.preview(now), peeking: true, shared: undefined };
    const draft = this.evaluate(asText(ip), asText(path), details, mode);
    return draft.exceeded ? this.applyDryRun(draft) : draft;
  }

  /**
   * Every request takes this route. `finish` makes the result a decision. Whatever is rare lies in a function of its
   * own: V8 inlines `decide` into its caller, and allocates no decision there, only while the route is this short.
   */
  evaluate(client: string, path: string, details: Details, mode: Mode): Draft {
    const { policy, leap } = this;
    if (leap !== undefined) leap.noteKeys(client, path, details, mode);
    const followUpOn = policy.selector.select(path, details, mode, this);
    const outcome = policy.frame.evaluate(client, mode);
    const draft = readDecision(policy, outcome, mode.clock.lag);
    if (outcome & followUpOn || this.replication !== undefined)
      this.followUp(client, path, details, mode, outcome, draft);
    if (policy.shedder !== undefined) this.shedding.record(client, path, mode, outcome);
    return draft;
  }

  private followUp(client: string, path: string, details: Details, mode: Mode, outcome: number, draft: Draft): void {
    const { clock, peeking, shared } = mode;
    if (!peeking) followUp(this, { client, path, details, clock, shared }, outcome, draft);
  }

  /** Tallies a decision and delivers its events. */
  finish(draft: Draft): Decision {
    if (draft.exceeded) this.tallyExceeded(draft);
    else this.totals.allowed++;
    this.events.flush();
    return draft;
  }

  private tallyExceeded(draft: Draft): void {
    const { allowed, reason } = this.applyDryRun(draft);
    const { totals } = this;
    if (allowed) totals.wouldRefuse++;
    else totals.refused++;
    if (reason === 'ban') totals.banned++;
    else if (reason === 'deny-list') totals.denied++;
  }

  private applyDryRun(draft: Draft): Draft {
    const { enforce, mark } = this.policy.settings;
    if (!enforce) letPass(draft);
    if (draft.allowed && mark !== undefined) draft.mark = mark;
    return draft;
  }
}
