// A site that can serve about 230 requests a second, behind one of the contestants.

import { createServer, type Server } from 'node:http';
import { performance } from 'node:perf_hooks';
import { setTimeout as sleep } from 'node:timers/promises';
import underPressure from '@fastify/under-pressure';
import express from 'express';
import { rateLimit } from 'express-rate-limit';
import fastify from 'fastify';
import { createLimiter } from 'slotgate';
import { middleware, protect } from 'slotgate/node';
import { listenOnLoopback } from '../support/child.js';

const CPU_MS = 4;
const [POOL_SIZE, QUERY_MS] = [8, 35];
const BACKLOG = 4096;

let freeConnections = POOL_SIZE;
const waiters: (() => void)[] = [];

async function query(): Promise<void> {
  if (freeConnections > 0) freeConnections--;
  else await new Promise<void>((resolve) => waiters.push(resolve));
  await sleep(QUERY_MS);
  const next = waiters.shift();
  if (next) next();
  else freeConnections++;
}

function compute(ms = CPU_MS): void {
  for (const until = performance.now() + ms; performance.now() < until; );
}

export type Bottleneck = 'cpu' | 'pool' | 'none';
const [bottleneck, contestant] = process.argv.slice(2) as [Bottleneck, Contestant];
const work = bottleneck === 'pool' ? query : compute;
if (bottleneck === 'none') setInterval(() => compute(200), 4000);

let overloadEnd: number | undefined;
const limiter = createLimiter({
  limit: 100,
  window: '1m',
  shed: true,
  onEvent({ type, time }): void {
    if (type === 'overload-start') overloadEnd = undefined;
    if (type === 'overload-end') overloadEnd = time;
  },
});

function site(...limits: express.RequestHandler[]): Server {
  const app = express().set('trust proxy', 'loopback');
  app.get('/', ...limits, async (_request, response) => {
    await work();
    response.send('Hello\n');
  });
  app.get('/render', ...limits, (_request, response) => {
    compute(25);
    response.send('Hello\n');
  });
  app.get('/report', ...limits, (_request, response) =>
    setTimeout(() => response.send('Hello\n'), 200 + 600 * Math.random()),
  );
  app.get('/poll', ...limits, (_request, response) => setTimeout(() => response.send('Hello\n'), 4000 * Math.random()));
  app.get('/stream', ...limits, (_request, response) => {
    response.set('Content-Length', '6').write('Hel');
    setTimeout(() => response.end('lo\n'), 3000);
  });
  return createServer(app);
}

const CONTESTANTS = {
  unprotected: () => site(),
  protect(): Server {
    const server = site();
    protect(server, limiter, { trustProxy: 'loopback' });
    return server;
  },
  middleware: () => site(middleware(limiter, { trustProxy: 'loopback' })),
  'express-rate-limit': () => site(rateLimit({ limit: 100, windowMs: 60_000 })),
  async 'under-pressure'(): Promise<Server> {
    const app = fastify();
    await app.register(underPressure, { maxEventLoopDelay: 100, maxEventLoopUtilization: 0.98 });
    app.get('/', async () => {
      await work();
      return 'Hello\n';
    });
    await app.ready();
    return app.server;
  },
};
export type Contestant = keyof typeof CONTESTANTS;

export interface State {
  readonly port: number;
  /** When the last overload ended, in epoch milliseconds. */
  readonly overloadEnd: number | undefined;
  /** The share of the time since the last question that the event loop was busy. */
  readonly utilisation: number;
}

const server = await CONTESTANTS[contestant]();
server.keepAliveTimeout = 60_000;
const port = await listenOnLoopback(server, BACKLOG);
let mark = performance.eventLoopUtilization();
process.on('message', () => {
  process.send?.({
    port,
    overloadEnd,
    utilisation: performance.eventLoopUtilization(mark).utilization,
  } satisfies State);
  mark = performance.eventLoopUtilization();
});
process.on('disconnect', () => process.exit());
