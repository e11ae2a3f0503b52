// The counting order, blocks and per-request figures in a fleet.
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startRedis } from '../../bench/support/redis.js';
import { createLimiter } from '../../engine/index.js';
import { EXACT, exchange, fleetOn, IP, passed, perMinute } from '../support/fleets.js';
import { address, T0 } from '../support/fuzz.js';
import { connectRedis } from '../support/redis-clients.js';

let server: Awaited<ReturnType<typeof startRedis>>;
let redis: Awaited<ReturnType<typeof connectRedis>>;
beforeAll(async () => {
  server = await startRedis();
  redis = await connectRedis('node-redis', [server.port]);
});
afterAll(() => {
  redis.close();
  return server.remove();
});

const [MINUTE, HOUR] = [60_000, 3_600_000];
const burst = (member, times, ip = IP) => Promise.all(Array.from({ length: times }, () => member.decide(ip, '/', T0)));

async function pair(options, fleetOptions?) {
  const join = fleetOn(redis.sendCommand);
  return [await join(options, fleetOptions), await join(options, fleetOptions), join];
}

describe('the counting order', () => {
  const own = (rest = {}) => perMinute(10, { name: 'own', ...rest });
  const all = (rest = {}) => perMinute(50, { name: 'all', by: 'global', ...rest });
  const counts = (member) => member.inspect(IP, T0).rules.map(({ count }) => count);

  test.each([
    ['exact', own(), ['own', 'all']],
    ['exact, with a block', own({ block: '1h' }), ['own', 'all']],
    ['in the background', own(), ['all']],
    ['local', own({ algorithm: 'log' }), ['all']],
    ['a concurrency', { name: 'own', concurrency: 10 }, ['all']],
  ])('a burst that its own rule (%s) refuses never takes the turn of others', async (_name, rule, exact) => {
    const [a, b] = await pair({ rules: [all(), rule] }, { exact });
    const flood = burst(a, 300);
    const others = await Promise.all(Array.from({ length: 40 }, (_, n) => b.decide(address(n), '/', T0)));
    expect([passed(await flood), passed(others)]).toEqual([10, 40]);
    await exchange(a, b);
    expect([counts(a)[0], a.stats().fleet.inexact]).toEqual([50, 0]);
  });

  test('a shed request spends nothing and sends nothing', async () => {
    const [a] = await pair({ ...perMinute(5000, { by: 'global' }), shed: { capacity: 50 } }, EXACT);
    const decisions = await Promise.all(Array.from({ length: 1000 }, (_, n) => a.decide(address(n), '/', T0)));
    expect(decisions.filter(({ reason }) => reason === 'overload').length).toBeGreaterThan(800);
    expect(a.sent.flat().filter((arg) => arg === '=all').length).toBe(passed(decisions));
    await a.flush();
    expect(a.count()).toBe(passed(decisions));
  });

  test("'admitted' holds no more than the limit, and gives back what a wider rule refuses", async () => {
    const rules = [own({ counts: 'admitted' }), all({ limit: 14 })];
    const [a, b, join] = await pair({ rules }, { exact: ['own', 'all'] });
    expect(passed(await Promise.all([burst(a, 50), burst(b, 50)]))).toBe(10);
    await burst(a, 4, '192.0.2.2');
    const c = await join({ rules }, { exact: ['own', 'all'] });
    expect(passed(await burst(c, 3, '192.0.2.3'))).toBe(0);
    await exchange(c, a, b);
    expect([counts(a), a.inspect('192.0.2.3', T0).rules[0].count]).toEqual([[10, 17], 0]);
  });

  test('any exact rules decide as one limiter would', async () => {
    const rule = (name, by) =>
      fc
        .record({
          limit: fc.integer({ min: 1, max: 6 }),
          algorithm: fc.constantFrom('slots', 'first-hit', 'gcra'),
          counts: fc.constantFrom('reached', 'admitted', 'all'),
          block: fc.constantFrom(undefined, 1500),
        })
        .map(({ counts, ...rest }) => ({
          name,
          by,
          window: 1000,
          ...rest,
          ...(rest.algorithm !== 'gcra' && { counts }),
        }));
    const step = fc.record({
      member: fc.nat(1),
      client: fc.nat(2),
      pause: fc.constantFrom(0, 0, 0, 1, 300, 999),
      request: fc.record({
        key: fc.record({ user: fc.constantFrom('ada', 'bob') }),
        cost: fc.constantFrom(1, 1, { user: 2 }),
        rules: fc.constantFrom(undefined, undefined, ['own'], ['user', 'all']),
      }),
    });
    const property = fc.asyncProperty(
      fc.tuple(rule('all', 'global'), rule('user', 'key'), rule('own', 'address')),
      fc.constantFrom(undefined, { user: 4 }),
      fc.array(step, { maxLength: 50, size: 'max' }),
      async (rules, limit, steps) => {
        const [a, b] = await pair({ rules }, { exact: ['all', 'user', 'own'] });
        const [members, single] = [[a, b], createLimiter({ rules })];
        let now = T0;
        for (const { member, client, pause, request } of steps) {
          now += pause;
          const call = [address(client), '/', now, { ...request, limit }] as const;
          const { allowed, rule, remaining, retryAfterMs } = single.decide(...call);
          expect(await members[member].decide(...call)).toMatchObject({ allowed, rule, remaining, retryAfterMs });
          await exchange(members[member], members[1 - member]);
        }
      },
    );
    await fc.assert(property, { numRuns: Math.ceil(fc.readConfigureGlobal().numRuns / 6) });
  });
});

describe.each(['slots', 'first-hit', 'gcra'])('under %s', (algorithm) => {
  const blocking = { limit: 3, window: '1d', algorithm, block: '1h', by: 'key' };

  test.each(['ada', 'k'.repeat(500)])(
    'a block holds on every member at once, and ends in a count of zero',
    async (key) => {
      const [a, b, join] = await pair(blocking, EXACT);
      const hit = (member, times, now) => member.hit(times, now, IP, '/', { key });
      expect(passed([await hit(a, 2, T0), await hit(b, 2, T0)])).toBe(3);
      await b.flush();
      for (const member of [a, await join(blocking, EXACT)])
        expect(await hit(member, 1, T0 + MINUTE)).toMatchObject([{ allowed: false, retryAfterMs: HOUR - MINUTE }]);
      expect(passed([await hit(b, 1, T0 + HOUR), await hit(a, 3, T0 + HOUR)])).toBe(3);
    },
  );

  test('a reset lifts a block, even from a member that has not heard of it', async () => {
    const [a, b] = await pair(blocking, EXACT);
    await a.hit(4);
    await a.flush();
    b.reset(IP, T0);
    expect(await b.hit(1)).toMatchObject([{ allowed: true, count: 1 }]);
    await exchange(b, a);
    expect(await a.hit(1)).toMatchObject([{ allowed: true, count: 2 }]);
  });

  test("a request's own limit holds across members", async () => {
    const [a, b] = await pair(perMinute(2, { algorithm }), EXACT);
    const decisions = await Promise.all([a, b].map((member) => member.hit(10, T0, IP, '/', { limit: 7 })));
    expect([passed(decisions), decisions[0][0].limit]).toEqual([7, 7]);
  });

  test('clear() empties the fleet of what the member knows, unless it is in a dry run', async () => {
    const [a, b, join] = await pair(blocking, EXACT);
    await Promise.all([a.hit(4), b.hit(2, T0, '192.0.2.2')]);
    b.ban('192.0.2.3', '1h', T0);
    const dry = await join({ ...blocking, enforce: false }, EXACT);
    await exchange(a, b, dry);
    dry.clear();
    await exchange(dry, a, b);
    expect([b.bans(T0).length, passed(await b.hit(1))]).toEqual([1, 0]);
    a.clear();
    expect(await a.hit(1)).toMatchObject([{ allowed: true, count: 1 }]);
    await exchange(a, b);
    expect([b.bans(T0), b.count(), b.count(T0, '192.0.2.2')]).toEqual([[], 1, 0]);
  });
});

test('a block in the background reaches every member, and what they counted meanwhile is void', async () => {
  const options = { limit: 3, window: '1d', block: '1h' };
  const [a, b, join] = await pair(options);
  await a.hit(4);
  await b.hit(2, T0 + 1);
  await exchange(a, b);
  for (const member of [a, b, await join(options)])
    expect(await member.hit(1, T0 + MINUTE)).toMatchObject([{ allowed: false, retryAfterMs: HOUR - MINUTE }]);
  await b.hit(1, T0 + HOUR);
  await exchange(b, a);
  expect([a.count(T0 + HOUR), b.count(T0 + HOUR)]).toEqual([1, 1]);
});
