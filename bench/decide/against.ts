// This build beside an earlier commit's. The two take turns, so their ratio holds on a machine whose speed drifts.
import { copyFileSync } from 'node:fs';
import { basename, join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { compile } from '../support/child.js';
import { figure, median, printTable } from '../support/figures.js';
import { buildOf } from './earlier-build.js';
import { FIRST_DECISION, type Runtime } from './runtime.js';

interface Build {
  /** The URL of its copy of ours.ts. */
  readonly loops: string;
  readonly firstDecision: string;
}

interface Row {
  readonly title: string;
  /** The compiler's choices differ from one process to the next, so most rows take several. */
  readonly rounds: number;
  /** One figure for each build. */
  measure(runtime: Runtime, builds: readonly Build[]): number[];
}

const timed =
  (loop: 'slotgate' | 'realisticPolicy', clients: number, family: 4 | 6): Row['measure'] =>
  ({ measure }, builds) => {
    const urls = builds.map(({ loops }) => loops);
    const figures = measure('builds', { urls, loop, clients, family });
    return urls.map((url) => figures[url] as number);
  };

export const ROWS: Record<string, Row> = {
  default: { title: 'Default rule, 10,000 clients, ns', rounds: 3, measure: timed('slotgate', 10_000, 4) },
  million: { title: 'Default rule, 1,000,000 clients, ns', rounds: 1, measure: timed('slotgate', 1_000_000, 4) },
  ipv6: { title: 'IPv6, 10,000 clients, ns', rounds: 3, measure: timed('slotgate', 10_000, 6) },
  policy: {
    title: 'Three path rules, lists and a ban tier, ns',
    rounds: 3,
    measure: timed('realisticPolicy', 10_000, 4),
  },
  memory: {
    title: 'Bytes per client',
    rounds: 1,
    measure: ({ measure }, builds) =>
      builds.map(({ loops }) => (measure('memoryOfBuild', { url: loops, clients: 1e6 }).bytes as number) / 1e6),
  },
  start: {
    title: 'Import and first decision, ms',
    rounds: 15,
    measure: ({ run }, builds) => builds.map(({ firstDecision }) => Number(run(firstDecision))),
  },
};

export function against(runtime: Runtime, commit: string, rows: readonly Row[]): void {
  const folder = buildOf(commit);
  const loops = compile('bench/decide/ours.ts');
  // A script that imports 'slotgate' gets the package that it lies in.
  const copy = (script: string): string => {
    const path = join(folder, basename(script));
    copyFileSync(script, path);
    return path;
  };
  const builds: Build[] = [
    { loops: pathToFileURL(copy(loops)).href, firstDecision: copy(FIRST_DECISION) },
    { loops: pathToFileURL(loops).href, firstDecision: FIRST_DECISION },
  ];
  const lines = rows.map(({ title, rounds, measure }) => {
    // Neither build always goes first.
    const pairs = Array.from({ length: rounds }, (_, round) =>
      round % 2 ? measure(runtime, builds.toReversed()).reverse() : measure(runtime, builds),
    ) as [number, number][];
    const figures = [0, 1].map((build) => figure(median(pairs.map((pair) => pair[build] as number)), 1));
    return [title, ...figures, `${figure(median(pairs.map(([earlier, now]) => earlier / now)), 2)}x`];
  });
  printTable('Medians, on fresh strings. A ratio above 1 means that this build is faster or smaller.', [
    ['', commit, 'This build', 'Ratio'],
    ...lines,
  ]);
}
