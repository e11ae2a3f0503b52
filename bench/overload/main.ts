// npm run bench:overload [-- --bottleneck cpu --contestant protect --seconds 15]
// Floods a server of its own on loopback from ever new addresses, while fifty regulars carry on.
// With `--bottleneck none` there is no flood, but a busy server that must shed nothing.
import { setTimeout as sleep } from 'node:timers/promises';
import { parseArgs } from 'node:util';
import { ask, startChild } from '../support/child.js';
import { figure, machine, printTable, quantile, verdict } from '../support/figures.js';
import { ipv4Of, scramble } from '../support/random.js';
import { ReverseProxy } from './proxy.js';
import type { Bottleneck, Contestant, State } from './server.js';

const [REGULARS, FLOOD_RATE] = [50, 2000];
const [CALM_MS, PATIENCE_MS, RECOVERY_MS] = [8000, 1000, 5000];
const BOTTLENECKS: Record<Bottleneck, string> = {
  cpu: '4 ms of CPU',
  pool: '8 connections at 35 ms',
  none: 'No flood',
};
const CONTESTANTS: Record<Contestant, string> = {
  protect: 'Slotgate, protect',
  middleware: 'Slotgate, middleware',
  'express-rate-limit': 'express-rate-limit',
  'under-pressure': '@fastify/under-pressure',
  unprotected: 'Nothing',
};

const { values: flags } = parseArgs({
  options: {
    bottleneck: { type: 'string', multiple: true, default: Object.keys(BOTTLENECKS) },
    contestant: { type: 'string', multiple: true, default: Object.keys(CONTESTANTS) },
    seconds: { type: 'string', default: '15' },
  },
});
const floodMs = Number(flags.seconds) * 1000;
if (!(floodMs >= 1000 && floodMs <= 120_000)) throw new Error('--seconds must be from 1 to 120.');

function chosen<Name extends string>(names: readonly string[], known: Record<Name, string>): Name[] {
  const unknown = names.find((name) => !Object.hasOwn(known, name));
  if (unknown) throw new Error(`${unknown} is none of ${Object.keys(known).join(', ')}.`);
  return names as Name[];
}

interface Reply {
  readonly status: number;
  /** When the request was due, from the start of the run, and how long after that its response came. */
  readonly due: number;
  readonly ms: number;
}

/** Sends at a steady rate, whether or not responses come. The list fills as they do. */
async function sendSteadily(
  proxy: ReverseProxy,
  start: number,
  [fromMs, toMs]: readonly [number, number],
  rate: number,
  clientOf: (index: number) => string,
  pathOf: (index: number) => string = () => '/',
): Promise<Reply[]> {
  const replies: Reply[] = [];
  for (let index = 0, due = fromMs; due < toMs; due = fromMs + (++index * 1000) / rate) {
    const early = start + due - performance.now();
    if (early > 0) await sleep(early);
    const sent = due;
    proxy.send(clientOf(index), pathOf(index), (status) =>
      replies.push({ status, due: sent, ms: performance.now() - start - sent }),
    );
  }
  return replies;
}

async function withServer<T>(
  bottleneck: Bottleneck,
  contestant: Contestant,
  use: (proxy: ReverseProxy, state: () => Promise<State>) => Promise<T>,
): Promise<T> {
  const server = startChild('bench/overload/server.ts', bottleneck, contestant);
  const proxy = new ReverseProxy((await ask<State>(server, 'state')).port);
  try {
    return await use(proxy, () => ask<State>(server, 'state'));
  } finally {
    proxy.close();
    server.kill('SIGKILL');
  }
}

/** Requests a second that the unprotected server answers to 16 clients that never pause. */
async function measureCapacity(proxy: ReverseProxy): Promise<number> {
  const [from, to] = [performance.now() + 1000, performance.now() + 3000];
  let served = 0;
  async function keepBusy(): Promise<void> {
    while (performance.now() < to) {
      const status = await new Promise((resolve) => proxy.send('192.0.2.1', '/', resolve));
      if (status === 200 && performance.now() > from && performance.now() <= to) served++;
    }
  }
  await Promise.all(Array.from({ length: 16 }, keepBusy));
  return served / 2;
}

async function flood(proxy: ReverseProxy, state: (() => Promise<State>) | undefined) {
  const [start, endMs] = [performance.now(), CALM_MS + floodMs];
  const floodEnd = Date.now() + endMs;
  const [regulars, strangers] = await Promise.all([
    sendSteadily(proxy, start, [0, endMs + (state ? RECOVERY_MS : PATIENCE_MS)], REGULARS, (n) => ipv4Of(n % REGULARS)),
    sendSteadily(proxy, start, [CALM_MS, endMs], FLOOD_RATE, (n) => ipv4Of(REGULARS + n)),
  ]);
  const isServed = ({ status, due }: Reply): boolean => status === 200 && due >= CALM_MS && due < endMs;
  const times = regulars.filter(isServed).map(({ ms }) => ms);
  const served = [...regulars, ...strangers].filter((reply) => isServed(reply) && reply.due + reply.ms < endMs);
  return {
    times,
    inTime: times.filter((ms) => ms <= PATIENCE_MS).length / ((REGULARS * floodMs) / 1000),
    rate: (1000 * served.length) / floodMs,
    recoveryMs: ((await state?.())?.overloadEnd ?? Infinity) - floodEnd,
  };
}

/** Of every 40 requests. */
const MIX = Object.entries({ '/': 28, '/render': 1, '/report': 3, '/poll': 5, '/stream': 3 }).flatMap(([path, count]) =>
  Array<string>(count).fill(path),
);

async function busyButWell(proxy: ReverseProxy, state: () => Promise<State>): Promise<boolean> {
  const pathOf = (n: number): string => MIX[scramble(n) % MIX.length] as string;
  const replies = await sendSteadily(proxy, performance.now(), [0, CALM_MS + floodMs], 160, ipv4Of, pathOf);
  const { utilisation } = await state();
  const shed = replies.filter(({ status }) => status !== 200).length;
  console.log(
    `At ${figure(100 * utilisation)}% load, with long polls, streams, slow routes and a 200 ms pause every 4 s: ${shed} of ${figure(replies.length)} shed`,
  );
  return shed === 0;
}

console.log(`Node ${process.versions.node} on ${machine()}`);
const rows = [
  [
    'Bottleneck, and defence',
    'Regulars served in 1 s',
    'Median ms',
    'Slowest ms',
    'Served a second',
    'Shedding ends after',
  ],
];
let isMet = true;
const contestants = chosen(flags.contestant, CONTESTANTS);
for (const bottleneck of chosen(flags.bottleneck, BOTTLENECKS)) {
  if (bottleneck === 'none') {
    isMet = (await withServer(bottleneck, 'protect', busyButWell)) && isMet;
    continue;
  }
  const capacity = await withServer(bottleneck, 'unprotected', measureCapacity);
  for (const contestant of contestants) {
    const isOurs = contestant === 'protect' || contestant === 'middleware';
    const { times, inTime, rate, recoveryMs } = await withServer(bottleneck, contestant, (proxy, state) =>
      flood(proxy, isOurs ? state : undefined),
    );
    if (contestant === 'protect') isMet &&= inTime >= 0.99 && rate >= 0.7 * capacity && recoveryMs <= RECOVERY_MS;
    rows.push([
      `${BOTTLENECKS[bottleneck]}: ${CONTESTANTS[contestant]}`,
      `${figure(100 * inTime, 1)}%`,
      ...[0.5, 1].map((rank) => (times.length > 0 ? figure(quantile(times, rank)) : '')),
      `${figure(rate)} of ${figure(capacity)} (${figure((100 * rate) / capacity)}%)`,
      isOurs ? `${figure(recoveryMs / 1000, 1)} s` : '',
    ]);
  }
}
if (rows.length > 1)
  printTable(`${flags.seconds} s of ${figure(FLOOD_RATE)} requests a second from new addresses`, rows);
if (rows.length > 1 && contestants.includes('protect'))
  console.log(
    `\nWith protect, 99% of the regulars, 70% of the capacity, over within 5 s, and nothing shed otherwise: ${verdict(isMet)}`,
  );
process.exitCode = isMet ? 0 : 1;
