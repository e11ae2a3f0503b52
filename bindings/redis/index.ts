/**
 * One limit across processes and machines, over your own Redis client.
 *
 * @module slotgate/redis
 */
import type { Client, Decision, Limiter, RequestDetails, WithNumericStrings } from '../../engine/index.js';
import { type FleetStats, fleetMetrics, fleetStats, Member, portsOf, withPorts } from '../../engine/ports.js';
import { type FleetOptions, readFleetSettings } from './options.js';
import { redisStore } from './store.js';

export type { FleetOptions, SendCommand } from './options.js';
export type { FleetStats };

/**
 * A limiter whose counts, blocks, bans, refunds and resets reach the other members. Calls such as `inspect` and `stats`
 * are answered from what this member knows.
 */
export interface Fleet extends Omit<Limiter, 'decide'> {
  /** Waits for Redis only under an `exact` rule, and then no longer than `timeout`. Never rejects. */
  decide(ip: Client, path?: string | null, now?: number, request?: RequestDetails): Promise<Decision>;
  /**
   * Sends all pending changes now and fetches those of the other members. Await it after joining to start with the
   * fleet's bans. Resolves to whether Redis answered.
   */
  flush(): Promise<boolean>;
  /** Flushes and leaves the fleet. The Redis client stays open. */
  close(): Promise<boolean>;
  stats(now?: number): FleetStats;
}

/**
 * Makes `limiter` a member of the fleet that shares a Redis and a prefix. Raises a warning for each rule that cannot be
 * shared.
 *
 * @throws TypeError if an option is wrong, or if `exact` names a rule that cannot be shared.
 * @example
 * ```ts
 * const fleet = joinFleet(limiter, { sendCommand: (args) => redis.sendCommand(args), exact: ['login'] });
 * app.use(middleware(fleet));
 * ```
 */
export function joinFleet(limiter: Limiter, options: WithNumericStrings<FleetOptions>): Fleet {
  const ports = portsOf(limiter);
  const ruleNames = ports.tools.settings.rules.map(({ name }) => name);
  const settings = readFleetSettings(options, ruleNames);
  const member = new Member(ports.replication, settings, redisStore(settings));
  const upToDate = (now: number | undefined): Limiter => {
    member.catchUp(now);
    return limiter;
  };

  const fleet: Fleet = {
    ...limiter,
    decide: (ip, path, now, request) => member.decide(ip, path, now, request),
    peek: (ip, path, now, request) => upToDate(now).peek(ip, path, now, request),
    inspect: (ip, now, details) => upToDate(now).inspect(ip, now, details),
    heaviest: (query, now) => upToDate(now).heaviest(query, now),
    flush: () => (member.closed ? member.close() : member.exchange(true)),
    close: () => member.close(),
    stats: (now) => ({ ...limiter.stats(now), fleet: fleetStats(member) }),
    metrics: (now) => limiter.metrics(now) + fleetMetrics(fleetStats(member)),
  };
  return withPorts(fleet, ports);
}
