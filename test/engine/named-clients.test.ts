import { expect, test } from 'vitest';
import { createLimiter } from '../../engine/index.js';
import { T0 } from '../support/fuzz.js';

const reasons = (limiter, ...ips) => ips.map((ip) => limiter.decide(ip, '/', T0).reason);

test.each([{}, { ipv4Prefix: 24, ipv6Prefix: 48 }, { ipv6Prefix: 128 }])(
  'inspect and unban take every client as bans() prints it, under %o and after a change of prefix',
  (prefixes) => {
    const limiter = createLimiter({ limit: 5, window: '1m', ...prefixes });
    for (const ip of ['2001:db8::1', '203.0.113.9', 'a/b']) limiter.ban(ip, '1h', T0);
    for (const next of [prefixes, { ipv6Prefix: 64 }]) {
      limiter.configure({ limit: 5, window: '1m', ...next });
      const found = limiter.bans(T0).map(({ client }) => limiter.inspect(client, T0).ban);
      expect(found).toEqual(Array(3).fill({ tier: 'manual', remainingMs: 3_600_000 }));
    }
    expect(limiter.bans(T0).map(({ client }) => limiter.unban(client, T0))).toEqual([true, true, true]);
  },
);

test('inspect refuses a block that is no single client', () => {
  expect(() => createLimiter({ rules: [] }).inspect('10.0.0.0/8')).toThrow(
    /this limiter treats 10.0.0.0 as one client/,
  );
});

test.each([
  ...['203.0.113.*', '203.0.*.*', '10.*', '203.0.113.x', '203.0.113.', '203.0.113', '203.0.113.%', '10.1/16'],
  ...['203.0.113.1-9', '203.0.113.1-203.0.113.9', '203.0.113.1 - 203.0.113.9', '203.0.113.[1-9]', '203.0.113.0/24'],
  ...['203.0.113.0/33', '203.0.113.0/255.255.255.0', '203.0.113.256', '203.0.113.1.5', '203.0..1', '203.0.113.9:99999'],
  ...['203.0.113.1, 203.0.113.2', '"203.0.113.1"', '2001:db8::*', '2001:db8:*', '2001:db8::/32', '2001:db8::/129'],
  ...['2001:db8:::1', '2001:db8::g', '2001:db8:1:2', '::1-::9', '[2001:db8::1', 'fe80::1::2'],
])('ban(%j) is an error that points to deny', (text) => {
  const limiter = createLimiter({ rules: [] });
  expect(() => limiter.ban(text, '1h', T0)).toThrow(/ip is .*use deny/);
  expect(limiter.bans(T0)).toEqual([]);
});

test.each([
  ...['ada', 'user:42', '42', '3.14', 'v1.2.3', 'ada@example.com', '1.2.3.example.com', 'tenant::ada', 'acme::*'],
  ...['00:1b:44:11:3a:b7', '123e4567-e89b-12d3-a456-426614174000', '12:34:56', 'db::users', '203.0.113.9:443'],
])('ban(%j) bans that client', (text) => {
  const limiter = createLimiter({ rules: [] });
  limiter.ban(text, '1h', T0);
  expect(reasons(limiter, text)).toEqual(['ban']);
});

test('a ban keeps its reach under a longer prefix, and widens under a shorter one', () => {
  const limiter = createLimiter({ rules: [], ipv4Prefix: 24 });
  for (const ip of ['2001:db8:0:1::1', '203.0.113.9']) limiter.ban(ip, '1h', T0);
  const probes = ['2001:db8:0:1::1', '2001:db8:0:ff::1', '2001:db8:0:100::1', '203.0.113.200', '203.0.112.1'];
  limiter.configure({ rules: [], ipv6Prefix: 64 });
  expect(reasons(limiter, ...probes)).toEqual(['ban', 'ban', 'no-rule', 'ban', 'no-rule']);
  limiter.configure({ rules: [], ipv6Prefix: 48, ipv4Prefix: 16 });
  expect(reasons(limiter, ...probes)).toEqual(Array(5).fill('ban'));
});

test('bans that a shorter prefix merges last as long as the longest', () => {
  const limiter = createLimiter({ rules: [] });
  for (const [host, length] of ['1h', '3h', '2h'].entries()) limiter.ban(`203.0.113.${host}`, length, T0);
  limiter.configure({ rules: [], ipv4Prefix: 24, maxBans: 1 });
  expect(limiter.bans(T0)).toMatchObject([{ client: '203.0.113.0/24', remainingMs: 10_800_000 }]);
});
