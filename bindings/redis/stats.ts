import { metric } from '../../engine/reports/prometheus.js';
import type { Stats } from '../../engine/reports/stats.js';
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
    /** Decisions under an exact rule that had to do without Redis. */
    inexact: number;
    /** Clients and bans with changes that Redis has not confirmed. */
    pending: number;
    /** Changes that were not sent, for lack of room. */
    dropped: number;
    /** The rules that are not shared, or not wholly. */
    localRules: string[];
  };
}

export function fleetStats(member: Member, inexact: number): FleetStats['fleet'] {
  const { store, rules, bans, core } = member;
  const { isUp: up, outages, commands, failures } = store;
  return {
    up,
    outages,
    commands,
    failures,
    inexact,
    pending: rules.reduce((sum, { ledger }) => sum + ledger.size, bans.pending),
    dropped: rules.reduce((sum, { ledger }) => sum + ledger.dropped, bans.dropped + member.droppedBefore),
    localRules: [...new Set(core.policy.rules.filter((rule) => !member.sharedAs(rule)).map(({ name }) => name))],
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
    metric('fleet_dropped_total', 'Changes not sent for lack of room.', stats.dropped),
  ].join('');
}
