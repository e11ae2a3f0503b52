// A limiter as a member of a fleet: it watches what the limiter does, and exchanges that in rounds.
import type { Call, Details } from '../../engine/decide/call.js';
import type { LimiterCore } from '../../engine/decide/core.js';
import type { Account } from '../../engine/fleet/account.js';
import type { ReplicationHooks } from '../../engine/fleet/hooks.js';
import { nameKey } from '../../engine/fleet/names.js';
import type { CheckResult } from '../../engine/kernel/frame.js';
import type { Identity, Key } from '../../engine/kernel/keys.js';
import { reject } from '../../engine/options/checks.js';
import type { Rule } from '../../engine/policy/rule.js';
import { News } from './news.js';
import type { FleetSettings } from './options.js';
import { SharedBans } from './shared-bans.js';
import { obstacle, SharedRule } from './shared-rule.js';
import { Store } from './store.js';

export class Member implements ReplicationHooks {
  readonly core: LimiterCore;
  readonly settings: FleetSettings;
  readonly store: Store;
  readonly bans: SharedBans;
  rules: SharedRule[] = [];
  closed = false;
  /** By rules that `configure` has since removed. */
  droppedBefore = 0;
  private readonly news: News;
  private timer: ReturnType<typeof setTimeout> | undefined = undefined;
  /** Rounds take turns. */
  private latestRound: Promise<boolean> = Promise.resolve(true);

  constructor(core: LimiterCore, settings: FleetSettings) {
    settings.exact.forEach((name, index) => {
      // Of a rate and a concurrency under one name, the rate comes first.
      const problem = obstacle(core.policy.rules.find((rule) => rule.name === name) as Rule, true);
      if (problem) reject(`exact[${index}]`, name, `that rule cannot be shared, because ${problem}`);
    });
    this.core = core;
    this.settings = settings;
    this.store = new Store(settings, core.events);
    this.news = new News(settings.prefix, this.store);
    this.bans = new SharedBans(core, this.store, settings);
    core.policy.kernel.seed();
    core.replication = this;
    this.configured();
    this.schedule(0);
  }

  sharedAs(rule: Rule): SharedRule | undefined {
    const { rules } = this;
    for (let index = 0; index < rules.length; index++) if (rules[index]?.ledger.rule === rule) return rules[index];
    return undefined;
  }

  configured(): void {
    const { core, settings, store, news, rules: before } = this;
    this.rules = [];
    for (const rule of core.policy.rules) {
      if (settings.local.includes(rule.name)) continue;
      const problem = obstacle(rule, settings.exact.includes(rule.name));
      if (problem) {
        const what = `rule '${rule.name}' is kept by each process for itself, because ${problem}`;
        core.events.warnOnce(
          `not-shared:${rule.name}`,
          `${what}. If that is meant, name it in the fleet's local option.`,
        );
        continue;
      }
      const shared =
        before.find(({ ledger }) => ledger.ref === rule.ref) ?? new SharedRule(rule, settings, core.clock, store, news);
      shared.ledger.follow(rule);
      this.rules.push(shared);
    }
    for (const name of settings.exact) {
      if (core.policy.rules.some((rule) => rule.name === name)) continue;
      core.events.warnOnce(`not-exact:${name}`, `the fleet's exact option names rule '${name}', which is gone.`);
    }
    for (const shared of before) {
      if (this.rules.includes(shared)) continue;
      this.droppedBefore += shared.ledger.dropped;
      shared.retire();
    }
  }

  counted(rule: Rule, result: CheckResult, call: Call): string | undefined {
    const shared = this.sharedAs(rule);
    const claim = shared?.claim;
    if (!shared || !claim?.change) return shared?.ledger.note(result, call);
    if (!claim.total) shared.ledger.assume(claim.change);
    return claim.account.name;
  }

  refunding(rule: Rule, key: Key, name: string, cost: number, countedAt: number): void {
    const shared = this.sharedAs(rule);
    if (shared) this.hurry(shared, shared.ledger.refund(key, name, cost, countedAt));
  }

  resetting(rule: Rule, client: Identity, path: string, details: Details): void {
    const shared = this.sharedAs(rule);
    if (shared)
      this.hurry(shared, shared.ledger.reset(rule.keyOf(client, path, details), nameKey(rule, client, path, details)));
  }

  /** The client's next request may reach another member at once. */
  private hurry(shared: SharedRule, accounts: Account[]): void {
    if (shared.exact) for (const account of accounts) shared.send(account);
  }

  banChanged(client: Identity, lifting: boolean): void {
    this.bans.note(client, lifting);
  }

  private schedule(pause: number): void {
    this.timer = setTimeout(async () => {
      await this.exchange(false);
      if (!this.closed) this.schedule(this.settings.interval);
    }, pause);
    // The user's client decides how long the process lives.
    this.timer.unref?.();
  }

  /** One round. A `whole` one is not capped. Resolves to whether Redis answered everything. */
  exchange(whole: boolean): Promise<boolean> {
    this.latestRound = this.latestRound.then(() => this.round(whole));
    return this.latestRound;
  }

  private async round(whole: boolean): Promise<boolean> {
    const { store, news, bans, rules } = this;
    const exchangeBans = async (): Promise<boolean> => {
      if (!whole) return store.admits(bans) && bans.exchange();
      do if (!(await bans.exchange())) return false;
      while (bans.hasMore);
      return true;
    };
    const exchangeCounts = async (): Promise<boolean> => {
      const most = whole ? Infinity : this.settings.maxBatch;
      const sent = await Promise.all(rules.map((shared) => shared.exchange(most, whole)));
      const heard =
        (whole || store.admits(news)) &&
        (await news.exchange((id, name, total) =>
          this.rules.find((shared) => shared.id === id)?.ledger.learn(name, total),
        ));
      return heard && sent.every(Boolean);
    };
    const answered = await Promise.all([exchangeBans(), exchangeCounts()]);
    store.deadlines.rest();
    return answered.every(Boolean);
  }

  async close(): Promise<boolean> {
    if (this.closed) return this.latestRound;
    this.closed = true;
    clearTimeout(this.timer);
    const flushed = await this.exchange(true);
    this.core.replication = undefined;
    return flushed;
  }
}
