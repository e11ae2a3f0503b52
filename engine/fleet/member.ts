// A limiter as a member of a fleet: it watches what the limiter does, and exchanges that in rounds.
import { asText, type Call, type Details } from '../decide/call.js';
import type { Decision, RequestDetails } from '../decide/decision.js';
import type { CheckResult } from '../kernel/frame.js';
import type { Identity } from '../kernel/keys.js';
import type { Term } from '../kernel/terms.js';
import { reject } from '../options/checks.js';
import type { Rule } from '../policy/rule.js';
import { checkClock, greet, isMisaligned } from './checkup.js';
import { type ClaimedCounts, Consultation } from './consultation.js';
import type { FleetContext } from './context.js';
import { Holds } from './holds.js';
import type { ReplicationHooks } from './hooks.js';
import { Link } from './link.js';
import { nameKey, ruleId } from './names.js';
import type { ReplicationPort } from './port.js';
import { SharedBans } from './shared-bans.js';
import { obstacle, SharedRule } from './shared-rule.js';
import { Stamps } from './stamps.js';
import type { FleetSettings, FleetStore } from './store.js';
import { UpdateStream } from './update-stream.js';

/** In a busy fleet every round misses updates, and fetching all counts again each time would double the traffic. */
const RESYNC_EVERY_MS = 30_000;
/** Answers can leave more to send, and so can the requests that keep coming. */
const MOST_PASSES = 12;

export class Member implements ReplicationHooks, FleetContext {
  readonly port: ReplicationPort;
  readonly settings: FleetSettings;
  readonly link: Link;
  readonly stamps: Stamps = new Stamps();
  readonly updates: UpdateStream;
  readonly bans: SharedBans;
  readonly holds: Holds = new Holds();
  rules: SharedRule[] = [];
  closed = false;
  /** Decisions under an exact rule that had to do without the store. */
  inexact = 0;
  /** By rules that `configure` has since removed. */
  droppedBefore = 0;
  private hasGreeted = false;
  private wantsResync = false;
  private resyncedAt: number = -Infinity;
  /** As of the last round that went well. */
  private outages = 0;
  private timer: ReturnType<typeof setTimeout> | undefined = undefined;
  /** Rounds take turns. */
  private latestRound: Promise<boolean> = Promise.resolve(true);

  constructor(port: ReplicationPort, settings: FleetSettings, store: FleetStore) {
    settings.exact.forEach((name, index) => {
      // Of a rate and a concurrency under one name, the rate comes first.
      const problem = obstacle(port.policy.rules.find((rule) => rule.name === name) as Rule, true);
      if (problem) reject(`exact[${index}]`, name, `that rule cannot be shared, because ${problem}`);
    });
    this.port = port;
    this.settings = settings;
    this.link = new Link(store, settings, port.events);
    this.updates = new UpdateStream(this.link, settings.maxPending);
    this.bans = new SharedBans(this);
    port.policy.kernel.seed();
    port.attach(this);
    this.configured();
    this.schedule(0);
    port.events.flush();
  }

  decide(ip: unknown, path: unknown, now: unknown, request: RequestDetails | undefined): Promise<Decision> {
    const { port, settings, closed } = this;
    const reading = now === undefined ? Date.now() : now;
    const isLocal = closed || (settings.exact.length === 0 && (settings.whenDown === 'local' || this.link.isUp));
    if (closed) port.events.warnOnce('fleet-closed', 'a fleet was asked after close(), so it decided on local counts.');
    if (isLocal && port.clock.offset === 0 && !this.rules.some(isBehind))
      return Promise.resolve(port.decide(ip, path, reading, request));
    const details = port.detailsOf(request);
    this.advance(reading);
    return new Promise((resolve) => {
      const [client, target] = [asText(ip), asText(path)];
      if (isLocal) resolve(port.finish(port.evaluate(client, target, details, port.deciding)));
      else new Consultation(this, client, target, details, resolve).begin();
    });
  }

  private advance(now: unknown): void {
    const { port } = this;
    if (port.advance(now).offset > 0 && !this.closed && isMisaligned(this)) port.realign();
    for (const { replica } of this.rules) replica.catchUp();
  }

  /** Call this before a question, so that it has the answer that a decision would have. */
  catchUp(now: number | undefined): void {
    const reading = now ?? Date.now();
    // A question moves the clock only to where another member has been.
    const isDue = ({ replica: { early }, rule, pendings }: SharedRule): boolean =>
      reading >= early.earliest && reading < early.latest + pendings.counts.span * rule.counter.shape.window + 2000;
    if (this.rules.some(isDue)) this.advance(reading);
  }

  sharedAs(rule: Rule): SharedRule | undefined {
    const { rules } = this;
    for (let index = 0; index < rules.length; index++) if (rules[index]?.rule === rule) return rules[index];
    return undefined;
  }

  configured(): void {
    const { port, settings, rules: before } = this;
    this.rules = port.policy.rules.filter((rule) => this.isShared(rule)).map((rule) => this.share(rule, before));
    this.bans.follow();
    for (const name of settings.exact) {
      if (port.policy.ruleNames.has(name)) continue;
      port.events.warnOnce(`not-exact:${name}`, `the fleet's exact option names rule '${name}', which is gone.`);
    }
    for (const shared of before) {
      if (this.rules.includes(shared)) continue;
      this.droppedBefore += shared.pendings.dropped + (shared.blocks?.log.dropped ?? 0);
      shared.retire();
    }
  }

  restored(): void {
    for (const shared of this.rules) shared.restored();
    this.configured();
  }

  private isShared(rule: Rule): boolean {
    const { local, exact } = this.settings;
    if (local.includes(rule.name)) return false;
    const problem = obstacle(rule, exact.includes(rule.name));
    if (problem) {
      this.port.events.warnOnce(
        `not-shared:${rule.name}`,
        `rule '${rule.name}' is kept by each process for itself, because ${problem}. If that is meant, name it in the fleet's local option.`,
      );
    }
    return !problem;
  }

  private share(rule: Rule, before: readonly SharedRule[]): SharedRule {
    const same = before.find(({ id }) => id === ruleId(rule));
    const shared = same ?? new SharedRule(rule, this);
    shared.follow(rule);
    // The rule has kept its counts, but they belong under other keys now.
    const source = same ? undefined : before.find(({ ref }) => ref === rule.ref);
    if (source) shared.resync(source);
    return shared;
  }

  checked(rule: Rule, result: CheckResult, call: Call): string | undefined {
    const shared = this.sharedAs(rule);
    return shared?.checked(result, call, (call.shared as ClaimedCounts | undefined)?.claims.get(shared));
  }

  refunding(rule: Rule, result: CheckResult, name: string, countedAt: number): void {
    this.sharedAs(rule)?.refund(result, name, countedAt);
  }

  resetting(rule: Rule, client: Identity, path: string, details: Details): void {
    if (!this.port.policy.settings.enforce) return;
    this.sharedAs(rule)?.reset(rule.keyOf(client, path, details), nameKey(rule, client, path, details));
  }

  banned(ban: Term, text: string): void {
    this.bans.banned(ban, text);
  }

  unbanned(ban: Pick<Term, 'key' | 'bits'>, text: string): void {
    this.bans.unbanned(ban, text);
  }

  clearing(): void {
    if (!this.port.policy.settings.enforce) return;
    this.bans.liftAll();
    for (const shared of this.rules) shared.resetAll();
  }

  strayed(reading: number, time: number): void {
    this.bans.log.correct(reading, time);
    for (const { blocks } of this.rules) blocks?.log.correct(reading, time);
  }

  resync(): void {
    this.wantsResync = true;
  }

  private schedule(pause: number): void {
    this.timer = setTimeout(async () => {
      await this.exchange(false);
      if (!this.closed) this.schedule(this.settings.interval);
    }, pause);
    // The user's client decides how long the process lives.
    this.timer.unref?.();
  }

  /** One round. A `whole` one is not capped. Resolves to whether the store answered everything. */
  exchange(whole: boolean): Promise<boolean> {
    this.latestRound = this.latestRound.then(async () => {
      let isAnswered = await this.round(whole);
      for (let pass = 1; whole && isAnswered && this.hasMore && pass < MOST_PASSES; pass++)
        isAnswered = await this.round(true);
      this.link.deadlines.rest();
      return isAnswered;
    });
    return this.latestRound;
  }

  private get hasMore(): boolean {
    return this.wantsResync || this.updates.hasMore || this.rules.some(({ replica }) => replica.hasResends);
  }

  private async round(whole: boolean): Promise<boolean> {
    const { link } = this;
    if (this.wantsResync) {
      this.wantsResync = false;
      this.resyncedAt = performance.now();
      for (const shared of this.rules) shared.resync();
    }
    const answers = await Promise.all([
      this.hasGreeted || ((whole || link.admits(this)) && greet(this, this.rules)),
      this.bans.log.exchange(whole),
      this.exchangeCounts(whole),
    ]);
    [this.hasGreeted] = answers;
    if (!answers.every(Boolean)) return false;
    checkClock(this);
    // The updates of the meantime may have expired.
    if (this.outages < link.outages) this.resync();
    this.outages = link.outages;
    return true;
  }

  private async exchangeCounts(whole: boolean): Promise<boolean> {
    const { link, updates } = this;
    const most = whole ? Infinity : this.settings.maxBatch;
    const sent = await Promise.all(this.rules.map((shared) => shared.exchange(most, whole)));
    const reply = whole || link.admits(updates) ? await updates.exchange() : undefined;
    if (!reply) return false;
    for (const [id, name, total] of reply.updates)
      this.rules.find((shared) => shared.id === id)?.replica.learn(name, total);
    if (reply.hasGap && performance.now() - this.resyncedAt > RESYNC_EVERY_MS) this.resync();
    return sent.every(Boolean);
  }

  async close(): Promise<boolean> {
    if (this.closed) return this.latestRound;
    this.closed = true;
    clearTimeout(this.timer);
    const flushed = await this.exchange(true);
    this.port.attach(undefined);
    return flushed;
  }
}

const isBehind = ({ replica }: SharedRule): boolean => replica.early.earliest !== Infinity;
