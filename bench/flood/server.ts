// A small site with room for 896 connections, whose pages take 2 ms to make. `protected` adds Slotgate.
import { createServer, type RequestListener } from 'node:http';
import { createLimiter } from 'slotgate';
import { type Guard, guard, middleware } from 'slotgate/node';
import { listenOnLoopback } from '../support/child.js';

const MAX_CONNECTIONS = 896;
const PAGE_MS = 2;
const DOWNLOAD = Buffer.alloc(8 * 2 ** 20);

/** Node lists no timers that are unreferenced, so intervals are counted here. */
const intervals = new Set<unknown>();
const { setInterval: start, clearInterval: stop } = globalThis;
Object.assign(globalThis, {
  setInterval(callback: () => void, ms: number): NodeJS.Timeout {
    const timer = start(callback, ms);
    intervals.add(timer);
    return timer;
  },
  clearInterval(timer: NodeJS.Timeout): void {
    intervals.delete(timer);
    stop(timer);
  },
});

const site: RequestListener = (request, response) => {
  request.resume().on('end', () => {
    for (const until = performance.now() + PAGE_MS; performance.now() < until; );
    response.end(request.url === '/download' ? DOWNLOAD : 'Hello');
  });
};

const limiter = createLimiter({
  limit: 50,
  window: '1s',
  concurrency: 20,
  bans: [{ on: [429, 'connection:slow'], after: 20, within: '1m', for: '1m' }],
});
const limit = middleware(limiter);
const isProtected = process.argv[2] === 'protected';
const server = createServer(
  isProtected ? (request, response) => limit(request, response, () => site(request, response)) : site,
);
let watch: Guard | undefined;
if (isProtected) {
  watch = guard(server, limiter, {
    maxConnections: MAX_CONNECTIONS,
    maxConnectionsPerIp: 30,
    minDataRate: { min: 120, max: 1500, sample: '2s' },
  });
} else server.maxConnections = MAX_CONNECTIONS;
const port = await listenOnLoopback(server, Number(process.argv[3]));

export interface State {
  readonly port: number;
  readonly turnedAway: number;
  readonly cutAsSlow: number;
  /** Everything that must be zero when the clients have gone. */
  readonly left: Record<string, number>;
}

process.on('message', () => {
  const { open = 0, addresses = 0, refused = {}, faults } = watch?.stats() ?? {};
  const active = (kind: string): number => process.getActiveResourcesInfo().filter((name) => name === kind).length;
  const { rules, queue } = limiter.stats();
  const state: State = {
    port,
    turnedAway: Object.values<number>(refused).reduce((sum, count) => sum + count, 0),
    cutAsSlow: faults?.slow ?? 0,
    left: {
      connections: open,
      addresses,
      places: rules.find(({ algorithm }) => algorithm === 'concurrency')?.clients ?? Number.NaN,
      waiters: queue.waiting + queue.serving,
      sockets: active('TCPSocketWrap'),
      timers: active('Timeout') + intervals.size,
    },
  };
  process.send?.(state);
});
