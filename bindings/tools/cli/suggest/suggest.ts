// Derives options from how hard the clients in a log pressed.
import type { Duration, LimiterOptions, RuleOptions } from '../../../../engine/index.js';
import { duration, OPTIONS_VERSION } from '../../../../engine/ports.js';
import { durationText, roughDuration } from '../../pages/durations.js';
import { type LogInput, type Reading, readLogs } from '../logs/read-logs.js';
import { proxyNotes } from '../tallies/proxy-pool.js';
import { MOST_LISTED } from '../tallies/top-k.js';
import { counted, iso } from '../terminal.js';
import { type Histogram, ROUND_LIMITS, roundUp } from './histogram.js';
import { FILE_PEAK, Measurements, PAGE_PEAK, STATIC_FILES } from './measure.js';

/** Peaks, limits and heavy clients are those of pages: all requests but those for static files. */
export interface Suggestion extends Reading {
  clients: number;
  options: LimiterOptions;
  refused: number;
  clientsRefused: number;
  /** What each proposed rule would have refused. */
  rules: { rule: string; limit: number; window: Duration; refused: number }[];
  /** The most requests in one window, by the share of clients that stay at or below it. */
  peaks: { p50: number; p90: number; p99: number; max: number };
  staticFiles: { requests: number; peak: number };
  /**
   * Per round limit: the clients whose peak lies above the limit before and within this one, and what it would refuse.
   */
  limits: { limit: number; clientsPeaking: number; refused: number; clientsRefused: number }[];
  topClients: { client: string; peak: number; at: string; requests: number }[];
  topPaths: { path: string; requests: number }[];
}

const HEADROOM = 1.5;
/** Bounds the limit where more than 1% of the clients flood. */
const MOST_OVER_P90 = 10;
const LOWEST_SUGGESTION = 10;
/** A browser with an empty cache fetches a page's files in one burst, and files cost a server little. */
const FILE_HEADROOM = 4;
const LOWEST_FILE_SUGGESTION = 600;
const DEFAULT_MAX_CLIENTS = 100_000;

const HOUR_MS = 3_600_000;
const FEWEST_WINDOWS = 10;
/** With fewer, the 99th percentile is just the heaviest but one. */
const FEWEST_CLIENTS = 100;

const limitFor = (peaks: Histogram, headroom: number, lowest: number): number =>
  roundUp(Math.max(Math.min(headroom * peaks.percentile(0.99), MOST_OVER_P90 * peaks.percentile(0.9)), lowest));

function evidenceNotes(
  { first, last, clientStats: { clients }, hasPaths, logins }: Measurements,
  window: Duration,
): string[] {
  const needed = Math.max(HOUR_MS, FEWEST_WINDOWS * duration(window, 'window'));
  const advice = 'Take these limits as a guess, and use a log of a busy day or more.';
  const notes = [
    last - first < needed
      ? `The log is too short to judge: it covers ${roughDuration(last - first)}, and at least ${durationText(needed)} is needed. ${advice}`
      : clients < FEWEST_CLIENTS &&
        `The log is too short to judge: it has only ${counted(clients, 'client')}. ${advice}`,
    !hasPaths && 'No path was found in the log, so static files and logins count as pages. Give --path-field.',
    !logins.complete &&
      'There were too many logins to track them all, so the login rule would refuse more than is shown.',
  ];
  return notes.filter((note) => typeof note === 'string');
}

export async function suggest(input: LogInput, window: Duration, top: number): Promise<Suggestion> {
  const measured = new Measurements(window);
  const reading = await readLogs(input, (request) => measured.add(request));
  const { pages, files, logins, clientStats, heavy } = measured;
  const { peaks, counts } = pages;

  const limit = limitFor(peaks, HEADROOM, LOWEST_SUGGESTION);
  const fileLimit = limitFor(files.peaks, FILE_HEADROOM, Math.max(LOWEST_FILE_SUGGESTION, limit));
  const staticFiles = { requests: files.counts.above(0), peak: files.peaks.percentile(1) };
  const rules: RuleOptions[] = [];
  const outcomes: Suggestion['rules'] = [{ rule: 'default', limit, window, refused: counts.above(limit) }];
  const propose = (rule: RuleOptions, refused: number): void => {
    rules.push(rule);
    outcomes.push({ rule: rule.name as string, limit: rule.limit as number, window: rule.window as Duration, refused });
  };
  if (staticFiles.requests > 0)
    propose({ name: 'static', paths: [...STATIC_FILES], limit: fileLimit, window }, files.counts.above(fileLimit));

  const login = logins.rule(window);
  const refusedLogins = login ? logins.refusals(login, limit) : [];
  if (login) propose(login, refusedLogins.length);
  const refusedOnlyAtLogin = new Set(
    refusedLogins.flatMap((client) => {
      const isWithinOthers =
        clientStats.select(client) &&
        clientStats.score(PAGE_PEAK) <= limit &&
        clientStats.score(FILE_PEAK) <= fileLimit;
      return isWithinOthers ? [clientStats.id] : [];
    }),
  );

  const topClients = heavy
    .top(top)
    .map(({ client, count, at, requests }) => ({ client, peak: count, at: iso(at), requests }));
  const max = topClients[0]?.peak ?? 0;
  const maxClients = roundUp(2 * Math.max(pages.mostActive, files.mostActive));
  return {
    ...reading,
    notes: [
      ...reading.notes,
      ...proxyNotes(heavy.top(2 * MOST_LISTED), reading.requests),
      ...evidenceNotes(measured, window),
    ],
    clients: clientStats.clients,
    options: {
      version: OPTIONS_VERSION,
      limit,
      window,
      ...(maxClients > DEFAULT_MAX_CLIENTS && { maxClients }),
      ...(staticFiles.requests > 0 && { except: [...STATIC_FILES] }),
      ...(rules.length > 0 && { rules }),
    },
    refused: outcomes.reduce((sum, { refused }) => sum + refused, 0),
    clientsRefused: measured.peakPairs.aboveEither(limit, fileLimit) + refusedOnlyAtLogin.size,
    rules: outcomes,
    peaks: { p50: peaks.percentile(0.5), p90: peaks.percentile(0.9), p99: peaks.percentile(0.99), max },
    staticFiles,
    limits: ROUND_LIMITS.filter((round) => round <= Math.max(limit, roundUp(max))).map((round, index) => ({
      limit: round,
      clientsPeaking: peaks.above(ROUND_LIMITS[index - 1] ?? 0) - peaks.above(round),
      refused: counts.above(round),
      clientsRefused: peaks.above(round),
    })),
    topClients,
    topPaths: measured.paths.top(top).map(({ path, count }) => ({ path, requests: count })),
  };
}
