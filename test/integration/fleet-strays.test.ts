// Bans and blocks that one member dates with a stray time.
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { startRedis } from '../../bench/support/redis.js';
import { exchange, fleetOn, IP } from '../support/fleets.js';
import { T0 } from '../support/fuzz.js';
import { connectRedis, LIBRARIES } from '../support/redis-clients.js';

const [HOUR, OTHER] = [3_600_000, '203.0.113.9'];
const OPTIONS = { limit: 3, window: '1d', block: '1h', maxClients: 100 };
let server: Awaited<ReturnType<typeof startRedis>>;
let redis: Awaited<ReturnType<typeof connectRedis>>;

beforeAll(async () => {
  server = await startRedis();
  redis = await connectRedis(LIBRARIES[0], [server.port]);
});
afterAll(() => {
  redis.close();
  return server.remove();
});

const waits = (...members) => members.map((member) => member.peek(IP, '/', T0 + 1).retryAfterMs);

describe.each([
  ['late', T0 + 36 * HOUR],
  ['early', T0 - 36 * HOUR],
])('a time that is 36 hours %s', (_, stray) => {
  async function pair(sharing = {}) {
    const join = fleetOn(redis.sendCommand);
    const [a, b] = [await join(OPTIONS, sharing), await join(OPTIONS, sharing)];
    for (const member of [a, b]) await member.hit(1, T0, OTHER);
    return { a, b, join };
  }

  test.each([
    ['a ban', {}, (member) => member.ban(IP, '1h', stray)],
    ['a block', {}, (member) => member.hit(1, stray, IP, '/', { cost: 4 })],
    ['an exact block', { exact: ['default'] }, (member) => member.hit(1, stray, IP, '/', { cost: 4 })],
  ])('does not change the length of %s that it begins', async (_, sharing, begin) => {
    const { a, b, join } = await pair(sharing);
    await begin(a);
    await exchange(a, b);
    await a.hit(1, T0, OTHER);
    await exchange(a, b);
    expect(waits(a, b, await join(OPTIONS, sharing))).toEqual(Array(3).fill(HOUR - 1));
  });

  test('does not change a ban that arrives before the next call', async () => {
    const { a, b } = await pair();
    await a.hit(1, stray, OTHER);
    b.ban(IP, '1h', T0);
    await exchange(a, b);
    await a.hit(1, T0, OTHER);
    expect(waits(a, b)).toEqual([HOUR - 1, HOUR - 1]);
  });

  test('does not bring back a ban that another member has lifted meanwhile', async () => {
    const { a, b } = await pair();
    a.ban(IP, '1h', stray);
    await exchange(a, b);
    b.unban(IP, T0);
    await a.hit(1, T0, OTHER);
    await exchange(a, b);
    expect(waits(a, b)).toEqual([0, 0]);
  });
});
