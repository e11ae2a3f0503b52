import { describe, expect, test } from 'vitest';
import { createLimiter, formatEvent } from '../../engine/index.js';
import { address, T0 } from '../support/fuzz.js';

const IP = '192.0.2.1';

function watched(options) {
  const events = [];
  return { events, limiter: createLimiter({ ...options, onEvent: (event) => events.push(event) }) };
}

describe('events', () => {
  test('a block fires when it begins, not on every request', () => {
    const { events, limiter } = watched({ limit: 2, window: '1s' });
    for (let n = 0; n < 2000; n++) limiter.decide(`::ffff:${IP}`, '/', T0 + n);
    const block = { type: 'block', client: IP, rule: 'default', enforced: true, count: 3, limit: 2, retryAfterMs: 998 };
    expect(events).toEqual([
      { ...block, time: T0 + 2 },
      { ...block, time: T0 + 1002 },
    ]);
  });

  test.each([{ algorithm: 'gcra', limit: 100, window: '1s' }, { concurrency: 1 }, { concurrency: 0 }])(
    'a steady flood is one block under %o',
    (rule) => {
      const { events, limiter } = watched(rule);
      for (let n = 0; n < 5000; n++) limiter.decide(IP, '/', T0 + n);
      expect(events).toHaveLength(1);
    },
  );

  test('bans and unbans fire', () => {
    const { events, limiter } = watched({ bans: [{ on: [404], after: 1, within: '1m', for: '1m' }] });
    limiter.report('2001:db8::1', 404, T0);
    limiter.unban('2001:db8::1', T0 + 1);
    expect(events.map(formatEvent)).toEqual([
      '2026-01-27T00:00:00.000Z slotgate ban client=2001:db8::/56 rule="ban" durationMs=60000',
      '2026-01-27T00:00:00.001Z slotgate unban client=2001:db8::/56',
    ]);
  });

  test('a hook that throws, rejects or calls back in breaks no decision', async () => {
    const hooks = [() => JSON.parse('{'), async () => JSON.parse('{'), (limiter) => limiter.configure({ rules: [] })];
    for (const [index, hook] of hooks.entries()) {
      const limiter = createLimiter({ limit: 0, window: '1m', onEvent: () => hook(limiter) });
      expect(limiter.decide(IP, '/', T0)).toMatchObject({ allowed: false, count: 1, retryAfterMs: 60_000 });
      await Promise.resolve();
      expect(limiter.stats().hookErrors).toBe(index < 2 ? 1 : 0);
    }
  });

  test("a client's text cannot forge a log line or a field", () => {
    const { events, limiter } = watched({ limit: 0, window: '1m', enforce: false });
    limiter.decide('x\n slotgate ban client=10.0.0.1 "\x1b[2J', '/', T0);
    expect(formatEvent(events[0])).toMatch(
      /^\S+ slotgate would-block name="[!#-~]+" rule="default" count=1 limit=0 retryAfterMs=60000$/,
    );
  });
});

test('inspect shows one client without counting', () => {
  const limiter = createLimiter({
    rules: [
      { name: 'a', limit: 2, window: '1m', concurrency: 5 },
      { name: 'b', by: 'key', limit: 9, window: '1m' },
    ],
  });
  for (const _ of [1, 2]) limiter.decide(IP, '/', T0, { key: 'ann' });
  expect(limiter.inspect(IP, T0 + 1000, { key: 'ann' })).toEqual({
    client: IP,
    list: null,
    ban: null,
    strikes: [],
    rules: [
      { rule: 'a', client: IP, count: 2, limit: 2, remaining: 0, resetMs: 59_000, blocked: true },
      { rule: 'a', client: IP, count: 2, limit: 5, remaining: 3, resetMs: 0, blocked: false },
      { rule: 'b', client: 'key ann', count: 2, limit: 9, remaining: 7, resetMs: 59_000, blocked: false },
    ],
  });
  expect(limiter.inspect(IP, T0 + 60_000).rules[0].count).toBe(0);
  expect(limiter.decide(IP, '/', T0).count).toBe(3);
});

test('heaviest finds and names the leaders among many', () => {
  const limiter = createLimiter({
    rules: ['address', 'address+path'].map((by) => ({ name: by, by, limit: 50, window: '1m', counts: 'all' })),
  });
  for (let n = 0; n < 5000; n++) {
    limiter.decide(address(n), '/', T0);
    if (n % 50 === 0) limiter.decide('2001:db8::1', '/Login', T0);
    if (n % 500 === 0) limiter.decide('crawler', '/', T0);
  }
  expect(limiter.heaviest({ top: 2 }, T0).map(({ client, count, blocked }) => [client, count, blocked])).toEqual([
    ['2001:db8::/56', 100, true],
    ['"crawler"', 10, false],
    ['2001:db8::/56 /login', 100, true],
    ['"crawler" /', 10, false],
  ]);
  expect(limiter.heaviest({ rule: 'address' }, T0 + 60_000)).toEqual([]);
});

test('only addresses reach a firewall', () => {
  const limiter = createLimiter({ rules: [] });
  for (const client of [IP, '2001:db8::1', '}; flush ruleset']) limiter.ban(client, 1500, T0);
  expect(limiter.exportBans('plain', T0)).toBe('192.0.2.1\n2001:db8::/56\n');
  expect(limiter.exportBans('nftables', T0)).toContain(
    'add element inet slotgate banned6 { 2001:db8::/56 timeout 2s }',
  );
  expect(limiter.exportBans('ipset', T0)).toContain('add slotgate4 192.0.2.1 timeout 2');
  expect(limiter.exportBans('plain', T0 + 1500)).toBe('');
});

test('metrics carry the statistics, with names escaped', () => {
  const limiter = createLimiter({ name: 'a"b\\', limit: 1, window: '1m' });
  for (const _ of [1, 2, 3]) limiter.decide(IP, '/', T0);
  expect(limiter.metrics(T0)).toContain(
    'slotgate_rule_requests_total{rule="a\\"b\\\\",algorithm="slots",outcome="refused"} 2\n',
  );
});
