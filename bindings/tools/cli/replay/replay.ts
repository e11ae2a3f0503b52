// Runs logs through a real limiter and gathers what it would have refused.
import { createLimiter, type Decision, type LimiterOptions, type Reason } from '../../../../engine/index.js';
import { portsOf } from '../../../../engine/ports.js';
import { type LogInput, type Reading, readLogs } from '../logs/read-logs.js';
import type { LoggedRequest } from '../logs/reorder.js';
import { MAX_TRACKED_CLIENTS } from '../tallies/client-numbers.js';
import { ClientStats } from '../tallies/client-stats.js';
import { proxyNotes } from '../tallies/proxy-pool.js';
import { Timeline } from '../tallies/timeline.js';
import { FewPaths, MOST_LISTED, TopK, TopPaths } from '../tallies/top-k.js';
import { iso } from '../terminal.js';
import { caveatsOf, type Gaps, judgeable, type Unjudged, unjudgedIn } from './judgeable.js';

interface RuleRefusals {
  /** The rule's name, `ban:` and a tier's, `deny-list`, or `overload`. */
  rule: string;
  refused: number;
}

interface PathRefusals {
  path: string;
  refused: number;
}

/** Times are ISO 8601 in UTC. */
export interface ReplayReport extends Reading {
  refused: number;
  clients: number;
  clientsRefused: number;
  bans: number;
  from: string;
  to: string;
  rules: RuleRefusals[];
  topClients: {
    client: string;
    requests: number;
    refused: number;
    first: string;
    last: string;
    rules: RuleRefusals[];
    paths: PathRefusals[];
  }[];
  topPaths: PathRefusals[];
  timeline: { stepMs: number; steps: { start: string; allowed: number; refused: number }[] };
  unjudged: Unjudged[];
}

interface Offender {
  readonly client: string;
  readonly first: number;
  last: number;
  count: number;
  requests: number;
  readonly rules: Map<string, number>;
  readonly paths: FewPaths;
}

const PATHS_PER_CLIENT = 3;
const NO_STRIKE: readonly Reason[] = ['ban', 'deny-list', 'overload'];
/** A client's only score. */
const REFUSALS = 0;

const causeOf = ({ reason, rule }: Decision): string => (reason === 'ban' ? `ban:${rule}` : (rule ?? reason));
const byRule = (counts: Map<string, number>): RuleRefusals[] =>
  [...counts].map(([rule, refused]) => ({ rule, refused })).sort((a, b) => b.refused - a.refused);
const byPath = (paths: TopPaths | FewPaths, top: number): PathRefusals[] =>
  paths.top(top).map(({ path, count }) => ({ path, refused: count }));

function increment(counts: Map<string, number>, key: string): void {
  counts.set(key, (counts.get(key) ?? 0) + 1);
}

class Refusals {
  count = 0;
  clients = 0;
  readonly rules = new Map<string, number>();
  readonly offenders = new TopK<number, Offender>(MOST_LISTED);
  readonly paths = new TopPaths(5 * MOST_LISTED);

  add(clientStats: ClientStats, { time, target }: LoggedRequest, cause: string): void {
    this.count++;
    const refusals = clientStats.score(REFUSALS) + 1;
    clientStats.setScore(REFUSALS, refusals);
    if (refusals === 1) this.clients++;
    const offender =
      this.offenders.get(clientStats.id) ??
      this.offenders.add(clientStats.id, {
        client: clientStats.name,
        first: time,
        last: time,
        count: 0,
        requests: 0,
        rules: new Map(),
        paths: new FewPaths(),
      });
    offender.last = time;
    offender.count = refusals;
    offender.requests = clientStats.requests;
    increment(this.rules, cause);
    increment(offender.rules, cause);
    offender.paths.count(this.paths.count(target).path);
  }
}

export async function replay(input: LogInput, options: LimiterOptions, top: number): Promise<ReplayReport> {
  const limiter = createLimiter(options);
  const { tools } = portsOf(limiter);
  const asWritten = tools.settings;
  limiter.configure(judgeable(options));
  const clientStats = new ClientStats(asWritten, 1);
  const [timeline, refusals] = [new Timeline(), new Refusals()];
  const feedsBans = asWritten.tiers.length > 0;
  const hasRefunds = asWritten.rules.some(({ refundsOn }) => refundsOn);
  const needsMethods = asWritten.rules.some(({ methods }) => methods);
  const gaps: Gaps = { wholeSeconds: true, noPaths: true, noMethods: true, noStatuses: true };

  const reading = await readLogs(input, (request) => {
    const { client, method, target, time, status } = request;
    const decision = limiter.decide(client, target, time, needsMethods && method ? { method } : undefined);
    const { allowed, reason } = decision;
    clientStats.count(request);
    if (hasRefunds && allowed && status) tools.refundFor(decision, status, time);
    // As on a live server: a refused request would never have got its logged status.
    if (feedsBans && !NO_STRIKE.includes(reason))
      limiter.report(client, allowed ? status : decision.status, time, 1, target);
    gaps.wholeSeconds &&= time % 1000 === 0;
    gaps.noPaths &&= target === '';
    gaps.noMethods &&= method === '';
    gaps.noStatuses &&= status === 0;
    timeline.count(time, allowed);
    if (!allowed) refusals.add(clientStats, request, causeOf(decision));
    const offender = allowed && clientStats.score(REFUSALS) > 0 && refusals.offenders.get(clientStats.id);
    if (offender) offender.requests = clientStats.requests;
  });

  const stats = limiter.stats(timeline.last);
  const notes = [
    ...reading.notes,
    ...proxyNotes(refusals.offenders.top(MOST_LISTED), reading.requests),
    ...caveatsOf(asWritten, gaps),
    ...stats.rules
      .filter(({ evictions }) => evictions > 0)
      .map(
        ({ name, evictions }) =>
          `Rule '${name}' forgot ${evictions} clients, those seen longest ago, to stay within maxClients.`,
      ),
  ];
  if (!clientStats.complete)
    notes.push(`Beyond ${MAX_TRACKED_CLIENTS} clients, one that returns after a long time may be counted as two.`);
  if (!refusals.paths.complete || !refusals.offenders.complete)
    notes.push('There were too many clients or paths to track them all; details in the lists may be incomplete.');
  const { requests, skipped, ...rest } = reading;
  return {
    requests,
    refused: refusals.count,
    clients: clientStats.clients,
    clientsRefused: refusals.clients,
    skipped,
    ...rest,
    bans: stats.bans.started,
    from: iso(timeline.first),
    to: iso(timeline.last),
    rules: byRule(refusals.rules),
    topClients: refusals.offenders.top(top).map(({ client, requests, count, first, last, rules, paths }) => ({
      client,
      requests,
      refused: count,
      first: iso(first),
      last: iso(last),
      rules: byRule(rules),
      paths: byPath(paths, PATHS_PER_CLIENT),
    })),
    topPaths: byPath(refusals.paths, top),
    timeline: { stepMs: timeline.stepMs, steps: timeline.list().map((step) => ({ ...step, start: iso(step.start) })) },
    unjudged: unjudgedIn(asWritten),
    notes,
  };
}
