// The tables about this build: beside other limiters, and feature by feature.
import { readFileSync } from 'node:fs';
import { gzipSync } from 'node:zlib';
import { figure, median, printTable } from '../support/figures.js';
import { CONTESTANTS, FLOOR, OURS, OURS_WITH_CLOCK } from './contestants.js';
import { FIRST_DECISION, type Runtime } from './runtime.js';
import type { Figures } from './scenarios.js';

const SIZES = [10_000, 1_000_000];
const RACES = {
  'IPv4 fresh': { family: 4, strings: 'fresh', refusing: false },
  'IPv4 reused': { family: 4, strings: 'reused', refusing: false },
  'IPv6 fresh': { family: 6, strings: 'fresh', refusing: false },
  'IPv6 reused': { family: 6, strings: 'reused', refusing: false },
  'IPv4 refusing': { family: 4, strings: 'fresh', refusing: true },
} as const;

const rowsOf = (columns: readonly Figures[]): string[][] =>
  Object.keys(columns[0] ?? {}).map((name) => [name, ...columns.map((column) => figure(column[name] as number))]);

/** Each figure, and its multiple of the one in the row `base`. */
const rowsOver = (base: string, columns: readonly Figures[]): string[][] =>
  rowsOf(columns).map(([name = '', ...cells]) => [
    name,
    ...columns.map((column, at) => `${cells[at]} (${figure((column[name] as number) / (column[base] as number), 2)}x)`),
  ]);

export function overview({ measure }: Runtime): void {
  const figures = measure('peers', { clients: 10_000, ...RACES['IPv4 fresh'] });
  printTable('Nanoseconds per decision, 10,000 IPv4 clients. Lower is faster.', [
    ['', 'Time'],
    ...rowsOver(OURS, [figures]),
  ]);
}

function peers({ measure }: Runtime): void {
  for (const clients of SIZES) {
    const columns = Object.values(RACES).map((race) => measure('peers', { clients, ...race }));
    printTable(`Nanoseconds per decision, ${figure(clients)} clients`, [
      ['', ...Object.keys(RACES)],
      ...rowsOver(OURS, columns),
    ]);
  }
}

function features({ measure }: Runtime): void {
  const columns = SIZES.map((clients) => measure('features', { clients }));
  printTable('Nanoseconds per decision, and over the default rule', [
    ['Clients', ...SIZES.map((size) => figure(size))],
    ...rowsOver('Default rule', columns),
  ]);
}

function pauses({ measure }: Runtime): void {
  const columns = SIZES.map((clients) => measure('pauses', { clients }));
  printTable('Microseconds for one decision', [['Clients', ...SIZES.map((size) => figure(size))], ...rowsOf(columns)]);
}

function memory({ measure }: Runtime): void {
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

function start({ run }: Runtime): void {
  const times = Array.from({ length: 21 }, () => Number(run(FIRST_DECISION)));
  printTable('Starting', [
    ['', 'Measured'],
    ['Import and first decision, median of 21 processes', `${figure(median(times), 1)} ms`],
    ['Core entry, gzipped', `${figure(gzipSync(readFileSync('dist/index.js'), { level: 9 }).length / 1024, 1)} KB`],
  ]);
}

export const TABLES: Record<string, (runtime: Runtime) => void> = { peers, features, pauses, memory, start };
