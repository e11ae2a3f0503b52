import { describe, expect, test } from 'vitest';
import { createLimiter } from '../../engine/index.js';
import { address, T0 } from '../support/fuzz.js';

const IP = '192.0.2.1';
const tier = (rest) => ({ on: [404], after: 1, within: '1m', for: '10m', ...rest });
const isBanned = (limiter, now, client = IP) => limiter.decide(client, '/', now).reason === 'ban';

test('a ban outlasts the window that led to it', () => {
  const limiter = createLimiter({ limit: 1, window: '1s', bans: [tier({ on: ['rule:default'], for: '60s' })] });
  const decisions = [0, 1, 30_000, 60_000, 60_001].map((now) => limiter.decide(IP, '/', now));
  expect(decisions.map(({ allowed }) => allowed)).toEqual([true, false, false, false, true]);
  expect(decisions.map(({ retryAfterMs }) => retryAfterMs)).toEqual([0, 60_000, 30_001, 1, 0]);
  expect(decisions[2]).toMatchObject({ reason: 'ban', rule: 'ban', status: 429 });
});

test('the wait under a short ban covers a longer rule', () => {
  const limiter = createLimiter({ limit: 1, window: '1h' });
  limiter.decide(IP, '/', T0);
  limiter.ban(IP, '1s', T0);
  expect(limiter.decide(IP, '/', T0)).toMatchObject({
    reason: 'ban',
    rule: 'manual',
    resetMs: 1000,
    retryAfterMs: 3_600_000,
  });
});

test('statuses, classes and named events add up by weight', () => {
  const limiter = createLimiter({
    bans: [tier({ on: [{ event: 401, weight: 3 }, '4xx', { event: 'probe', weight: 2 }], after: 9, status: 403 })],
  });
  for (const event of [401, '404', 200, 'other']) limiter.report(IP, event, T0);
  limiter.report(IP, 'probe', T0, 2);
  expect(limiter.inspect(IP, T0).strikes).toEqual([{ tier: 'ban', count: 8, after: 9 }]);
  expect(isBanned(limiter, T0)).toBe(false);
  limiter.report(`::ffff:${IP}`, 418, T0);
  expect(limiter.decide(IP, '/', T0)).toMatchObject({ allowed: false, status: 403, retryAfterMs: 600_000 });
});

test('strikes lapse', () => {
  const limiter = createLimiter({ bans: [tier({ after: 2 })] });
  limiter.report(IP, 404, T0);
  limiter.report(IP, 404, T0 + 60_000);
  expect(isBanned(limiter, T0 + 60_000)).toBe(false);
  limiter.report(IP, 404, T0 + 119_999);
  expect(isBanned(limiter, T0 + 119_999)).toBe(true);
});

test('a short ban grows into a long one, but not from responses still in flight', () => {
  const limiter = createLimiter({
    bans: [
      tier({ name: 'short', for: '1m' }),
      tier({ name: 'long', on: ['ban:short'], after: 2, within: '1h', for: '1d' }),
    ],
  });
  for (let late = 0; late < 10; late++) limiter.report(IP, 404, T0 + late);
  expect(limiter.bans(T0 + 10)).toEqual([{ client: IP, isAddress: true, tier: 'short', remainingMs: 59_990 }]);
  limiter.report(IP, 404, T0 + 60_000);
  expect(limiter.decide(IP, '/', T0 + 60_000)).toMatchObject({ rule: 'long', retryAfterMs: 86_400_000 });
});

test('tiers that feed each other come to rest', () => {
  const limiter = createLimiter({
    bans: [tier({ name: 'a', on: [404, 'ban:b'] }), tier({ name: 'b', on: ['ban:a'], for: '1h' })],
  });
  limiter.report(IP, 404, T0);
  expect(limiter.stats(T0).bans).toEqual({ running: 1, started: 2, dropped: 0 });
});

test('allow-listed clients and watching rules lead to no ban; a dry run notes bans and refuses nobody', () => {
  const bans = [tier({ on: [404, 'rule:default'] })];
  const watching = createLimiter({ rules: [{ limit: 0, window: '1s', enforce: false }], allow: ['10.0.0.1'], bans });
  watching.decide(IP, '/', T0);
  watching.report('10.0.0.1', 404, T0);
  expect(watching.bans(T0)).toEqual([]);

  const dry = createLimiter({ limit: 0, window: '1s', enforce: false, bans });
  dry.decide(IP, '/', T0);
  expect(dry.decide(IP, '/', T0)).toMatchObject({ allowed: true, exceeded: true, reason: 'ban' });
  expect(dry.exportBans('plain', T0)).toBe('');
});

test('a ban lasts its length across a step back of the clock', () => {
  const limiter = createLimiter({ bans: [tier()] });
  limiter.report(IP, 404, T0);
  expect([0, 599_999, 600_000].map((ms) => isBanned(limiter, T0 - 86_400_000 + ms))).toEqual([true, true, false]);
});

describe('by hand', () => {
  test('ban, unban and reset', () => {
    const limiter = createLimiter({ limit: 1, window: '1h' });
    limiter.decide('2001:db8::1', '/', T0);
    limiter.ban('2001:db8::2', '1h', T0);
    limiter.ban('some-key', '1h', T0);
    expect(limiter.bans(T0).map(({ client }) => client)).toEqual(['2001:db8::/56', 'some-key']);
    expect(isBanned(limiter, T0, 'some-key')).toBe(true);
    expect([limiter.unban('2001:db8::/56', T0), limiter.unban('2001:db8::/56', T0)]).toEqual([true, false]);
    expect(limiter.decide('2001:db8::1', '/', T0)).toMatchObject({ reason: 'rate', count: 2 });
    limiter.reset('2001:db8::1', T0);
    expect(limiter.decide('2001:db8::1', '/', T0).allowed).toBe(true);
  });

  test("reset clears a key's count and leaves shared ones", () => {
    const limiter = createLimiter({ rules: ['key', 'global', 'path'].map((by) => ({ by, limit: 9, window: '1h' })) });
    limiter.decide(IP, '/', T0, { key: 'u' });
    limiter.reset(IP, T0, { key: 'u' });
    expect(limiter.inspect(IP, T0, { key: 'u' }).rules.map(({ count }) => count)).toEqual([0, 1, 1]);
  });

  test('bad input is named', () => {
    const limiter = createLimiter({ rules: [] });
    expect(() => limiter.ban(IP, 'ever')).toThrow(/duration is "ever"/);
    expect(() => limiter.ban('', '1h')).toThrow(/name the client/);
    expect(() => limiter.ban('10.0.0.0/8', '1h')).toThrow(/ip is "10.0.0.0\/8".*use deny/);
  });
});

describe('a full table', () => {
  test('a ban survives 100 times maxClients new addresses, even when they all earn bans', () => {
    const limiter = createLimiter({ limit: 1, window: '1m', maxClients: 100, maxBans: 50, bans: [tier()] });
    limiter.report(IP, 404, T0);
    for (let n = 0; n < 10_000; n++) {
      limiter.decide(address(n), '/', T0);
      limiter.report(address(n), 404, T0);
    }
    expect(isBanned(limiter, T0)).toBe(true);
    expect(limiter.stats(T0).bans).toEqual({ running: 50, started: 50, dropped: 9951 });
    expect(console.warn).toHaveBeenCalledExactlyOnceWith(expect.stringContaining('Raise maxBans'));
  });

  test('ended bans make room, also behind running ones', () => {
    const limiter = createLimiter({ maxBans: 3, bans: [tier({ for: '1s' })] });
    limiter.ban(address(0), '1d', T0);
    for (let n = 1; n < 50; n++) limiter.report(address(n), 404, T0 + n * 500);
    expect(limiter.stats(T0 + 24_500).bans).toEqual({ running: 3, started: 50, dropped: 0 });
  });

  test('a manual ban displaces the automatic one that ends first, and never another manual one', () => {
    const limiter = createLimiter({ maxBans: 2, bans: [tier()] });
    for (const n of [1, 2]) limiter.report(address(n), 404, T0 + n);
    limiter.ban(address(3), '1h', T0 + 3);
    expect(
      limiter
        .bans(T0 + 3)
        .map(({ client }) => client)
        .sort(),
    ).toEqual([address(2), address(3)]);
    limiter.ban(address(4), '1h', T0 + 4);
    expect(() => limiter.ban(address(5), '1h', T0 + 5)).toThrow(/maxBans is 2/);
  });
});
