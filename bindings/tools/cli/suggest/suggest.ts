// Measures how hard each client pressed, and derives a limit. One pass serves every candidate limit, because
// refused requests count too: a limit refuses exactly the requests whose count is above it.

import { createLimiter, type Duration, type LimiterOptions } from '../../../../engine/index.js';
import { MAX_COUNT, OPTIONS_VERSION, portsOf } from '../../../../engine/ports.js';
import { type LogInput, type Reading, readLogs } from '../logs/read-logs.js';
import { iso, MOST_LISTED } from '../replay/replay.js';
import { ClientStats, MAX_TRACKED_CLIENTS } from '../tallies/client-stats.js';
import { TopK, TopPaths } from '../tallies/top-k.js';

export interface Suggestion extends Reading {
  clients: number;
  options: LimiterOptions;
  refused: number;
  clientsRefused: number;
  /** The most requests in one window, by the share of clients that stay at or below it. */
  peaks: { p50: number; p90: number; p99: number; max: number };
  /** Per round limit: the clients whose peak lies above the limit before and within this one, and what it would refuse. */
  limits: { limit: number; clientsPeaking: number; refused: number; clientsRefused: number }[];
  topClients: { client: string; peak: number; at: string; requests: number }[];
  topPaths: { path: string; requests: number }[];
}

const HEADROOM = 1.5;
/** Bounds the limit where more than 1% of the clients flood. */
const MOST_OVER_P90 = 10;
const LOWEST_SUGGESTION = 10;
const DEFAULT_MAX_CLIENTS = 100_000;
/** Counts up to this are tallied one by one, and higher ones by round limit. */
const EXACT_COUNTS = 10_000;

const ROUND_LIMITS: readonly number[] = [
  1,
  2,
  5,
  ...Array.from({ length: 9 }, (_, power) => [10, 15, 20, 30, 40, 60].map((step) => step * 10 ** power)).flat(),
];

const roundUp = (value: number): number => ROUND_LIMITS.find((limit) => limit >= value) as number;

class Histogram {
  private readonly tallies = new Map<number, number>();

  add(value: number, times: number): void {
    const bin = value > EXACT_COUNTS ? roundUp(value) : value;
    this.tallies.set(bin, (this.tallies.get(bin) ?? 0) + times);
  }

  above(limit: number): number {
    return [...this.tallies].reduce((sum, [value, tally]) => sum + (value > limit ? tally : 0), 0);
  }

  /** Rounds the rank down, so that among few clients the heaviest is never taken for usual. */
  percentile(share: number): number {
    let rank = Math.floor(share * (this.above(0) - 1));
    for (const [value, tally] of [...this.tallies].sort(([a], [b]) => a - b)) {
      rank -= tally;
      if (rank < 0) return value;
    }
    return 0;
  }
}

export async function suggest(input: LogInput, window: Duration, top: number): Promise<Suggestion> {
  const limiter = createLimiter({ limit: MAX_COUNT - 1, window, maxClients: MAX_TRACKED_CLIENTS });
  const clientStats = new ClientStats(portsOf(limiter).tools.settings);
  const [counts, peaks, paths] = [new Histogram(), new Histogram(), new TopPaths(5 * MOST_LISTED)];
  const heavy = new TopK<number, { client: string; count: number; at: number; requests: number }>(MOST_LISTED);
  let [windowEnd, active, mostActive] = [0, 0, 0];

  const reading = await readLogs(input, ({ client, target, time }) => {
    const { count, resetMs } = limiter.decide(client, undefined, time);
    if (time + resetMs !== windowEnd) [windowEnd, active] = [time + resetMs, 0];
    if (count === 1) mostActive = Math.max(mostActive, ++active);
    counts.add(count, 1);
    paths.count(target);
    clientStats.count(client);
    let entry = heavy.get(clientStats.id);
    // The score is the client's peak.
    if (count > clientStats.score) {
      if (clientStats.score > 0) peaks.add(clientStats.score, -1);
      peaks.add(count, 1);
      clientStats.score = count;
      entry ??= heavy.add(clientStats.id, { client: clientStats.name, count, at: time, requests: 0 });
      entry.count = count;
      entry.at = time;
    }
    if (entry) entry.requests = clientStats.requests;
  });

  const topClients = heavy
    .top(top)
    .map(({ client, count, at, requests }) => ({ client, peak: count, at: iso(at), requests }));
  const [p50, p90, p99, max] = [
    peaks.percentile(0.5),
    peaks.percentile(0.9),
    peaks.percentile(0.99),
    topClients[0]?.peak ?? 0,
  ];
  const limit = roundUp(Math.max(Math.min(HEADROOM * p99, MOST_OVER_P90 * p90), LOWEST_SUGGESTION));
  const maxClients = roundUp(2 * mostActive);
  return {
    ...reading,
    clients: clientStats.clients,
    options: { version: OPTIONS_VERSION, limit, window, ...(maxClients > DEFAULT_MAX_CLIENTS && { maxClients }) },
    refused: counts.above(limit),
    clientsRefused: peaks.above(limit),
    peaks: { p50, p90, p99, max },
    limits: ROUND_LIMITS.filter((round) => round <= Math.max(limit, roundUp(max))).map((round, index) => ({
      limit: round,
      clientsPeaking: peaks.above(ROUND_LIMITS[index - 1] ?? 0) - peaks.above(round),
      refused: counts.above(round),
      clientsRefused: peaks.above(round),
    })),
    topClients,
    topPaths: paths.top(top).map(({ path, count }) => ({ path, requests: count })),
  };
}
