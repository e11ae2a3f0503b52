// One flood against one limiter, in simulated time.
import { byTime, type Flood, type Scene, visitors } from './floods.js';
import { makeSite, type PageView, type Request, seeded } from './traffic.js';

const EPOCH = Date.UTC(2026, 0, 1);
const VISITORS_SHARE = 0.3;
const FLOOD_FACTOR = 20;

export interface Siege {
  readonly flood: Flood;
  readonly capacity: number;
  readonly seed: number;
  readonly calmSeconds?: number;
  readonly floodSeconds?: number;
}

export type Decide = (address: string, path: string, now: number) => { allowed: boolean; reason?: string | undefined };

export interface Outcome {
  /** Percentages of the pages asked for during the flood. */
  readonly regulars: number;
  readonly newcomers: number;
  readonly everyone: number;
  readonly shedBefore: number;
  /** The most admitted in any 1,000 ms, as a multiple of the capacity. */
  readonly peak: number;
  /** The percentage of the capacity used, over the seconds in which more than it passed the rules. */
  readonly used: number;
}

function* merge(sorted: readonly Request[], others: Iterable<Request>): Generator<Request> {
  let next = 0;
  for (const other of others) {
    while ((sorted[next]?.time ?? Infinity) <= other.time) yield sorted[next++] as Request;
    yield other;
  }
  yield* sorted.slice(next);
}

const percentServed = (views: readonly PageView[]): number =>
  (100 * views.filter(({ served }) => served).length) / views.length;

export function runSiege(
  { flood, capacity, seed, calmSeconds = 600, floodSeconds = 60 }: Siege,
  decide: Decide,
): Outcome {
  const random = seeded(seed);
  const [startMs, endMs] = [calmSeconds * 1000, (calmSeconds + floodSeconds) * 1000];
  const [visitorRate, floodRate] = [VISITORS_SHARE * capacity, FLOOD_FACTOR * capacity];
  const scene: Scene = { random, site: makeSite(random), capacity, visitorRate, floodRate, startMs, endMs };

  const views = new Set<PageView>();
  const admissions: number[] = [];
  const seconds = Array.from({ length: floodSeconds }, () => ({ admitted: 0, shed: 0 }));
  let [shedBefore, peak, oldest] = [0, 0, 0];
  for (const { time, address, path, view } of merge(byTime(visitors(scene, visitorRate, 0)), flood.requests(scene))) {
    const now = Math.floor(time);
    const { allowed, reason } = decide(address, path, EPOCH + now);
    const second = seconds[Math.floor((now - startMs) / 1000)];
    if (view && view.time >= startMs) views.add(view);
    if (allowed) {
      admissions.push(now);
      while ((admissions[oldest] as number) <= now - 1000) oldest++;
      peak = Math.max(peak, admissions.length - oldest);
      if (second) second.admitted++;
    } else {
      if (view) view.served = false;
      if (reason === 'overload' && second) second.shed++;
      if (reason === 'overload' && now < startMs) shedBefore++;
    }
  }
  const isFull = seconds.map(({ admitted, shed }) => admitted + shed > capacity);
  // A flood may stop early in its last second.
  const full = seconds.filter((_, index) => isFull[index] && isFull[index + 1]);
  return {
    regulars: percentServed([...views].filter(({ arrival }) => arrival < startMs)),
    newcomers: percentServed([...views].filter(({ arrival }) => arrival >= startMs)),
    everyone: percentServed([...views]),
    shedBefore,
    peak: peak / capacity,
    used:
      full.length > 0 ? (100 * full.reduce((sum, { admitted }) => sum + admitted, 0)) / full.length / capacity : 100,
  };
}

/** What falls short in an outcome. */
export function shortfalls({ goal }: Flood, { regulars, newcomers, shedBefore, peak, used }: Outcome): string[] {
  const checks = {
    regulars: regulars >= goal[0],
    newcomers: newcomers >= goal[1],
    'shed before the flood': shedBefore === 0,
    'busiest second': peak <= 1.3,
    'capacity used': used >= 90,
  };
  return Object.entries(checks).flatMap(([name, isMet]) => (isMet ? [] : [name]));
}
