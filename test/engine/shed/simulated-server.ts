// An event loop in simulated time, with handlers that use the CPU, wait, or queue for a pool of connections.
import { anyAddress, arrivals, exponential, seeded } from '../../../bench/siege/traffic.js';

/**
 * A request is { time, client, path, cpu, wait, pooled, fresh }: `wait` is spent off the CPU, holding one of the pool's
 * connections if `pooled`. A `fresh` one comes on a new connection, of which one is accepted in each turn.
 * Each gets `admitted` and, if so, `ms`.
 */
export function serve(requests, { decide, controller }, { pool = 8, refusalMs = 0.15, pauses = [] } = {}) {
  const coming = requests.toSorted((a, b) => a.time - b.time);
  const [open, fresh] = [coming.filter((request) => !request.fresh), coming.filter((request) => request.fresh)];
  const connections = Array(pool).fill(0);
  const waiting = [];
  const pausesLeft = [...pauses];
  let [now, nextOpen, nextFresh] = [1, 0, 0];

  function answer(request) {
    controller.answer(request.pending, now);
    request.ms = now - request.time;
  }

  function handle(request) {
    request.admitted = decide(request.client, request.path, now).allowed;
    controller.request(request.client, request.admitted, now);
    if (request.admitted) request.pending = controller.begin(request.path, 1, now);
    now += request.admitted ? (request.cpu ?? 0.3) : refusalMs;
    if (!request.admitted) return;
    if (!request.wait) return answer(request);
    const free = connections.indexOf(Math.min(...connections));
    request.due = (request.pooled ? Math.max(connections[free], now) : now) + request.wait;
    if (request.pooled) connections[free] = request.due;
    waiting.splice(waiting.findLastIndex(({ due }) => due <= request.due) + 1, 0, request);
  }

  while (nextOpen < open.length || nextFresh < fresh.length || waiting.length > 0) {
    if (!controller.watchesTurns) {
      const times = [open[nextOpen]?.time, fresh[nextFresh]?.time, waiting[0]?.due];
      now = Math.max(now, Math.min(...times.map((time) => time ?? Infinity)));
    }
    if (pausesLeft[0]?.time <= now) now += pausesLeft.shift().ms;
    const turnStart = now;
    while (waiting[0]?.due <= turnStart) answer(waiting.shift());
    for (let left = 1024; left > 0 && open[nextOpen]?.time <= turnStart; left--) handle(open[nextOpen++]);
    if (fresh[nextFresh]?.time <= turnStart) handle(fresh[nextFresh++]);
    now += 0.01;
    if (controller.watchesTurns) controller.endTurn(now);
  }
  return requests;
}

/** `rate` a second from ever new addresses. `shape` is the request's other fields, or a function that makes them. */
export function strangers(seed, rate, fromMs, toMs, shape) {
  const random = seeded(seed);
  return [...arrivals(random, rate, fromMs, toMs)].map((time) => ({
    time,
    client: anyAddress(random),
    path: '/',
    ...(typeof shape === 'function' ? shape(random, time) : shape),
  }));
}

/** Fifty clients with one request a second each. */
export function regulars(toMs, shape) {
  return Array.from({ length: toMs / 20 }, (_, index) => ({
    time: 1 + index * 20,
    client: `10.${index % 50}.0.1`,
    path: '/',
    ...shape,
  }));
}

export const SERVERS = {
  cpu: { cpu: 4.3 },
  pool: { wait: 35, pooled: true },
};

/** Traffic at about 70% of what the server can do, which must lose nothing. */
export const BUSY_BUT_WELL = {
  'one route that uses the CPU': (seed, ms) => strangers(seed, 160, 0, ms, SERVERS.cpu),
  'the same on new connections': (seed, ms) => strangers(seed, 160, 0, ms, { ...SERVERS.cpu, fresh: true }),
  'one route that uses a pool': (seed, ms) => strangers(seed, 160, 0, ms, SERVERS.pool),
  'a pool with uneven queries': (seed, ms) =>
    strangers(seed, 160, 0, ms, (random) => ({ wait: exponential(random, 35), pooled: true })),
  'fast and slow routes': (seed, ms) => [
    ...strangers(seed, 200, 0, ms, { path: '/fast', cpu: 1 }),
    ...strangers(seed + 100, 12, 0, ms, { path: '/render', cpu: 40 }),
    ...strangers(seed + 200, 40, 0, ms, (random) => ({ path: '/report', wait: 300 + exponential(random, 500) })),
  ],
  'fast and slow responses on one route': (seed, ms) =>
    strangers(seed, 160, 0, ms, (random) => ({ cpu: 4, wait: random() < 0.2 ? 800 : 0 })),
  'long polls that end at random': (seed, ms) => [
    ...strangers(seed, 130, 0, ms, SERVERS.pool),
    ...strangers(seed + 100, 5000, 5000, 5100, (random) => ({ path: '/poll', wait: exponential(random, 8000) })),
    ...strangers(seed + 200, 60, 5000, ms, (random) => ({ path: '/poll', wait: exponential(random, 8000) })),
  ],
  'long polls that a broadcast ends': (seed, ms) => [
    ...strangers(seed, 140, 0, ms, SERVERS.cpu),
    ...strangers(seed + 100, 80, 3000, ms, (_, time) => ({ path: '/poll', wait: 5000 - (time % 5000) })),
  ],
  'long polls that time out': (seed, ms) => [
    ...strangers(seed, 140, 0, ms, SERVERS.cpu),
    ...strangers(seed + 100, 80, 3000, ms, { path: '/poll', wait: 1500 }),
  ],
  'long polls on a route that also answers at once': (seed, ms) => [
    ...strangers(seed, 140, 0, ms, SERVERS.cpu),
    ...strangers(seed + 100, 50, 3000, ms, (random) => ({ wait: exponential(random, 4000) })),
  ],
  'a dependency that turns slow without queueing': (seed, ms) =>
    strangers(seed, 160, 0, ms, (_, time) => ({ wait: time < 10_000 ? 35 : 600 })),
  "one client's page of 100 files": (seed, ms) => [
    ...strangers(seed, 5, 0, ms, SERVERS.cpu),
    ...strangers(seed + 100, 10_000, 9000, 9010, { ...SERVERS.cpu, client: '192.0.2.1' }),
    ...strangers(seed + 200, 10_000, 15_000, 15_010, { ...SERVERS.pool, client: '192.0.2.2' }),
  ],
};
