// npm run bench:siege [-- --capacity 500 --seed 7 --flood botnet --json results.json --svg docs/images/siege.svg]
// Runs each flood in simulated time through `decide`, with shedding and with the best that fixed limits can do.
import { writeFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { createLimiter, type LimiterOptions } from 'slotgate';
import { figure, printTable, verdict } from '../support/figures.js';
import { siegeChart } from './chart.js';
import { FLOODS, type FloodName } from './floods.js';
import { type Outcome, runSiege, shortfalls } from './siege.js';

const CHARTED: readonly FloodName[] = ['ipv6', 'botnet', 'rotating', 'one-path', 'look-alikes'];

const { values: flags } = parseArgs({
  options: {
    capacity: { type: 'string', multiple: true, default: ['500', '1000'] },
    seed: { type: 'string', multiple: true, default: ['1', '2', '3'] },
    flood: { type: 'string', multiple: true, default: Object.keys(FLOODS) },
    json: { type: 'string' },
    svg: { type: 'string' },
  },
});
const [capacities, seeds] = [flags.capacity.map(Number), flags.seed.map(Number)];
if (!capacities.every((capacity) => capacity >= 10 && capacity <= 20_000))
  throw new Error('--capacity must be from 10 to 20000.');
if (!seeds.every(Number.isInteger)) throw new Error('--seed must be a whole number.');
if (!flags.flood.every((name) => Object.hasOwn(FLOODS, name)))
  throw new Error(`--flood must be one of ${Object.keys(FLOODS).join(', ')}.`);

const PER_ADDRESS = { limit: 100, window: '1m' } as const;
const withShedding = (capacity: number): LimiterOptions => ({ ...PER_ADDRESS, shed: { capacity } });
const withFixedLimits = (capacity: number): LimiterOptions => ({
  rules: [
    { name: 'address', ...PER_ADDRESS },
    { name: 'subnet', limit: 300, window: '1m', ipv4Prefix: 24, ipv6Prefix: 48 },
    { name: 'all', by: 'global', algorithm: 'gcra', limit: capacity, window: '1s', burst: Math.ceil(0.3 * capacity) },
  ],
});

const results = (flags.flood as FloodName[]).map((name) => {
  const flood = FLOODS[name];
  const run = (options: (capacity: number) => LimiterOptions, capacity: number, seed: number): Outcome =>
    runSiege({ flood, capacity, seed }, createLimiter(options(capacity)).decide);
  const runs = capacities.flatMap((capacity) =>
    seeds.map((seed) => {
      const shedding = run(withShedding, capacity, seed);
      return { capacity, seed, shedding, short: shortfalls(flood, shedding) };
    }),
  );
  const fixed = run(withFixedLimits, capacities[0] as number, seeds[0] as number);
  if (process.stderr.isTTY) console.error(`Done: ${flood.title}`);
  return { name, title: flood.title, goal: flood.goal, fixed, runs };
});

type Runs = (typeof results)[number]['runs'];
const mean = (runs: Runs, field: keyof Outcome): number =>
  runs.reduce((sum, { shedding }) => sum + shedding[field], 0) / runs.length;
const all = (runs: Runs, field: keyof Outcome): number[] => runs.map(({ shedding }) => shedding[field]);
const pair = (read: (field: 'regulars' | 'newcomers') => number): string =>
  `${figure(read('regulars'), 1)} / ${figure(read('newcomers'), 1)}`;

printTable(
  `Pages served, in percent of regulars' / newcomers'. Capacities ${capacities.join(', ')}; seeds ${seeds.join(', ')}.`,
  [
    ['Flood', 'Fixed limits, one run', 'Shedding', 'Worst run', 'Busiest second', 'Capacity used'],
    ...results.map(({ title, fixed, runs }) => [
      title,
      pair((field) => fixed[field]),
      pair((field) => mean(runs, field)),
      pair((field) => Math.min(...all(runs, field))),
      `${figure(Math.max(...all(runs, 'peak')), 2)}x`,
      `${figure(Math.min(...all(runs, 'used')))}%`,
    ]),
  ],
);
const misses = results.flatMap(({ title, runs }) =>
  runs.flatMap(({ capacity, seed, short }) =>
    short.map((what) => `${title}, capacity ${capacity}, seed ${seed}: ${what}`),
  ),
);
console.log(
  [`\nEvery run within its bounds, and nobody shed before a flood: ${verdict(misses.length === 0)}`, ...misses].join(
    '\n',
  ),
);

if (flags.json) writeFileSync(flags.json, `${JSON.stringify(results, null, 2)}\n`);
if (flags.svg) {
  const rows = results.filter(({ name }) => CHARTED.includes(name) || flags.flood.length < Object.keys(FLOODS).length);
  const chart = siegeChart(
    rows.map(({ title, fixed, runs }) => ({
      title,
      fixed: fixed.everyone,
      regulars: mean(runs, 'regulars'),
      newcomers: mean(runs, 'newcomers'),
    })),
  );
  writeFileSync(flags.svg, chart);
}
process.exitCode = misses.length === 0 ? 0 : 1;
