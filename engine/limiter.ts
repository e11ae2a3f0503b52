import { asText } from './decide/call.js';
import type { Clock } from './decide/clock.js';
import { LimiterCore } from './decide/core.js';
import { type Decision, MAX_COUNT, type RequestDetails } from './decide/decision.js';
import { reservationOf } from './decide/reservation.js';
import { wait } from './decide/wait.js';
import type { Identity } from './kernel/keys.js';
import { openPorts } from './open-ports.js';
import { amount, duration, integer, listOf, oneOf } from './options/checks.js';
import type { Duration, LimiterOptions, WithNumericStrings } from './options/types.js';
import { checkBannable, identifyNamed } from './policy/clients.js';
import { withPorts } from './ports.js';
import {
  type BanEntry,
  type ClientDetails,
  type ClientState,
  type HeaviestOptions,
  heaviest,
  inspect,
  listBans,
  type Usage,
} from './reports/clients.js';
import { type BanFormat, formatBans } from './reports/firewall.js';
import { formatMetrics } from './reports/prometheus.js';
import { type Stats, stats } from './reports/stats.js';
import { restore, snapshot } from './snapshot/snapshot.js';

/** An IP address in any notation, any other string that identifies a client, or nothing. */
export type Client = string | null | undefined;

/**
 * A rate limiter. Every `now` is in epoch milliseconds and defaults to the current time. The methods need no `this`, so
 * you can pass them around.
 */
export interface Limiter {
  /**
   * Counts a request and returns whether it may proceed. It never throws. `path` may be a whole request target or URL.
   */
  decide(ip: Client, path?: string | null, now?: number, request?: RequestDetails): Decision;
  /**
   * Returns what `decide` would return, without counting the request, taking a permit or keeping the client from
   * eviction.
   */
  peek(ip: Client, path?: string | null, now?: number, request?: RequestDetails): Decision;
  /**
   * Waits in the queue for a decision that has `canWait`. Each decision can wait once. It resolves to an allowed
   * decision, which you must release, or to a refusal after a timeout or an abort. Any other decision resolves to
   * itself.
   */
  wait(decision: Decision, options?: { signal?: AbortSignal | undefined }): Promise<Decision>;
  /** Frees the concurrency and queue permits that a decision holds. It is safe to call twice, or on any decision. */
  release(decision: Decision): void;
  /**
   * Takes an allowed request off the counts of the rules that have a `refund` option, once. Returns whether there were
   * any.
   */
  refund(decision: Decision, now?: number): boolean;
  /**
   * Reports a status code or a named event to the ban tiers, `times` times. `path` is for tiers with `paths` or
   * `except`.
   */
  report(
    ip: Client,
    event: number | string,
    now?: number,
    times?: number,
    path?: string | null,
    rewrittenPath?: string,
  ): void;
  /** Sets the load that rules compare with their `busy` option. `undefined` lets the bindings measure it again. */
  setLoad(load: number | undefined): void;
  /**
   * Marks a client as known, so that load shedding and this limiter's guards serve it first. Call it after a login or a
   * challenge.
   */
  markKnown(ip: Client, now?: number): void;
  /** Bans a client, replacing any active ban. Throws if there are already `maxBans` manual bans. */
  ban(ip: string, duration: Duration, now?: number): void;
  /** Lifts a ban and forgets the client's strikes. Returns whether the client was banned. */
  unban(ip: string, now?: number): boolean;
  /** Forgets a client's counts, blocks, strikes and ban. Permits in use stay taken. */
  reset(ip: Client, now?: number, details?: ClientDetails): void;
  /**
   * Forgets every count, block, strike and ban, and the clients that shedding knows, for example between two tests.
   * Permits in use stay taken.
   */
  clear(): void;
  /**
   * Replaces all options at once, keeping counts, bans and permits where it can. Invalid options throw and change
   * nothing.
   */
  configure(options: WithNumericStrings<LimiterOptions>): void;
  /**
   * Returns the counts, strikes, blocks, bans and what `shed` has learned, as bytes. They contain addresses and the
   * hash secret, so keep them private.
   */
  snapshot(now?: number): Uint8Array;
  /**
   * Replaces the limiter's state with a snapshot. If the options differ, it keeps what `configure` would keep. The time
   * since the snapshot counts, and permits in use stay taken. Throws, and changes nothing, if the bytes are damaged,
   * cut short or from a newer release.
   */
  restore(bytes: Uint8Array | ArrayBuffer, now?: number): void;
  /** Returns the totals, and the statistics of each rule, the bans and the queue. */
  stats(now?: number): Stats;
  /** Returns the statistics in Prometheus's text format. */
  metrics(now?: number): string;
  /** Returns one client's counts, strikes and ban. */
  inspect(ip: Client, now?: number, details?: ClientDetails): ClientState;
  /**
   * Returns the clients with the highest counts in each rule. It scans the whole table, so do not call it per request.
   */
  heaviest(options?: HeaviestOptions, now?: number): Usage[];
  /** Returns the active bans. */
  bans(now?: number): BanEntry[];
  /** Returns the banned addresses in a firewall's format. In a dry run it lists none. */
  exportBans(format?: BanFormat, now?: number): string;
}

function warnOfOptions({ policy, events }: LimiterCore): void {
  for (const warning of policy.settings.warnings) events.warnNow(...warning);
}

/**
 * Creates a limiter, which uses a fixed amount of memory and starts no timer.
 *
 * @throws TypeError naming the option, its value and the fix, if an option is wrong or unknown.
 * @example
 * ```ts
 * const limiter = createLimiter({ limit: 100, window: '1m' });
 * if (!limiter.decide(ip).allowed) refuse();
 * ```
 */
export function createLimiter(options: WithNumericStrings<LimiterOptions>): Limiter {
  const core = new LimiterCore(options);
  warnOfOptions(core);

  function changeClient<T>(ip: unknown, now: unknown, change: (client: Identity, clock: Clock) => T): T {
    const clock = core.advanceUnlessStray(now);
    const result = change(identifyNamed(core.policy, ip, clock.time), clock);
    core.events.flush();
    return result;
  }

  const limiter: Limiter = {
    decide: (ip, path, now, request) => core.decide(ip, path, now, request),
    peek: (ip, path, now, request) => core.peek(ip, path, now, request),
    wait: (decision, waitOptions) => wait(core, decision, waitOptions?.signal),
    release: (decision) => reservationOf(core, decision)?.release(),
    refund(decision, now) {
      if (!core.policy.rules.some((rule) => rule.settings.refundsOn)) {
        core.events.warnOnce(
          'no-refund-rule',
          "refund() does nothing, because no rule has the refund option. Set refund: 'manual'.",
        );
      }
      return reservationOf(core, decision)?.refund(now) ?? false;
    },
    report(ip, event, now, times = 1, path = '', rewrittenPath) {
      const { policy } = core;
      const name = asText(event);
      if (!policy.bans.listensFor(name)) return;
      const strikes = integer(1, MAX_COUNT)(times, 'times');
      const clock = core.advance(now);
      const access = policy.checkAccess(asText(ip), clock.time);
      if (access !== 'allow' && access !== 'deny')
        policy.bans.strike(policy.kernel.identify(asText(ip)), name, strikes, [asText(path), rewrittenPath], clock);
      core.events.flush();
    },
    setLoad(load) {
      core.load = load === undefined ? undefined : amount(load, 'load');
    },
    markKnown(ip, now) {
      // Requests without an address share one identity, which nobody can vouch for.
      if (asText(ip).trim()) core.markKnown(asText(ip), now);
    },
    ban(ip, length, now) {
      const ms = duration(length, 'duration');
      checkBannable(ip);
      changeClient(ip, now, (client, clock) => core.policy.bans.impose(client, ms, clock));
    },
    unban: (ip, now) => changeClient(ip, now, (client, clock) => core.policy.bans.lift(client, clock)),
    reset(ip, now, given) {
      // A decision falls back to every rule, but here that would forget more than was asked.
      if (given?.rules !== undefined) listOf(oneOf([...core.policy.ruleNames]))(given.rules, 'rules');
      const [details, path] = [core.detailsOf(given), given?.path];
      changeClient(ip, now, (client, clock) => {
        for (const rule of core.policy.rules) {
          const { by } = rule.settings;
          // Others share these counts, or they are in use.
          if (rule.holdsPermits || by === 'global' || (path === undefined && by.endsWith('path'))) continue;
          if (details.rules?.includes(rule.name) === false) continue;
          core.replication?.resetting(rule, client, asText(path), details);
          rule.counter.remove(rule.keyOf(client, asText(path), details));
        }
        if (!details.rules) core.policy.bans.lift(client, clock);
      });
    },
    clear() {
      core.replication?.clearing();
      core.clear();
    },
    configure(next) {
      core.configure(next);
      warnOfOptions(core);
    },
    snapshot: (now) => snapshot(core, now),
    restore: (bytes, now) => restore(core, bytes, now),
    stats: (now) => stats(core, now),
    metrics: (now) => formatMetrics(stats(core, now)),
    inspect: (ip, now, details) => inspect(core, ip, now, details),
    heaviest: (query, now) => heaviest(core, query, now),
    bans: (now) => listBans(core, now),
    exportBans: (format, now) => formatBans(core.policy.settings.enforce ? listBans(core, now) : [], format),
  };
  return withPorts(limiter, openPorts(core));
}
