// Runs logs through a real limiter and gathers what it would have refused.
import type { Decision } from '../../../../engine/decide/decision.js';
import { internalsOf } from '../../../../engine/internals.js';
import { createLimiter } from '../../../../engine/limiter.js';
import type { LimiterOptions } from '../../../../engine/options/types.js';
import type { LoggedRequest } from '../logs/formats.js';
import { type LogInput, type Reading, readLogs } from '../logs/read-logs.js';
import { Leaders, PathLeaders } from '../tallies/leaders.js';
import { LEDGER_CLIENTS, Ledger } from '../tallies/ledger.js';
import { Timeline } from '../tallies/timeline.js';
import { caveatsOf, judgeable, type Unjudged, unjudgedIn } from './judgeable.js';

interface RuleRefusals {
  /** The rule's name, `ban:` and a tier's, or `deny-list`. */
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
  notes: string[];
}

interface Offender {
  readonly client: string;
  readonly first: number;
  last: number;
  count: number;
  requests: number;
  readonly rules: Map<string, number>;
  readonly paths: PathLeaders;
}

export const MOST_LISTED = 1000;
const PATHS_PER_CLIENT = 3;

export const iso = (time: number): string => new Date(time).toISOString();

const causeOf = ({ reason, rule }: Decision): string => (reason === 'ban' ? `ban:${rule}` : (rule ?? reason));
const byRule = (counts: Map<string, number>): RuleRefusals[] =>
  [...counts].map(([rule, refused]) => ({ rule, refused })).sort((a, b) => b.refused - a.refused);
const byPath = (paths: PathLeaders, top: number): PathRefusals[] =>
  paths.top(top).map(({ path, count }) => ({ path, refused: count }));

class Refusals {
  count = 0;
  clients = 0;
  readonly rules = new Map<string, number>();
  readonly offenders = new Leaders<number, Offender>(MOST_LISTED);
  readonly paths = new PathLeaders(5 * MOST_LISTED);

  /** The ledger's score is the client's refusals. */
  add(ledger: Ledger, { time, target }: LoggedRequest, cause: string): void {
    this.count++;
    if (++ledger.score === 1) this.clients++;
    const offender =
      this.offenders.get(ledger.id) ??
      this.offenders.add(ledger.id, {
        client: ledger.name,
        first: time,
        last: time,
        count: 0,
        requests: 0,
        rules: new Map(),
        paths: new PathLeaders(10),
      });
    offender.last = time;
    offender.count = ledger.score;
    for (const rules of [this.rules, offender.rules]) rules.set(cause, (rules.get(cause) ?? 0) + 1);
    this.paths.count(target);
    offender.paths.count(target);
  }
}

export async function replay(input: LogInput, options: LimiterOptions, top: number): Promise<ReplayReport> {
  const limiter = createLimiter(options);
  const { judge, refundFor } = internalsOf(limiter);
  const asWritten = judge.policy;
  limiter.configure(judgeable(options));
  const ledger = new Ledger(asWritten.settings);
  const [timeline, refusals] = [new Timeline(), new Refusals()];
  const feedsBans = asWritten.settings.tiers.length > 0;
  let wholeSeconds = true;

  const reading = await readLogs(input, (request) => {
    const { client, time, status } = request;
    const decision = limiter.decide(client, request.target, time, { method: request.method || undefined });
    const { allowed, reason } = decision;
    ledger.count(client, judge.policy.kernel);
    if (allowed) refundFor(decision, status, time);
    // As on a live server: a refused request would never have got its logged status.
    if (feedsBans && reason !== 'ban' && reason !== 'deny-list')
      limiter.report(client, allowed ? status : decision.status, time);
    wholeSeconds &&= time % 1000 === 0;
    timeline.count(time, allowed);
    if (!allowed) refusals.add(ledger, request, causeOf(decision));
    const offender = ledger.score > 0 && refusals.offenders.get(ledger.id);
    if (offender) offender.requests = ledger.requests;
  });

  const stats = limiter.stats(timeline.last);
  const notes = [
    ...caveatsOf(asWritten, wholeSeconds),
    ...stats.rules
      .filter(({ evictions }) => evictions > 0)
      .map(
        ({ name, evictions }) =>
          `Rule '${name}' forgot ${evictions} clients, the longest unseen, to stay within maxClients.`,
      ),
  ];
  if (!ledger.complete)
    notes.push(`Beyond ${LEDGER_CLIENTS} clients, one that returns after long may be counted as two.`);
  if (!refusals.paths.complete || !refusals.offenders.complete)
    notes.push('There were too many clients or paths to follow all; details in the lists may be incomplete.');
  const { requests, skipped, ...rest } = reading;
  return {
    requests,
    refused: refusals.count,
    clients: ledger.clients,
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
