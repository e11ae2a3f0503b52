// npm run bench [-- --runtime deno|bun|node-current] [--only peers,features,pauses,memory,start]
import { execFileSync } from 'node:child_process';
import { readFileSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { gzipSync } from 'node:zlib';
import { compile } from '../support/child.js';
import { figure, machine, median, printTable, verdict } from '../support/figures.js';
import { CONTESTANTS, FLOOR, OURS, OURS_WITH_CLOCK } from './contestants.js';
import type { Figures, SCENARIOS } from './scenarios.js';

const INSTALLED = 'test/integration/runtimes/node_modules/.bin';
const RUNTIMES: Record<string, string[]> = {
  node: [process.execPath, '--expose-gc'],
  'node-current': [`${INSTALLED}/node`, '--expose-gc'],
  deno: [`${INSTALLED}/deno`, 'run', '--allow-all', '--v8-flags=--expose-gc,--max-old-space-size=4096'],
  bun: [`${INSTALLED}/bun`, '--expose-gc'],
};
const WORKER = compile('bench/decide/worker.ts');
const SIZES = [10_000, 1_000_000];

const { values } = parseArgs({ options: { runtime: { type: 'string', default: 'node' }, only: { type: 'string' } } });
const [runtime, ...runtimeFlags] = RUNTIMES[values.runtime] ?? [];
if (!runtime) throw new Error(`--runtime takes one of ${Object.keys(RUNTIMES).join(', ')}`);

const run = (...script: string[]): string => execFileSync(runtime, [...runtimeFlags, ...script], { encoding: 'utf8' });

function measure<Name extends keyof typeof SCENARIOS>(
  name: Name,
  parameters: Parameters<(typeof SCENARIOS)[Name]>[0],
): Figures {
  return JSON.parse(run(WORKER, name, JSON.stringify(parameters)));
}

const ratio = (figures: Figures, slower: string, faster: string): number =>
  (figures[slower] as number) / (figures[faster] as number);

const rowsOf = (columns: readonly Figures[]): string[][] =>
  Object.keys(columns[0] ?? {}).map((name) => [name, ...columns.map((column) => figure(column[name] as number))]);

function peers(): void {
  const ahead = { 'express-rate-limit': 1, 'rate-limiter-flexible': 1, 'fast-ratelimit': 1, 'Bare Map': 1 };
  const races = [
    {
      title: 'IPv4 fresh',
      family: 4,
      strings: 'fresh',
      refusing: false,
      targets: { 'express-rate-limit': 8, 'rate-limiter-flexible': 8, 'fast-ratelimit': 2.5 },
    },
    { title: 'IPv4 reused', family: 4, strings: 'reused', refusing: false, targets: ahead },
    {
      title: 'IPv6 fresh',
      family: 6,
      strings: 'fresh',
      refusing: false,
      targets: { ...ahead, 'express-rate-limit': 8 },
    },
    { title: 'IPv6 reused', family: 6, strings: 'reused', refusing: false, targets: ahead },
    { title: 'IPv4 refusing', family: 4, strings: 'fresh', refusing: true, targets: {} },
  ] as const;
  for (const clients of SIZES) {
    const columns = races.map(({ family, strings, refusing }) =>
      measure('peers', { clients, family, strings, refusing }),
    );
    printTable(`Nanoseconds per decision, ${figure(clients)} clients`, [
      ['', ...races.map(({ title }) => title)],
      ...rowsOf(columns),
    ]);
    const targetRows = races.flatMap(({ title, targets }, index) =>
      Object.entries(targets).map(([peer, target]) => {
        const ratios = [OURS, OURS_WITH_CLOCK].map((ours) => ratio(columns[index] as Figures, peer, ours));
        return [
          `${title}, ${peer}`,
          `${target}x`,
          ...ratios.map((times) => `${figure(times, 1)}x ${verdict(times >= target)}`),
        ];
      }),
    );
    printTable('Decisions per second, ours over theirs', [
      ['', 'Target', 'Given `now`', 'Reading the clock'],
      ...targetRows,
    ]);
  }
}

function features(): void {
  const columns = SIZES.map((clients) => measure('features', { clients }));
  const targets: Figures = { '100,000 CIDR blocks': 2, 'Realistic policy': 2.5 };
  const rows = rowsOf(columns).map(([name = '', ...times], index) => {
    if (index === 0) return [name, '', ...times];
    const target = targets[name] ?? 1.5;
    const ratios = columns.map((column) => ratio(column, name, 'Default rule'));
    return [
      name,
      `${target}x`,
      ...ratios.map((slower, at) => `${times[at]} (${figure(slower, 2)}x ${verdict(slower <= target)})`),
    ];
  });
  printTable('Nanoseconds per decision, and over the default rule', [
    ['Clients', 'At most', ...SIZES.map((size) => figure(size))],
    ...rows,
  ]);
}

function pauses(): void {
  const columns = SIZES.map((clients) => measure('pauses', { clients }));
  printTable('Microseconds for one decision', [['Clients', ...SIZES.map((size) => figure(size))], ...rowsOf(columns)]);
}

function memory(): void {
  const names = Object.keys(CONTESTANTS).filter((name) => name !== FLOOR && name !== OURS_WITH_CLOCK);
  const clients = 1_000_000;
  const bytes = (name: string, addresses: number): string =>
    figure((measure('memory', { name, clients, addresses }).bytes as number) / clients, 1);
  printTable(`Bytes per client, ${figure(clients)} IPv4 clients`, [
    ['', 'Bytes'],
    ...names.map((name) => [name.replace(OURS, 'Slotgate'), bytes(name, clients)]),
    ['Slotgate, after 10,000,000 addresses', bytes(OURS, 10 * clients)],
  ]);
}

function start(): void {
  const times = Array.from({ length: 21 }, () => Number(run('bench/decide/first-decision.js')));
  const [milliseconds, bytes] = [median(times), gzipSync(readFileSync('dist/index.js'), { level: 9 }).length];
  printTable('Starting', [
    ['', 'At most', 'Measured'],
    [
      'Import and first decision, median of 21 processes',
      '10 ms',
      `${figure(milliseconds, 1)} ms ${verdict(milliseconds <= 10)}`,
    ],
    ['Core entry, gzipped', '20 KB', `${figure(bytes / 1024, 1)} KB ${verdict(bytes <= 20 * 1024)}`],
  ]);
}

console.log(
  `${values.runtime} ${execFileSync(runtime, ['--version'], { encoding: 'utf8' }).match(/\d[\d.]+/)} on ${machine()}`,
);
for (const [name, section] of Object.entries({ peers, features, pauses, memory, start })) {
  if (values.only?.split(',').includes(name) ?? true) section();
}
