// `shed: true` on a simulated server, with the real controller and the real limiter.
import { describe, expect, test, vi } from 'vitest';
import { createLimiter } from '../../../engine/index.js';
import { CapacityController, portsOf } from '../../../engine/ports.js';
import { routeOf } from '../../../engine/shed/latency-monitor.js';
import { BUSY_BUT_WELL, regulars, SERVERS, serve, strangers } from './simulated-server.js';

vi.mock('../../../engine/kernel/random.js', () => import('./seeded-secrets.js'));

function run(requests, server = {}, options = {}) {
  const limiter = createLimiter({ shed: true, ...options });
  const port = portsOf(limiter).http;
  const controller = new CapacityController(port);
  port.loadSignals = controller;
  let clock = 0;
  const realNow = Date.now;
  Date.now = () => clock;
  const decide = (client, path, now) => {
    clock = Math.floor(now);
    return limiter.decide(client, path);
  };
  try {
    serve(requests, { decide, controller }, { refusalMs: 0.05, ...server });
    return { ...limiter.stats().shed, found: controller.capacity };
  } finally {
    Date.now = realNow;
  }
}

const between = (requests, fromMs, toMs) => requests.filter(({ time }) => time >= fromMs && time < toMs);
const servedRate = (requests, fromMs, toMs) =>
  (1000 * requests.filter(({ time, ms }) => time + ms >= fromMs && time + ms < toMs).length) / (toMs - fromMs);

describe('a server at 70% load, with a 200 ms pause now and then, sheds nothing', () => {
  test.each(Object.keys(BUSY_BUT_WELL))('%s', (name) => {
    const pauses = [2, 7, 13, 19, 26].map((second) => ({ time: second * 1000, ms: 200 }));
    expect(run(BUSY_BUT_WELL[name](1, 30_000), { pauses })).toMatchObject({ refused: 0, overloads: 0 });
  });
});

describe('under a flood, regulars are served within a second, the server stays full, and shedding ends', () => {
  test.each([
    ['the CPU', SERVERS.cpu, 2000, {}],
    ['the CPU, with new connections', { ...SERVERS.cpu, fresh: true }, 2000, {}],
    ['the CPU, only just', SERVERS.cpu, 260, {}],
    ['a pool', SERVERS.pool, 2000, {}],
    ['a pool, only just', SERVERS.pool, 260, {}],
    [
      'a pool, on ever new paths',
      SERVERS.pool,
      2000,
      (random) => ({ path: `/${random().toString(36).replace(/\d/g, '')}` }),
    ],
  ])('%s', (_name, work, rate, extra) => {
    const visits = regulars(26_000, work);
    const flood = strangers(1, rate, 8000, 18_000, (random) => ({ ...work, ...(extra.call ? extra(random) : extra) }));
    const later = strangers(2, 100, 18_000, 26_000, work);
    const stats = run([...visits, ...flood, ...later]);
    expect(visits.filter(({ ms }) => !(ms < 1000))).toEqual([]);
    expect(servedRate([...visits, ...flood], 8000, 18_000)).toBeGreaterThan(0.75 * 230);
    expect(between(later, 20_000, 26_000).filter(({ admitted }) => !admitted)).toEqual([]);
    expect(stats).toMatchObject({ overloaded: false, overloads: 1, capacity: null });
  });
});

test('the capacity is followed as it changes', () => {
  const work = (_random, time) => ({ pooled: true, wait: time < 12_000 ? 35 : time < 22_000 ? 70 : 20 });
  const requests = [...strangers(1, 20, 0, 4000, work), ...strangers(2, 1500, 4000, 32_000, work)];
  run(requests);
  for (const [fromMs, capacity] of [
    [8000, 229],
    [18_000, 114],
    [28_000, 400],
  ]) {
    expect(servedRate(requests, fromMs, fromMs + 4000)).toBeGreaterThan(0.9 * capacity);
    expect(between(requests, fromMs, fromMs + 4000).filter(({ ms }) => ms > 600)).toEqual([]);
  }
});

test('a process that starts during a flood finds its capacity', () => {
  for (const work of Object.values(SERVERS)) {
    const flood = strangers(1, 2000, 0, 10_000, work);
    run(flood);
    expect(between(flood, 5000, 10_000).filter(({ ms }) => ms > 600)).toEqual([]);
    // Refusals take a tenth of the CPU.
    expect(servedRate(flood, 5000, 10_000)).toBeGreaterThan(0.7 * (work.cpu ? 207 : 230));
  }
});

test('a loop that is full of what a rule refuses sheds nothing, because that would free nothing', () => {
  const flood = strangers(1, 19_000, 3000, 8000, { client: '192.0.2.1' });
  const visits = strangers(2, 50, 0, 8000, { cpu: 1 });
  expect(run([...flood, ...visits], {}, { limit: 100, window: '1h' })).toMatchObject({ refused: 0 });
});

test('a dry run reports the overload and refuses nobody', () => {
  const onEvent = vi.fn();
  const requests = [...regulars(6000, SERVERS.pool), ...strangers(1, 1000, 3000, 6000, SERVERS.pool)];
  expect(run(requests, {}, { enforce: false, onEvent }).wouldRefuse).toBeGreaterThan(1500);
  expect(requests.filter(({ admitted }) => !admitted)).toEqual([]);
  expect(onEvent.mock.calls[0][0]).toMatchObject({ type: 'overload-start', enforced: false });
});

test.each([
  ['/users/17/posts', '/users/'],
  ['/api/poll?since=4', '/api/poll'],
  ['/api/v2/poll/now', '/api/v2/poll'],
  ['https://example.com:8443/a/b/c', '/a/b'],
  [`/${'x'.repeat(70)}`, `/${'x'.repeat(63)}`],
])('the route of %s', (target, route) => expect(routeOf(target)).toBe(route));
