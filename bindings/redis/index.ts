/**
 * One limit across processes and machines, over your own Redis client.
 *
 * @module slotgate/redis
 */
import type { Decision, RequestDetails } from '../../engine/decide/decision.js';
import type { Client, Limiter } from '../../engine/limiter.js';
import { reject } from '../../engine/options/checks.js';
import { portsOf, withPorts } from '../../engine/ports.js';
import { FleetDecisions } from './decide.js';
import { Member } from './member.js';
import { type FleetOptions, readFleetSettings } from './options.js';
import { type FleetStats, fleetMetrics, fleetStats } from './stats.js';

export type { FleetOptions, SendCommand } from './options.js';
export type { FleetStats } from './stats.js';

/** A limiter whose counts, bans, refunds and resets reach the other members. Questions are answered from what this member knows. */
export interface Fleet extends Omit<Limiter, 'decide'> {
  /** Waits for Redis only under an `exact` rule, and then no longer than `timeout`. Never rejects. */
  decide(ip: Client, path?: string | null, now?: number, request?: RequestDetails): Promise<Decision>;
  /** Sends all that is waiting and fetches the others' news, now. Resolves to whether Redis answered. */
  flush(): Promise<boolean>;
  /** Flushes and leaves the fleet. The Redis client stays open. */
  close(): Promise<boolean>;
  stats(now?: number): FleetStats;
}

/**
 * Makes `limiter` a member of the fleet that shares a Redis and a prefix. Warns of each rule that cannot be shared.
 *
 * @throws TypeError if an option is wrong, or if `exact` names a rule that cannot be shared.
 * @example
 * ```ts
 * const fleet = joinFleet(limiter, { sendCommand: (args) => redis.sendCommand(args), exact: ['login'] });
 * app.use(middleware(fleet));
 * ```
 */
export function joinFleet(limiter: Limiter, options: FleetOptions): Fleet {
  const { core } = portsOf(limiter).replication;
  if (core.replication) reject('limiter', limiter, 'it is in a fleet already; close that one first');
  const ruleNames = core.policy.rules.map(({ name }) => name);
  const member = new Member(core, readFleetSettings(options, ruleNames));
  const decisions = new FleetDecisions(member);
  core.events.flush();

  const fleet: Fleet = {
    ...limiter,
    decide: (ip, path, now, request) => decisions.decide(ip, path, now, request),
    flush: () => (member.closed ? member.close() : member.exchange(true)),
    close: () => member.close(),
    stats: (now) => ({ ...limiter.stats(now), fleet: fleetStats(member, decisions.inexact) }),
    metrics: (now) => limiter.metrics(now) + fleetMetrics(fleetStats(member, decisions.inexact)),
  };
  return withPorts(fleet, portsOf(limiter));
}
