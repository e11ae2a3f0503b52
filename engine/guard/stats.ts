import { metric } from '../reports/prometheus.js';

/** Why a connection was closed on accept, or later for a ban or the deny list. */
export type TurnedAway = 'denied' | 'banned' | 'full' | 'perAddress' | 'preference' | 'country';

/** What a connection did wrong. `oversized` and `malformed` requests are answered with a status. */
export type Fault = 'slow' | 'empty' | 'broken' | 'oversized' | 'malformed';

export interface GuardStats {
  open: number;
  /** Clients with a connection that counts towards `maxConnectionsPerIp`. */
  addresses: number;
  accepted: number;
  refused: Record<TurnedAway, number>;
  faults: Record<Fault, number>;
}

export function formatGuardMetrics(stats: GuardStats): string {
  const byReason = (counts: Record<string, number>): [string, number][] =>
    Object.entries(counts).map(([reason, count]) => [`reason="${reason}"`, count]);
  return [
    metric('connections_open', 'Connections open.', stats.open),
    metric('connections_accepted_total', 'Connections accepted.', stats.accepted),
    metric('connections_refused_total', 'Connections closed on accept.', byReason(stats.refused)),
    metric('connection_faults_total', 'Connections that misbehaved.', byReason(stats.faults)),
  ].join('');
}
