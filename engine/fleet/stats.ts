import { metric } from '../reports/prometheus.js';
import type { Stats } from '../reports/stats.js';
import type { Member } from './member.js';

export interface FleetStats extends Stats {
  fleet: {
    /** False from a failed call until every part of Redis that failed has answered again. */
    up: boolean;
    /** How often `up` has turned false. */
    outages: number;
    commands: number;
    /** Calls that failed or ran out of time. */
    failures: number;
    /** Decisions under an exact rule that were made without Redis. */
    inexact: number;
    /** Clients and bans with changes that Redis has not confirmed. */
    pending: number;
    /** Changes that found no room in the queue. Bans and blocks among them are sent once there is room. */
    dropped: number;
    /** The rules that are not shared, or not wholly. */
    localRules: string[];
  };
}

export function fleetStats(member: Member): FleetStats['fleet'] {
  const { link, rules, bans, port, inexact } = member;
  const { isUp: up, outages, commands, failures } = link;
  const logs = [bans.log, ...rules.flatMap(({ blocks }) => blocks?.log ?? [])];
  const counts = rules.map(({ pendings }) => pendings);
  return {
    up,
    outages,
    commands,
    failures,
    inexact,
    pending: counts.reduce((sum, { size }) => sum + size, 0) + logs.reduce((sum, { pending }) => sum + pending, 0),
    dropped: [...counts, ...logs].reduce((sum, { dropped }) => sum + dropped, member.droppedBefore),
    localRules: [...new Set(port.policy.rules.filter((rule) => !member.sharedAs(rule)).map(({ name }) => name))],
  };
}

export function fleetMetrics(stats: FleetStats['fleet']): string {
  return [
    metric('fleet_up', 'Whether Redis answers.', +stats.up),
    metric('fleet_outages_total', 'Times that Redis was lost.', stats.outages),
    metric('fleet_commands_total', 'Commands sent to Redis.', stats.commands),
    metric('fleet_failures_total', 'Calls that failed or ran out of time.', stats.failures),
    metric('fleet_inexact_total', 'Decisions under an exact rule made without Redis.', stats.inexact),
    metric('fleet_pending', 'Clients and bans with unconfirmed changes.', stats.pending),
    metric('fleet_dropped_total', 'Changes that found no room in the queue.', stats.dropped),
  ].join('');
}
