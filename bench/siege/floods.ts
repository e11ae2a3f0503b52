// The floods, and the share of pages that must be served under each.
import {
  anyAddress,
  anyIpv4Network,
  anyIpv6Network,
  arrivals,
  below,
  inIpv6Network,
  pick,
  type Random,
  REQUESTS_PER_VISIT,
  type Request,
  type Site,
  visit,
} from './traffic.js';

export interface Scene {
  readonly random: Random;
  readonly site: Site;
  readonly capacity: number;
  /** Requests a second. */
  readonly visitorRate: number;
  readonly floodRate: number;
  readonly startMs: number;
  readonly endMs: number;
}

export interface Flood {
  readonly title: string;
  /** The least percentages of pages for regulars and for newcomers. */
  readonly goal: readonly [regulars: number, newcomers: number];
  /** In order of time. */
  requests(scene: Scene): Iterable<Request>;
}

export const byTime = (requests: Iterable<Request>): Request[] => [...requests].sort((a, b) => a.time - b.time);

export function* visitors({ random, site, endMs }: Scene, rate: number, fromMs: number): Generator<Request> {
  for (const arrival of arrivals(random, rate / REQUESTS_PER_VISIT, fromMs, endMs))
    yield* visit(random, site, arrival, endMs);
}

function* send(scene: Scene, address: (random: Random) => string, path = scene.site.page): Generator<Request> {
  const { random } = scene;
  for (const time of arrivals(random, scene.floodRate, scene.startMs, scene.endMs))
    yield { time, address: address(random), path: path(random) };
}

const several = ({ random }: Scene, length: number, make: (random: Random) => string): string[] =>
  Array.from({ length }, () => make(random));

const from = (scene: Scene, addresses: readonly string[]): Iterable<Request> =>
  send(scene, (random) => pick(random, addresses));

export const FLOODS = {
  few: {
    title: '15 addresses',
    goal: [99.5, 99],
    requests: (scene) => from(scene, several(scene, 15, anyAddress)),
  },
  subnets: {
    title: '40 whole /24s',
    goal: [99.5, 98],
    requests(scene) {
      const subnets = several(scene, 40, (random) => `${anyIpv4Network(random)}.${below(random, 256)}`);
      return send(scene, (random) => `${pick(random, subnets)}.${below(random, 256)}`);
    },
  },
  ipv6: {
    title: 'Ever new subnets of 3 IPv6 /32s',
    goal: [99.5, 98],
    requests(scene) {
      const networks = several(scene, 3, anyIpv6Network);
      return send(scene, (random) => inIpv6Network(random, pick(random, networks)));
    },
  },
  botnet: {
    title: 'A botnet of 30,000 addresses',
    goal: [99.5, 70],
    requests: (scene) => from(scene, several(scene, 30_000, anyAddress)),
  },
  rotating: {
    title: 'A new address for each request',
    goal: [99.5, 70],
    requests: (scene) => send(scene, anyAddress),
  },
  pulses: {
    title: 'A new address each time, for 3 s in every 10',
    goal: [99.5, 97],
    *requests(scene) {
      for (let startMs = scene.startMs; startMs < scene.endMs; startMs += 10_000)
        yield* send({ ...scene, startMs, endMs: startMs + 3000 }, anyAddress);
    },
  },
  'quiet-start': {
    title: 'A new address each time, after 5 minutes at 40% of capacity',
    goal: [99.5, 0],
    *requests(scene) {
      const { startMs, capacity } = scene;
      yield* send({ ...scene, floodRate: 0.4 * capacity, startMs: startMs - 300_000, endMs: startMs }, anyAddress);
      yield* send(scene, anyAddress);
    },
  },
  'one-path': {
    title: "The visitors' own networks, on one path",
    goal: [99.5, 98],
    requests: (scene) => send(scene, scene.site.visitorAddress, () => '/search'),
  },
  'look-alikes': {
    title: "Look-alikes: the visitors' networks and pages",
    goal: [99.5, 0],
    requests: (scene) => send(scene, scene.site.visitorAddress),
  },
  sleepers: {
    title: '3,000 sleepers that each made one calm request',
    goal: [90, 90],
    *requests(scene) {
      const { random, site, startMs } = scene;
      const sleepers = several(scene, 3000, anyAddress);
      yield* byTime(sleepers.map((address) => ({ time: random() * startMs, address, path: site.page(random) })));
      yield* from(scene, sleepers);
    },
  },
  crowd: {
    title: 'No flood, but visitors arrive 30 times as fast',
    goal: [99.5, 25],
    requests: (scene) => byTime(visitors(scene, 29 * scene.visitorRate, scene.startMs)),
  },
} satisfies Record<string, Flood>;

export type FloodName = keyof typeof FLOODS;
