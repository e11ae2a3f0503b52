// npm run bench:flood. Floods a server of its own from 127.0.0.1 while a polite client visits from 127.0.0.2.
import { type ChildProcess, spawn, spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { setTimeout as sleep } from 'node:timers/promises';
import { ask, startChild } from '../support/child.js';
import { fetchFrom, type Reply } from '../support/client.js';
import { figure, machine, printTable, quantile, verdict } from '../support/figures.js';
import type { State } from './server.js';

const SECONDS = 15;
const [POLITE_PAUSE_MS, POLITE_PATIENCE_MS] = [50, 1000];
/** As docs/guard.md advises. The last setup shows what is lost without it. */
const BACKLOG = 4096;
const SETUPS = [
  { setup: 'off', isProtected: false, backlog: BACKLOG },
  { setup: 'on', isProtected: true, backlog: BACKLOG },
  { setup: "on, Node's default backlog", isProtected: true, backlog: 511 },
];

const slow = (mode: string, url: string): string[] =>
  `slowhttptest ${mode} -c 1500 -r 500 -l ${SECONDS} -u ${url}`.split(' ');
const FLOODS: Record<string, (origin: string) => string[]> = {
  'Slow headers': (origin) => slow('-H -i 1', `${origin}/`),
  'Slow body': (origin) => slow('-B -i 1 -s 65536', `${origin}/`),
  'Slow read': (origin) => slow('-X -w 512 -y 1024 -n 1 -z 32', `${origin}/download`),
  'wrk, 800 connections': (origin) => `wrk -t 1 -c 800 -d ${SECONDS}s ${origin}/`.split(' '),
};

/** slowhttptest gives up when its connections are closed, so it is started again until the time is over. */
async function keepRunning([command = '', ...args]: string[], signal: AbortSignal): Promise<void> {
  while (!signal.aborted) {
    const tool = spawn(command, args, { stdio: 'ignore' });
    const kill = (): boolean => tool.kill('SIGKILL');
    signal.addEventListener('abort', kill);
    await once(tool, 'exit');
    signal.removeEventListener('abort', kill);
  }
}

async function visit(port: number, signal: AbortSignal): Promise<Reply[]> {
  const replies: Promise<Reply>[] = [];
  while (!signal.aborted) {
    replies.push(fetchFrom('127.0.0.2', port, POLITE_PATIENCE_MS));
    await sleep(POLITE_PAUSE_MS);
  }
  return Promise.all(replies);
}

const leftOver = ({ left }: State): string[] =>
  Object.entries(left).flatMap(([name, count]) => (count === 0 ? [] : [`${count} ${name}`]));

async function settled(server: ChildProcess): Promise<State> {
  for (let waitedMs = 0; ; waitedMs += 100) {
    const state = await ask<State>(server, 'state');
    if (leftOver(state).length === 0 || waitedMs >= 10_000) return state;
    await sleep(100);
  }
}

for (const tool of ['slowhttptest', 'wrk']) {
  if (spawnSync(tool, ['-h']).error) throw new Error(`${tool} is missing. On Debian: apt-get install ${tool}`);
}
const rows = [
  [
    'Flood',
    'Slotgate',
    'Polite requests served',
    'Median ms',
    '99th percentile ms',
    'Closed on accept',
    'Cut as slow',
    'Left afterwards',
  ],
];
let met = true;
for (const [name, commandFor] of Object.entries(FLOODS)) {
  for (const { setup, isProtected, backlog } of SETUPS) {
    const server = startChild('bench/flood/server.ts', isProtected ? 'protected' : 'bare', String(backlog));
    const { port } = await ask<State>(server, 'state');
    const signal = AbortSignal.timeout(SECONDS * 1000);
    const [replies] = await Promise.all([
      visit(port, signal),
      keepRunning(commandFor(`http://127.0.0.1:${port}`), signal),
    ]);
    const times = replies.filter(({ status }) => status === 200).map(({ ms }) => ms);
    const share = times.length / replies.length;
    const latencies = [0.5, 0.99].map((rank) => (times.length > 0 ? figure(quantile(times, rank)) : ''));
    const row = [name, setup, `${times.length} of ${replies.length} (${figure(100 * share, 1)}%)`, ...latencies];
    if (isProtected) {
      const state = await settled(server);
      row.push(figure(state.turnedAway), figure(state.cutAsSlow), leftOver(state).join(', ') || 'nothing');
      // A flood that never arrived proves nothing.
      met &&= leftOver(state).length === 0 && state.turnedAway > 0;
      if (backlog === BACKLOG) met &&= share >= 0.99;
    }
    rows.push(row);
    server.kill();
  }
}
console.log(`Node ${process.versions.node} on ${machine()}`);
printTable(
  `${SECONDS} s of each flood. A polite request counts if it is served within ${POLITE_PATIENCE_MS} ms.`,
  rows,
);
console.log(`\nAt least 99% served with a backlog of ${BACKLOG}, and nothing left: ${verdict(met)}`);
process.exitCode = met ? 0 : 1;
