// Members agree once they have exchanged: after resets, changes of options, full tables, lost data and wrong clocks.
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { startRedis } from '../../bench/support/redis.js';
import { joinFleet } from '../../bindings/redis/index.js';
import { createLimiter } from '../../engine/index.js';
import { EXACT, exchange, fleetOn, IP, passed, perMinute, SHARINGS, unreachable } from '../support/fleets.js';
import { address, T0 } from '../support/fuzz.js';
import { connectRedis } from '../support/redis-clients.js';
import { until } from '../support/sockets.js';

let server: Awaited<ReturnType<typeof startRedis>>;
let redis: Awaited<ReturnType<typeof connectRedis>>;
let join: ReturnType<typeof fleetOn>;
beforeEach(async () => {
  server = await startRedis();
  redis = await connectRedis('ioredis', [server.port]);
  join = fleetOn(redis.sendCommand);
});
afterEach(() => {
  redis.close();
  return server.remove();
});

const MINUTE = 60_000;
const TIER = { name: 'tier', on: ['abuse'], after: 1, within: '1m', for: '10m' };
const pair = async (options, fleetOptions?) => [await join(options, fleetOptions), await join(options, fleetOptions)];
const banned = (member, now = T0) =>
  member
    .bans(now)
    .map(({ client }) => client)
    .sort();
const warnings = ({ events }) => events.filter(({ type }) => type === 'warning');

describe.each(SHARINGS)('%s', (_name, rule, sharing) => {
  const options = perMinute(10, { ...rule, refund: 'manual' });

  test('four requests on B, a reset on A and one more on B leave 1', async () => {
    const [a, b] = await pair(options, sharing);
    await b.hit(4);
    a.reset(IP, T0);
    await a.flush();
    const [{ count }] = await b.hit(1);
    if (sharing === EXACT) expect(count).toBe(1);
    await exchange(b, a);
    expect([a.count(), b.count()]).toEqual([1, 1]);
  });

  test('a reset that arrives late keeps the requests made after it', async () => {
    const [a, b] = await pair(options, sharing);
    await b.hit(4);
    a.link = unreachable;
    a.reset(IP, T0);
    await b.hit(2);
    await exchange(a, b);
    a.link = redis.sendCommand;
    await exchange(a, b);
    expect([a.count(), b.count()]).toEqual([2, 2]);
  });

  test('a restored snapshot undoes no reset, refund or unban', async () => {
    const [a, b] = await pair(options, sharing);
    const [[first]] = [await a.hit(5, T0, '192.0.2.2'), await a.hit(5)];
    a.ban('192.0.2.8', '1h', T0);
    await exchange(a, b);
    const snapshot = a.snapshot(T0);
    a.refund(first, T0);
    b.reset(IP, T0);
    b.unban('192.0.2.8', T0);
    b.ban('192.0.2.9', '1h', T0);
    await exchange(a, b);
    const restarted = createLimiter(options);
    restarted.restore(snapshot, T0);
    const c = await join(options, sharing, { createLimiter: () => restarted, joinFleet });
    a.restore(snapshot, T0);
    for (const member of [a, c]) await Promise.all([member.hit(1), member.hit(1, T0, '192.0.2.2')]);
    await exchange(a, c, b);
    for (const member of [a, b, c])
      expect([member.count(), member.count(T0, '192.0.2.2'), banned(member)]).toEqual([2, 6, ['192.0.2.9']]);
  });

  test("a new member's peek agrees with its decision", async () => {
    const a = await join(options, sharing);
    await a.hit(10);
    await a.flush();
    const late = await join(options, sharing);
    expect(late.peek(IP, '/', T0)).toMatchObject({ allowed: false, count: 11 });
    expect(await late.decide(IP, '/', T0)).toMatchObject({ allowed: false, count: 11 });
  });

  test('a dry run resets and unbans for itself alone', async () => {
    const [a, dry] = [await join(options, sharing), await join({ ...options, enforce: false }, sharing)];
    await a.hit(3);
    a.ban(IP, '1h', T0);
    await exchange(a, dry);
    dry.reset(IP, T0);
    await exchange(dry, a);
    expect([a.count(), banned(a), banned(dry)]).toEqual([3, [IP], []]);
  });

  test('a flood of new addresses fills Redis only up to the cap, and a heavy client keeps its count', async () => {
    const a = await join({ ...options, maxClients: 400 }, { ...sharing, shards: 2 });
    for (let wave = 0; wave < 40; wave++) {
      await a.hit(1);
      await Promise.all(Array.from({ length: 100 }, (_, n) => a.decide(address(wave * 100 + n), '/', T0)));
      await a.flush();
    }
    const keys = (await server.cli('keys', '*{default*')).split('\n');
    const sizes = await Promise.all(
      keys.map((key) => (/\d$/.test(key) && !/[=@]/.test(key) ? redis.sendCommand(['HLEN', key]) : 1)),
    );
    expect(sizes.reduce((sum, size) => sum + size)).toBeLessThanOrEqual(1.25 * 400 + 2 * (32 + 6));
    await server.cli('del', `${join.prefix}:v1:{news}:urgent`, `${join.prefix}:v1:{news}:recent`);
    const fresh = await join(options, { ...EXACT, shards: 2 });
    expect(passed(await fresh.hit(1))).toBe(0);
  });
});

test('after configure changes a first-hit window, a new member shares the count', async () => {
  const a = await join(perMinute(10, { algorithm: 'first-hit' }), EXACT);
  await a.hit(3);
  const longer = { limit: 10, window: '1h', algorithm: 'first-hit' };
  a.configure(longer);
  const b = await join(longer, EXACT);
  await b.hit(1, T0 + 500);
  await exchange(a, b);
  expect(await b.hit(1, T0 + 1000)).toMatchObject([{ count: 5, resetMs: 60 * MINUTE - 1000 }]);
});

test('a refund is shared in the next round of a flood', async () => {
  const options = perMinute(5, { refund: 'manual' });
  const [a, b] = [
    await join(options, { interval: 10, maxBatch: 20, maxPending: 2000 }),
    await join(options, { interval: 10 }),
  ];
  const [first] = await a.hit(5);
  await until(() => b.count() === 5);
  let next = 0;
  const flood = () => Array.from({ length: 2500 }, () => a.decide(address(next++ >> 1), '/', T0));
  flood();
  const timer = setInterval(flood, 50);
  onTestFinished(() => clearInterval(timer));
  a.refund(first, T0);
  await until(() => b.count() === 4);
  clearInterval(timer);
});

test('30,000 resets of clients without a ban take bounded room, here and in Redis', async () => {
  const a = await join(perMinute(5));
  for (let n = 0; n < 30_000; n++) a.reset(address(n), T0);
  expect(a.stats().fleet.pending).toBeLessThanOrEqual(20_000);
  await a.flush();
  const key = (name) => `${join.prefix}:v1:{bans}:${name}`;
  expect([await server.cli('zcard', key('versions')), await server.cli('zcard', key('lifts'))]).toEqual(['0', '5000']);
});

describe('bans', () => {
  const options = perMinute(5, { bans: [TIER] });

  test('Redis restarts from an older snapshot: an unban holds, and so does the ban of a member that has left', async () => {
    const [a, b] = await pair(options);
    a.ban('192.0.2.8', '1h', T0);
    await exchange(a, b);
    await server.cli('save');
    a.unban('192.0.2.8', T0);
    a.ban('192.0.2.9', '1h', T0);
    await a.close();
    await b.flush();
    await server.kill();
    await server.start();
    await redis.sendCommand(['PING']);
    const early = await join(options);
    await exchange(b, early);
    for (const member of [b, early, await join(options)]) expect(banned(member)).toEqual(['192.0.2.9']);
  });

  test('an unban whose author has left lifts an earlier ban that arrives later', async () => {
    const [a, b] = await pair(options);
    b.report(IP, 'abuse', T0);
    a.unban(IP, T0);
    await a.close();
    await b.flush();
    expect([banned(b), banned(await join(options))]).toEqual([[], []]);
  });

  test('a ban keeps its network on members with another prefix, and one that configure widens travels', async () => {
    const [wide, narrow] = [await join(options), await join({ ...options, ipv6Prefix: 64 })];
    wide.ban('2001:db8:0:1::1', '1h', T0);
    narrow.ban('2001:db8:1:1::1', '1h', T0);
    await exchange(wide, narrow);
    expect(narrow.peek('2001:db8:0:7::1', '/', T0).reason).toBe('ban');
    narrow.configure(options);
    await exchange(narrow, wide);
    const late = await join({ ...options, ipv6Prefix: 64 });
    expect(late.peek('2001:db8:1:7::1', '/', T0).reason).toBe('ban');
    late.unban('2001:db8:1:7::1', T0);
    await exchange(late, wide, narrow);
    for (const member of [wide, narrow, late]) expect(banned(member)).toEqual(['2001:db8::/56']);
  });

  test('full tables hold the bans that one limiter would', async () => {
    const small = { ...options, maxBans: 4 };
    const [[a, b], single] = [await pair(small), createLimiter(small)];
    for (let n = 0; n < 7; n++)
      for (const limiter of [n % 2 ? a : b, single]) limiter.report(address(n), 'abuse', T0 + n);
    for (const limiter of [a, single]) limiter.ban(IP, '1h', T0 + 7);
    await exchange(a, b);
    for (const member of [a, b, await join(small)]) expect(banned(member, T0 + 7)).toEqual(banned(single, T0 + 7));
  });

  test('more bans than maxPending in an outage all arrive', async () => {
    const [a, b] = await pair(options, { maxPending: 20 });
    a.link = unreachable;
    for (let n = 0; n < 100; n++) a.report(address(n), 'abuse', T0);
    expect([await a.flush(), a.stats().fleet.pending]).toEqual([false, 20]);
    a.link = redis.sendCommand;
    await exchange(a, b);
    expect(banned(b)).toHaveLength(100);
  });
});

test('a member whose fast clock is corrected counts in the same windows as the others again', async () => {
  const [a, b] = await pair(perMinute(10), EXACT);
  await a.hit(1, T0 + 5.5 * MINUTE);
  for (const seconds of [0, 2, 4]) await a.hit(1, T0 + seconds * 1000, '192.0.2.2');
  const decisions = [];
  for (let second = 60; second < 120; second += 2)
    for (const member of [a, b]) decisions.push(await member.hit(1, T0 + second * 1000));
  expect([passed(decisions), decisions[0][0].resetMs]).toEqual([10, MINUTE]);
});

test('a stall of the process is no outage', async () => {
  const a = await join(perMinute(10), { ...EXACT, timeout: 500 });
  await new Promise(setImmediate);
  const decision = a.decide(IP, '/', T0);
  await Promise.resolve();
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 600);
  await decision;
  await sleep(10);
  expect(a.stats().fleet).toMatchObject({ outages: 0, inexact: 0 });
});

describe('warnings', () => {
  test("a clock far from Redis's", async () => {
    expect(warnings(await join(perMinute(5)))).toEqual([]);
    vi.useFakeTimers({ toFake: ['Date'], now: Date.now() + 5 * MINUTE });
    expect(warnings(await join(perMinute(5)))).toMatchObject([
      { code: 'clock-skew', message: expect.stringContaining('ahead') },
    ]);
  });

  test('commands that the Redis user may not run', async () => {
    await server.cli('acl', 'setuser', 'default', '-time', '-zpopmin');
    expect(warnings(await join(perMinute(5)))).toMatchObject([
      { code: 'redis-commands', message: expect.stringContaining('may not run TIME, ZPOPMIN,') },
    ]);
  });

  test('two different unnamed limiters with the default prefix', async () => {
    const codes = async (options, prefix?) => warnings(await join(options, { prefix })).map(({ code }) => code);
    expect([await codes(perMinute(5)), await codes(perMinute(5))]).toEqual([[], []]);
    expect([await codes(perMinute(9), 'slotgate'), await codes(perMinute(9, { name: 'api' }))]).toEqual([[], []]);
    expect(await codes(perMinute(9))).toEqual(['shared-by-accident']);
  });
});
