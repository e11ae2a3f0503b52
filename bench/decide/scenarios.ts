// What one process measures. Each scenario gets a new process, so that none inherits another's heap.
import { createLimiter, type LimiterOptions } from 'slotgate';
import { quantile } from '../support/figures.js';
import { ipv4Of, scramble } from '../support/random.js';
import { CONTESTANTS, FLOOR } from './contestants.js';
import { startWeighing } from './memory.js';
import { type Policy, type Run, realisticPolicy, slotgate } from './ours.js';
import { type Entrant, race } from './race.js';
import { freshCopy, Traffic, type TrafficShape } from './traffic.js';

export type Figures = Record<string, number>;

const NEVER_REACHED = 1_000_000_000;

async function enter(name: string, run: Run, traffic: Traffic, allows: number, passes = 1): Promise<Entrant> {
  const everyone = traffic.everyone();
  const nextBatch = (size: number): string[] => {
    run.prepare?.(size);
    return traffic.draw(size);
  };
  run.prepare?.(everyone.length);
  // Under a limit of 1, this also shows that the contestant keeps the clients apart.
  if ((await run(everyone)) < everyone.length * 0.99 && name !== FLOOR)
    throw new Error(`${name} refused first requests`);
  for (let pass = 1; pass < passes; pass++) await run(nextBatch(everyone.length));
  return { name, run, nextBatch, allows };
}

async function peers({ refusing, ...shape }: TrafficShape & { refusing: boolean }): Promise<Figures> {
  const traffic = new Traffic(shape);
  const policy = { clients: shape.clients, limit: refusing ? 1 : NEVER_REACHED };
  const entrants: Entrant[] = [];
  for (const [name, make] of Object.entries(CONTESTANTS))
    entrants.push(await enter(name, make(policy), traffic, +!refusing));
  return race(entrants);
}

/** Spread over all of IPv4 and small, so that nearly every client is searched for and then counted. */
const manyBlocks = (): string[] => Array.from({ length: 100_000 }, (_, block) => `${ipv4Of(~scramble(block))}/26`);

async function features({ clients }: { clients: number }): Promise<Figures> {
  const traffic = new Traffic({ clients, family: 4, strings: 'fresh' });
  const policy = { clients, limit: NEVER_REACHED };
  const variants: Record<string, LimiterOptions> = {
    'Default rule': {},
    '`slots` with 5 slots and carry': { slots: 5, carry: 0.5 },
    // A log holds `limit` times per client, so its window is short instead of its limit high.
    '`log`, 25 per second': { algorithm: 'log', limit: 25, window: '1s' },
    '`first-hit`': { algorithm: 'first-hit' },
    '`average`': { algorithm: 'average' },
    '`gcra`': { algorithm: 'gcra', limit: 1_000_000 },
    'Shedding, below capacity': { shed: { capacity: NEVER_REACHED } },
    '100,000 CIDR blocks': { deny: manyBlocks() },
  };
  const entrants: Entrant[] = [];
  for (const [name, options] of Object.entries(variants))
    entrants.push(await enter(name, slotgate(policy, options), traffic, 1));
  const flood = await enter('Never-seen addresses, full table', slotgate(policy), traffic, 1);
  return race([
    ...entrants,
    await enter('Realistic policy', realisticPolicy(policy), traffic, 1, 3),
    await enter('Refusing', slotgate({ clients, limit: 1 }), traffic, 0),
    { ...flood, name: 'Shedding, in overload', run: slotgate(policy, { shed: { capacity: 200 } }), allows: 0 },
    { ...flood, nextBatch: (size) => traffic.neverSeen(size) },
  ]);
}

/** Microseconds for single decisions on a full table: the first of a new slot, and ones that evict. */
function pauses({ clients }: { clients: number }): Figures {
  const limiter = createLimiter({ limit: 100, window: '1s', slots: 5, carry: 0.5, maxClients: clients });
  let [client, now] = [0, 0];
  const timeOne = (): number => {
    const address = freshCopy(ipv4Of(client++));
    const start = performance.now();
    limiter.decide(address, '/', now);
    return (performance.now() - start) * 1000;
  };
  const [slotChanges, evictions]: [number[], number[]] = [[], []];
  for (let slot = -1000; slot < 1000; slot++) {
    now += 1000;
    const times = Array.from({ length: slot < 0 ? Math.max(clients / 1000, 200) : 200 }, timeOne);
    if (slot < 0) continue;
    slotChanges.push(times[0] as number);
    evictions.push(...times.slice(1));
  }
  return {
    'Slot change, longest of 1,000': quantile(slotChanges, 1),
    'Eviction, 99.99th percentile': quantile(evictions, 0.9999),
    'Eviction, longest of 199,000': quantile(evictions, 1),
  };
}

/** Growth of the heap and of WebAssembly memory, after `addresses` distinct ones. */
async function weigh(make: (policy: Policy) => Run, clients: number, addresses: number): Promise<Figures> {
  const growth = startWeighing();
  const run = make({ clients, limit: NEVER_REACHED });
  for (let first = 0; first < addresses; first += 1000)
    await run(Array.from({ length: 1000 }, (_, at) => freshCopy(ipv4Of(first + at))));
  const bytes = growth();
  // Keeps the contestant alive until it has been weighed.
  await run([]);
  return { bytes };
}

const memory = ({ name, clients, addresses }: { name: string; clients: number; addresses: number }): Promise<Figures> =>
  weigh(CONTESTANTS[name] as (policy: Policy) => Run, clients, addresses);

/** `url` is that of a compiled copy of ours.ts, which imports the build beside it. */
const loopsAt = (url: string): Promise<typeof import('./ours.js')> => import(url);

/** The same loop on several builds. The figures are by URL. */
async function builds({
  urls,
  loop,
  ...shape
}: Omit<TrafficShape, 'strings'> & { urls: string[]; loop: 'slotgate' | 'realisticPolicy' }): Promise<Figures> {
  const traffic = new Traffic({ ...shape, strings: 'fresh' });
  const entrants: Entrant[] = [];
  for (const url of urls) {
    const run = (await loopsAt(url))[loop]({ clients: shape.clients, limit: NEVER_REACHED });
    entrants.push(await enter(url, run, traffic, 1, loop === 'slotgate' ? 1 : 3));
  }
  return race(entrants);
}

const memoryOfBuild = async ({ url, clients }: { url: string; clients: number }): Promise<Figures> =>
  weigh((await loopsAt(url)).slotgate, clients, clients);

export const SCENARIOS = { peers, features, pauses, memory, builds, memoryOfBuild };
