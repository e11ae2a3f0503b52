// Tells from the time to each response's headers whether requests are waiting for a dependency, such as a database pool.
//
// A queue has a signature that long polls and slow routes lack: requests finish later than is usual for their route,
// and in the order in which they came. Whatever came after the last of those is still waiting. That gives the queue's
// length long before anyone has waited through it.

const MOST_ROUTES = 512;
const LONGEST_ROUTE = 64;
/** A route needs this many responses before its own time is trusted. */
const LEAST_SAMPLES = 8;
/** A route that usually takes longer is holding requests on purpose. */
const LONG_POLL_MS = 2000;
const USUAL_MS = 30_000;
/** So many late responses in order make a queue. */
const EVIDENCE = 6;
/** Quicker responses cannot have waited for anything, so they say nothing of how fast a queue drains. */
const INSTANT_MS = 2;

/** The usual time to the headers. */
class Baseline {
  ms = 0;
  samples = 0;
  private updated = 0;

  learn(latency: number, now: number, leastWeight: number): void {
    const weight = Math.max(1 / ++this.samples, Math.min((now - this.updated) / USUAL_MS, 0.1), leastWeight);
    this.ms += (latency - this.ms) * weight;
    this.updated = now;
  }
}

/** An admitted request that awaits its response. */
export interface Pending {
  readonly route: Baseline;
  readonly start: number;
  /** Its place among the requests that may be queueing, or -1 for a long poll. */
  readonly position: number;
  /** The queue's length when it came. */
  readonly ahead: number;
  readonly cost: number;
}

/** The first two segments, up to the first digit, so that `/users/1` and `/users/2` are one route. */
export function routeOf(target: string): string {
  const start = target.startsWith('/') ? 0 : Math.max(target.indexOf('/', target.indexOf('//') + 2), 0);
  const last = Math.min(target.length, start + LONGEST_ROUTE);
  let end = start;
  for (let slashes = 0; end < last; end++) {
    const code = target.charCodeAt(end);
    if (code === 0x3f || (code === 0x2f && ++slashes === 3)) break;
    // A version, as in /v1/users, is no identifier, and no segment of its own.
    if (code >= 0x30 && code <= 0x39) {
      if (target.charCodeAt(end - 1) !== 0x76 || target.charCodeAt(end - 2) !== 0x2f) break;
      slashes--;
    }
  }
  return target.slice(start, end);
}

export class LatencyMonitor {
  /** When the first request of the present queue came. */
  queueSince = 0;
  /** Of the last late response: how long it took, and how much of that was beyond the usual. */
  latency = 0;
  lateness = 0;
  private readonly routes: Map<string, Baseline> = new Map();
  /** Stands in for routes that are too new to have a baseline. */
  private readonly anyRoute: Baseline = new Baseline();
  /** Requests admitted, less those answered on time. */
  private arrivals = 0;
  private front = 0;
  private evidence = 0;
  private lastLate = 0;
  private lateRoute: Baseline = this.anyRoute;
  private firstLateness = 0;
  private drained = 0;
  private drainedSince = 0;
  private longestQueue = 0;
  private latenessAtLongest = 0;
  private calmAnswers = 0;
  private calmMs = 0;
  private lastAnswer = 0;

  private baselineOf(target: string): Baseline {
    const { routes } = this;
    const name = routeOf(target);
    let route = routes.get(name);
    if (route) return route;
    if (routes.size >= MOST_ROUTES) {
      // Halving, so that the routes in use outlast any number that are made up.
      for (const [other, baseline] of routes) {
        baseline.samples >>= 1;
        if (baseline.samples < LEAST_SAMPLES) routes.delete(other);
      }
    }
    route = new Baseline();
    routes.set(name, route);
    return route;
  }

  begin(target: string, cost: number, now: number): Pending {
    const route = this.baselineOf(target);
    const position = route.ms > LONG_POLL_MS ? -1 : ++this.arrivals;
    return { route, start: now, position, ahead: this.queueLength(now), cost };
  }

  answer({ route, start, position, ahead }: Pending, now: number, isOverloaded: boolean): void {
    const latency = now - start;
    const baseline = route.samples >= LEAST_SAMPLES ? route : this.anyRoute;
    const isLate = position >= 0 && baseline.samples >= LEAST_SAMPLES && latency > 1.5 * baseline.ms + 5;
    let isQueued = false;
    if (isLate) isQueued = this.answerLate(position, start, latency - baseline.ms, now);
    else if (position >= 0) this.arrivals--;
    if (isQueued) this.lateRoute = route;
    else if (!isLate && position > this.front && this.sharesQueue(route, latency))
      this.evidence = Math.max(this.evidence - 1, 0);

    if (isOverloaded ? isQueued && this.isSlowAnyway(ahead) : !(isQueued && this.isGrowing)) {
      const leastWeight = isOverloaded ? 0.1 : 0;
      route.learn(latency, now, leastWeight);
      if (baseline !== route && latency < LONG_POLL_MS) baseline.learn(latency, now, leastWeight);
    } else if (!isLate && latency < route.ms) route.learn(latency, now, 0);
    if (!isOverloaded && latency >= INSTANT_MS) this.countCalmAnswer(now);
  }

  /** Whether a response that came on time should have had to wait too. One from a cache need not. */
  private sharesQueue(route: Baseline, latency: number): boolean {
    const { lateRoute } = this;
    const isAlike = route === lateRoute || lateRoute.samples < 4 * LEAST_SAMPLES;
    return isAlike && latency >= Math.max(route.ms / 4, INSTANT_MS);
  }

  private countCalmAnswer(now: number): void {
    const ms = this.lastAnswer > 0 ? now - this.lastAnswer : 0;
    const kept = 5000 / (5000 + ms);
    this.calmAnswers = (this.calmAnswers + 1) * kept;
    this.calmMs = (this.calmMs + ms) * kept;
    this.lastAnswer = now;
  }

  /** Returns whether the response fits a queue. */
  private answerLate(position: number, start: number, lateness: number, now: number): boolean {
    if (!this.isCurrent(now)) {
      this.evidence = this.drained = this.longestQueue = 0;
      this.front = position;
      this.queueSince = this.drainedSince = start;
      this.firstLateness = lateness;
    }
    const isInOrder = Math.abs(position - this.front) <= 16 + (this.arrivals - this.front) / 4;
    this.front = Math.max(this.front, position);
    this.evidence = Math.min(Math.max(this.evidence + (isInOrder ? 1 : -2), 0), 2 * EVIDENCE);
    if (!isInOrder) return false;
    this.lastLate = now;
    this.latency = now - start;
    this.lateness = lateness;
    if (++this.drained >= 128) {
      this.drained /= 2;
      this.drainedSince = (this.drainedSince + now) / 2;
    }
    return true;
  }

  /** A queue keeps delivering late responses. */
  private isCurrent(now: number): boolean {
    return this.evidence > 0 && now - this.lastLate < 50 + 2 * (this.latency - this.lateness);
  }

  /** Whether a much shorter queue has not helped, in which case the dependency has simply become slower. */
  private isSlowAnyway(ahead: number): boolean {
    if (ahead >= this.longestQueue) {
      this.longestQueue = ahead;
      this.latenessAtLongest = this.lateness;
    }
    return ahead > 0 && ahead < this.longestQueue / 2 && this.lateness > 0.8 * this.latenessAtLongest;
  }

  /** Whether responses have become later since the queue began. A dependency that is merely slower stays level. */
  get isGrowing(): boolean {
    return this.lateness > 1.25 * this.firstLateness + 5;
  }

  queueLength(now: number): number {
    return this.evidence >= EVIDENCE && this.isCurrent(now) ? Math.max(this.arrivals - this.front, 0) : 0;
  }

  /** How much longer than usual a request that came now would take. */
  expectedDelay(now: number): number {
    const length = this.queueLength(now);
    if (length === 0) return 0;
    const perMs = Math.max(this.drained / (now - this.drainedSince), this.calmAnswers / Math.max(this.calmMs, 1000));
    return Math.max(length / perMs - (this.latency - this.lateness), 0);
  }
}
