import { expect, test } from 'vitest';
import { createLimiter } from '../../engine/index.js';
import { address, T0 } from '../support/fuzz.js';

const IP = '192.0.2.1';

test.each(['slots', 'log', 'first-hit', 'average', 'gcra'])(
  '%s keeps its counts under a new limit and table size',
  (algorithm) => {
    const limiter = createLimiter({ algorithm, limit: 5, window: '1h' });
    const clients = [IP, '2001:db8::1', 'text'];
    for (const client of clients) limiter.decide(client, '/', T0, { cost: 3 });
    limiter.configure({ algorithm, limit: 8, window: '1h', maxClients: 7, except: ['/x'] });
    expect(clients.map((client) => limiter.decide(client, '/', T0 + 1))).toMatchObject(
      Array(3).fill({ count: 4, limit: 8 }),
    );
    expect(limiter.stats().rules[0].allowed).toBe(6);
  },
);

test('a shorter log keeps its newest times', () => {
  const limiter = createLimiter({ algorithm: 'log', limit: 4, window: '1s' });
  for (const ms of [0, 100, 200, 300]) limiter.decide(IP, '/', T0 + ms);
  limiter.configure({ algorithm: 'log', limit: 2, window: '1s' });
  expect(limiter.peek(IP, '/', T0 + 400).retryAfterMs).toBe(800);
});

test('earlier slots are kept, and a new carry applies at once', () => {
  const rule = { limit: 99, window: '1s', slots: 3 };
  const limiter = createLimiter({ ...rule, carry: 1 });
  limiter.decide(IP, '/', T0, { cost: 10 });
  expect(limiter.decide(IP, '/', T0 + 2000).count).toBe(6);
  limiter.configure({ ...rule, carry: 2 });
  expect(limiter.decide(IP, '/', T0 + 2000).count).toBe(12);
});

test.each([1, 2])('the last maxClients clients are not forgotten after configure with %i times the room', (factor) => {
  const [options, maxClients] = [{ limit: 9, window: '1h' }, 600];
  const limiter = createLimiter({ ...options, maxClients });
  for (let n = 0; n < 3 * maxClients; n++) limiter.decide(address(n), '/', T0);
  limiter.configure({ ...options, maxClients: factor * maxClients });
  const forgotten = [];
  for (let n = 3 * maxClients; n < 6 * maxClients; n++) {
    limiter.decide(address(n), '/', T0);
    const oldest = Math.max(n + 1 - factor * maxClients, 2 * maxClients);
    if (limiter.peek(address(oldest), '/', T0).count !== 2) forgotten.push(oldest);
  }
  expect(forgotten).toEqual([]);
});

test('a smaller table keeps the clients seen last', () => {
  const limiter = createLimiter({ limit: 9, window: '1h' });
  for (const n of [1, 2, 3, 1]) limiter.decide(address(n), '/', T0);
  limiter.configure({ limit: 9, window: '1h', maxClients: 2 });
  expect([1, 2, 3].map((n) => limiter.inspect(address(n), T0).rules[0].count)).toEqual([2, 0, 1]);
});

test('a rule of another shape starts afresh, while bans and strikes stay', () => {
  const bans = [{ on: [404], after: 2, within: '1h', for: '1h' }];
  const limiter = createLimiter({ limit: 1, window: '1h', bans });
  limiter.decide(IP, '/', T0);
  limiter.report(IP, 404, T0);
  limiter.ban('name', '1m', T0);
  limiter.configure({ limit: 1, window: '2h', bans });
  expect(limiter.decide(IP, '/', T0).allowed).toBe(true);
  limiter.report(IP, 404, T0);
  limiter.configure({ rules: [], ipv4Prefix: 24 });
  expect(limiter.bans(T0).map(({ client }) => client)).toEqual(['name', '192.0.2.0/24']);
  expect([IP, 'name'].map((client) => limiter.decide(client, '/', T0).retryAfterMs)).toEqual([3_600_000, 60_000]);
});

test('places stay held and can be released; a dropped rule frees nobody else', () => {
  const limiter = createLimiter({ concurrency: 1, by: 'key' });
  const decide = () => limiter.decide(IP, '/', T0, { key: 'k' });
  const first = decide();
  limiter.configure({ concurrency: 2, by: 'key' });
  const second = decide();
  expect(decide().allowed).toBe(false);
  limiter.release(first);
  expect(decide().allowed).toBe(true);

  limiter.configure({ rules: [] });
  limiter.configure({ concurrency: 1, by: 'key' });
  decide();
  limiter.release(second);
  expect(decide().allowed).toBe(false);
});

test('options that are bad, or would lose bans or places, leave the old ones running', () => {
  const limiter = createLimiter({ concurrency: 1 });
  const held = [1, 2].map((n) => limiter.decide(address(n), '/', T0));
  for (const n of [3, 4]) limiter.ban(address(n), '1h', T0);
  expect(() => limiter.configure({ concurrency: -1 })).toThrow(/concurrency is -1/);
  expect(() => limiter.configure({ concurrency: 9, maxBans: 1 })).toThrow(/more bans are running/);
  expect(() => limiter.configure({ concurrency: 9, maxClients: 1 })).toThrow(/2 clients hold permits/);
  limiter.release(held[0]);
  expect([1, 2, 3].map((n) => limiter.decide(address(n), '/', T0).reason)).toEqual([
    'within-limit',
    'concurrency',
    'ban',
  ]);
});
