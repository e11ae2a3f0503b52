import type { Clock } from './decide/clock.js';
import { type Decision, MAX_COUNT, type RequestDetails } from './decide/decision.js';
import { type Internals, withInternals } from './internals.js';
import { asText, Judge } from './judge.js';
import { parseBlock } from './kernel/addresses.js';
import { ALLOW_LISTED, DENY_LISTED } from './kernel/kernel.js';
import { openPorts } from './open-ports.js';
import { amount, duration, integer, reject } from './options/checks.js';
import { readAddressSet } from './options/settings.js';
import type { Duration, LimiterOptions } from './options/types.js';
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
import { refund, release, wait } from './settle.js';

/** An address in any spelling, other text that names a client, or nothing. */
export type Client = string | null | undefined;

/** Every `now` is in epoch milliseconds and defaults to the clock. The methods work detached from the limiter. */
export interface Limiter {
  /** Counts a request and says whether it may go on. Never throws. `path` may be a whole request target or URL. */
  decide(ip: Client, path?: string | null, now?: number, request?: RequestDetails): Decision;
  /** What `decide` would say, without counting, taking a place or keeping the client from eviction. */
  peek(ip: Client, path?: string | null, now?: number, request?: RequestDetails): Decision;
  /**
   * Takes up the offer in a decision with `canWait`, once. Resolves to an allowed decision, which must be
   * released, or to a refusal after a time-out or an abort. Any other decision resolves to itself.
   */
  wait(decision: Decision, options?: { signal?: AbortSignal | undefined }): Promise<Decision>;
  /** Frees the places that a decision holds. Safe to call twice, or on any decision. */
  release(decision: Decision): void;
  /** Gives an allowed request back, once, to the rules with a `refund` option. Says whether there were any. */
  refund(decision: Decision, now?: number): boolean;
  /** Feeds a status code or a named event to the bans, `times` times over. `path` is for tiers with `paths` or `except`. */
  report(ip: Client, event: number | string, now?: number, times?: number, path?: string | null): void;
  /** Sets the figure that rules with `busy` compare with. `undefined` hands it back to the bindings. */
  setLoad(load: number | undefined): void;
  /** Bans a client, in place of any running ban. Throws if `maxBans` manual bans are running. */
  ban(ip: string, duration: Duration, now?: number): void;
  /** Lifts a ban and forgets the client's strikes. Says whether a ban was running. */
  unban(ip: string, now?: number): boolean;
  /** Forgets a client's counts, strikes and ban. Places in use stay held. */
  reset(ip: Client, now?: number, details?: ClientDetails): void;
  /** Replaces all options at once, keeping counts, bans and places where it can. Bad options throw and change nothing. */
  configure(options: LimiterOptions): void;
  stats(now?: number): Stats;
  /** The statistics in Prometheus's text format. */
  metrics(now?: number): string;
  /** One client's counts, strikes and ban. */
  inspect(ip: Client, now?: number, details?: ClientDetails): ClientState;
  /** Each rule's highest counts. Walks the whole table. */
  heaviest(options?: HeaviestOptions, now?: number): Usage[];
  /** The running bans. */
  bans(now?: number): BanEntry[];
  /** The banned addresses as text for a firewall. Empty in a limiter that does not enforce. */
  exportBans(format?: BanFormat, now?: number): string;
}

/** Makes `ip` the current client. A block, as `bans()` and events write it, stands for the client that it covers. */
function identify(judge: Judge, ip: unknown): string {
  const { kernel, bans } = judge.policy;
  const text = asText(ip).trim();
  const block = text.includes('/') && parseBlock(text);
  const client = block ? (text.split('/')[0] as string) : text;
  kernel.identify(client);
  if (block && String(parseBlock(bans.nameOf(client))) !== String(block)) {
    reject('ip', ip, `one client of this limiter is ${bans.nameOf(client)}; for any other range use deny`);
  }
  return client;
}

/**
 * Makes a limiter, which owns a fixed amount of memory and starts no timer.
 *
 * @throws TypeError naming the option, its value and the fix, if an option is wrong or unknown.
 * @example
 * ```ts
 * const limiter = createLimiter({ limit: 100, window: '1m' });
 * if (!limiter.decide(ip).allowed) refuse();
 * ```
 */
export function createLimiter(options: LimiterOptions): Limiter {
  const judge = new Judge(options);

  function changeClient<T>(ip: unknown, now: unknown, change: (client: string, clock: Clock) => T): T {
    const clock = judge.advance(now);
    const result = change(identify(judge, ip), clock);
    judge.events.flush();
    return result;
  }

  const limiter: Limiter = {
    decide: (ip, path, now, request) => judge.decide(ip, path, now, request),
    peek: (ip, path, now, request) => judge.peek(ip, path, now, request),
    wait: (decision, waitOptions) => wait(judge, decision, waitOptions?.signal),
    release: (decision) => release(judge, decision),
    refund(decision, now) {
      if (!judge.policy.rules.some((rule) => rule.settings.refundsOn)) {
        judge.events.warnOnce(
          'no-refund-rule',
          "refund() does nothing, because no rule has the refund option. Set refund: 'manual'.",
        );
      }
      return refund(judge, decision, now);
    },
    report(ip, event, now, times = 1) {
      const { policy } = judge;
      const name = asText(event);
      if (!policy.bans.listensFor(name)) return;
      integer(1, MAX_COUNT)(times, 'times');
      const clock = judge.advance(now);
      const standing = policy.screen(asText(ip), clock.time);
      if (standing !== ALLOW_LISTED && standing !== DENY_LISTED) policy.bans.strike(asText(ip), name, times, clock);
      judge.events.flush();
    },
    setLoad(load) {
      judge.load = load === undefined ? undefined : amount(load, 'load');
    },
    ban(ip, length, now) {
      const ms = duration(length, 'duration');
      if (!asText(ip).trim()) reject('ip', ip, 'name the client to ban');
      changeClient(ip, now, (client, clock) => judge.policy.bans.impose(client, ms, clock));
    },
    unban: (ip, now) => changeClient(ip, now, (client, clock) => judge.policy.bans.lift(client, clock)),
    reset: (ip, now, details) =>
      changeClient(ip, now, (client, clock) => {
        for (const rule of judge.policy.rules) {
          if (!rule.selectOwnKey(details)) continue;
          judge.tap?.resetting(rule, client, details?.path ?? '', details);
          rule.counter.remove();
        }
        judge.policy.bans.lift(client, clock);
      }),
    configure: (next) => judge.configure(next),
    stats: (now) => stats(judge, now),
    metrics: (now) => formatMetrics(stats(judge, now)),
    inspect: (ip, now, details) => inspect(judge, ip, now, details),
    heaviest: (query, now) => heaviest(judge, query, now),
    bans: (now) => listBans(judge, now),
    exportBans: (format, now) => formatBans(judge.policy.settings.enforce ? listBans(judge, now) : [], format),
  };
  const internals: Internals = {
    judge,
    inFlight: 0,
    proxies: new Map(),
    readAddressSet,
    refundFor: (decision, status, now) => void refund(judge, decision, now, status),
  };
  return withPorts(withInternals(limiter, internals), openPorts(internals));
}
