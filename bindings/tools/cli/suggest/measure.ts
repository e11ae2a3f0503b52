// Measures how hard each client pressed. One pass serves every candidate limit, because a rule counts its own
// refusals: a limit refuses exactly the requests whose count is above it.
import { createLimiter, type Duration, type Limiter } from '../../../../engine/index.js';
import { MAX_COUNT, portsOf } from '../../../../engine/ports.js';
import type { LoggedRequest } from '../logs/reorder.js';
import { MAX_TRACKED_CLIENTS } from '../tallies/client-numbers.js';
import { ClientStats } from '../tallies/client-stats.js';
import { MOST_LISTED, TopK, TopPaths } from '../tallies/top-k.js';
import { Histogram, PeakPairs } from './histogram.js';
import { Logins } from './logins.js';

/** What a browser fetches by the dozen with each page. */
export const STATIC_FILES: readonly string[] = [
  ...'css js mjs map wasm png jpg jpeg gif svg webp avif ico woff woff2 ttf otf eot mp4 webm mp3'
    .split(' ')
    .map((extension) => `*.${extension}`),
  ...'static assets image images img fonts _next/static _next/image'.split(' ').map((folder) => `/${folder}/*`),
];

/** Which of a client's scores holds each peak. */
export const PAGE_PEAK = 0;
export const FILE_PEAK = 1;

/** Pages, or static files. */
class Traffic {
  readonly counts = new Histogram();
  readonly peaks = new Histogram();
  /** The most clients in one window. */
  mostActive = 0;
  private active = 0;
  private windowEnd = 0;

  add(count: number, windowEnd: number): void {
    if (windowEnd !== this.windowEnd) [this.windowEnd, this.active] = [windowEnd, 0];
    if (count === 1) this.mostActive = Math.max(this.mostActive, ++this.active);
    this.counts.add(count, 1);
  }
}

interface HeavyClient {
  readonly client: string;
  /** Its peak of pages. */
  count: number;
  at: number;
  requests: number;
}

export class Measurements {
  readonly pages: Traffic = new Traffic();
  readonly files: Traffic = new Traffic();
  readonly peakPairs: PeakPairs = new PeakPairs();
  readonly logins: Logins = new Logins();
  readonly paths: TopPaths = new TopPaths(5 * MOST_LISTED);
  readonly heavy: TopK<number, HeavyClient> = new TopK(MOST_LISTED);
  readonly clientStats: ClientStats;
  first: number = Infinity;
  last: number = -Infinity;
  hasPaths = false;
  private readonly limiter: Limiter;

  constructor(window: Duration) {
    const rate = { limit: MAX_COUNT - 1, window };
    const rules = [
      { name: 'pages', except: [...STATIC_FILES], ...rate },
      { name: 'files', paths: [...STATIC_FILES], ...rate },
    ];
    this.limiter = createLimiter({ rules, maxClients: MAX_TRACKED_CLIENTS });
    this.clientStats = new ClientStats(portsOf(this.limiter).tools.settings, 2);
  }

  add(request: LoggedRequest): void {
    const { client, target, time } = request;
    const { clientStats, heavy } = this;
    const { count, resetMs, rule } = this.limiter.decide(client, target || '/', time);
    const isPage = rule !== 'files';
    (isPage ? this.pages : this.files).add(count, time + resetMs);
    this.first = Math.min(this.first, time);
    this.last = Math.max(this.last, time);
    this.hasPaths ||= target !== '';
    this.paths.count(target);
    if (isPage) this.logins.count(request, count);
    clientStats.count(request);
    let entry = heavy.get(clientStats.id);
    if (this.raisePeak(isPage, count) && isPage) {
      entry ??= heavy.add(clientStats.id, { client: clientStats.name, count, at: time, requests: 0 });
      entry.count = count;
      entry.at = time;
    }
    if (entry) entry.requests = clientStats.requests;
  }

  /** Says whether `count` is the current client's highest so far. */
  private raisePeak(isPage: boolean, count: number): boolean {
    const { clientStats, peakPairs } = this;
    const [pages, files] = [clientStats.score(PAGE_PEAK), clientStats.score(FILE_PEAK)];
    const [peak, { peaks }] = isPage ? [pages, this.pages] : [files, this.files];
    if (count <= peak) return false;
    if (peak > 0) peaks.add(peak, -1);
    peaks.add(count, 1);
    if (pages + files > 0) peakPairs.add(pages, files, -1);
    peakPairs.add(isPage ? count : pages, isPage ? files : count, 1);
    clientStats.setScore(isPage ? PAGE_PEAK : FILE_PEAK, count);
    return true;
  }
}
