// The model of visitors and floods. docs/shedding.md describes it, so change the two together.

export type Random = () => number;

/** Uniform in [0, 1), and the same for the same seed. */
export function seeded(seed: number): Random {
  let state = Math.imul(seed + 1, 0x9e37_79b9);
  return () => {
    state = (state + 0x6d2b_79f5) | 0;
    let bits = Math.imul(state ^ (state >>> 16), 0x7feb_352d);
    bits = Math.imul(bits ^ (bits >>> 15), 0x846c_a68b);
    return ((bits ^ (bits >>> 16)) >>> 0) / 2 ** 32;
  };
}

export const below = (random: Random, count: number): number => Math.floor(random() * count);
export const exponential = (random: Random, mean: number): number => -mean * Math.log(1 - random());
export const pick = <T>(random: Random, items: readonly T[]): T => items[below(random, items.length)] as T;

/** Picks the nth item with a chance in proportion to 1/n. */
function zipf<T>(items: readonly T[]): (random: Random) => T {
  let total = 0;
  const bounds = items.map((_, index) => {
    total += 1 / (index + 1);
    return total;
  });
  return (random) => {
    const target = random() * total;
    let [low, high] = [0, items.length - 1];
    while (low < high) {
      const middle = (low + high) >> 1;
      if ((bounds[middle] as number) < target) low = middle + 1;
      else high = middle;
    }
    return items[low] as T;
  };
}

const group = (random: Random): string => below(random, 65_536).toString(16);
export const anyIpv4Network = (random: Random): string => `${1 + below(random, 223)}.${below(random, 256)}`;
export const anyIpv6Network = (random: Random): string =>
  `${(0x2400 + below(random, 0x800)).toString(16)}:${group(random)}`;
export const inIpv4Network = (random: Random, network: string): string =>
  `${network}.${below(random, 256)}.${below(random, 256)}`;
export const inIpv6Network = (random: Random, network: string): string =>
  `${network}:${group(random)}:${group(random)}::${group(random)}`;
export const anyAddress = (random: Random): string => inIpv4Network(random, anyIpv4Network(random));

const IPV6_SHARE = 0.2;
const MEAN_PAGES = 8;
const MEAN_PAUSE_MS = 15_000;
const MOST_ASSETS = 7;
const ASSETS_WITHIN_MS = 400;
export const REQUESTS_PER_VISIT: number = MEAN_PAGES * (1 + MOST_ASSETS / 2);

export interface Site {
  visitorAddress(random: Random): string;
  page(random: Random): string;
  asset(random: Random): string;
}

export function makeSite(random: Random): Site {
  const ipv4 = zipf(Array.from({ length: 400 }, () => anyIpv4Network(random)));
  const ipv6 = zipf(Array.from({ length: 40 }, () => anyIpv6Network(random)));
  return {
    visitorAddress: (next) => (next() < IPV6_SHARE ? inIpv6Network(next, ipv6(next)) : inIpv4Network(next, ipv4(next))),
    page: zipf(Array.from({ length: 200 }, (_, index) => `/articles/${index}`)),
    asset: zipf(Array.from({ length: 60 }, (_, index) => `/static/${index}.js`)),
  };
}

export interface PageView {
  readonly time: number;
  /** When the visitor first came. */
  readonly arrival: number;
  served: boolean;
}

export interface Request {
  readonly time: number;
  readonly address: string;
  readonly path: string;
  /** A flood's requests belong to none. */
  readonly view?: PageView;
}

/** The times of arrivals at random, `rate` a second. */
export function* arrivals(random: Random, rate: number, fromMs: number, toMs: number): Generator<number> {
  for (let time = fromMs + exponential(random, 1000 / rate); time < toMs; time += exponential(random, 1000 / rate))
    yield time;
}

/** A visitor carries on whether it is served or not. */
export function* visit(random: Random, site: Site, arrival: number, endMs: number): Generator<Request> {
  const address = site.visitorAddress(random);
  for (let time = arrival; time < endMs; time += 1000 + exponential(random, MEAN_PAUSE_MS - 1000)) {
    const view: PageView = { time, arrival, served: true };
    yield { time, address, path: site.page(random), view };
    for (let left = below(random, MOST_ASSETS + 1); left > 0; left--)
      yield { time: time + 20 + random() * ASSETS_WITHIN_MS, address, path: site.asset(random), view };
    if (random() < 1 / MEAN_PAGES) return;
  }
}
