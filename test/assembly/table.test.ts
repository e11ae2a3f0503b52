import { execFileSync } from 'node:child_process';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { createLimiter } from '../../engine/index.js';
import { Policy } from '../../engine/policy/policy.js';
import { address, T0 } from '../support/fuzz.js';

/** A limiter hands out none of its parts, but a question reaches its policy. */
function tableOf(limiter) {
  const spy = vi.spyOn(Policy.prototype, 'checkAccess');
  limiter.inspect('192.0.2.1', T0);
  const [policy] = spy.mock.contexts as Policy[];
  spy.mockRestore();
  return policy.rules[0].counter;
}

function probeLengths(limiter) {
  const table = tableOf(limiter);
  return table.slots().map((slot) => table.probeLength(slot));
}

const HOUR = 3_600_000;
const LAYOUTS = [{}, { algorithm: 'first-hit' }, { ipv6Prefix: 128 }];

test('remembers the last maxClients clients and few more, through removals, hot spells and new windows', () => {
  const size = fc.oneof(fc.integer({ min: 1, max: 30 }), fc.integer({ min: 31, max: 300 }));
  fc.assert(
    fc.property(size, fc.constantFrom(...LAYOUTS), fc.integer({ min: 1, max: 2 ** 30 }), (maxClients, layout, seed) => {
      const limiter = createLimiter({ limit: 1, window: '1h', maxClients, ...layout });
      const slack = 2 * (Math.ceil(maxClients / 30) - 1);
      // Every client that the table may hold, the one seen longest ago first.
      let seen = [];
      const counts = new Map();
      let [random, now] = [seed, T0];
      for (let request = 0; request < 3000; request++) {
        random = (random * 48_271) % 2_147_483_647;
        // In a hot spell a few clients use up many generations while the rest grow old.
        const client = address((random >> 4) % (request % 1000 > 600 ? 2 + (maxClients >> 3) : maxClients * 2));
        const rank = seen.length - seen.lastIndexOf(client);
        const isSafe = rank <= Math.min(seen.length, maxClients);
        seen = seen.filter((other) => other !== client);
        if (random % 997 === 0) {
          now += HOUR;
          counts.clear();
        }
        if (random % 16 === 0) {
          limiter.reset(client, now);
          counts.delete(client);
        } else {
          const { count } = limiter.decide(client, '/', now);
          if (count !== (counts.get(client) ?? 0) + 1 && (isSafe || count !== 1))
            throw new Error(`request ${request} has the wrong count`);
          counts.set(client, count);
          seen.push(client);
        }
        // Once a client has left the last maxClients, a later removal cannot bring it back.
        seen = seen.slice(-maxClients);
      }
      expect(tableOf(limiter).size).toBeLessThanOrEqual(maxClients + slack);
    }),
    { numRuns: Math.ceil(fc.readConfigureGlobal().numRuns / 3) },
  );
});

test('a table of up to 30 clients forgets exactly the one seen longest ago', () => {
  const limiter = createLimiter({ limit: 1, window: '1h', maxClients: 30 });
  for (let n = 0; n < 1000; n++) limiter.decide(address(n), '/', T0);
  const known = Array.from({ length: 1000 }, (_, n) => n).filter((n) => limiter.peek(address(n), '/', T0).count === 2);
  expect(known).toEqual(Array.from({ length: 30 }, (_, n) => 970 + n));
});

test('a large table keeps the newest clients, and none from long before', () => {
  const limiter = createLimiter({ limit: 1, window: '1h', maxClients: 3000 });
  for (let n = 0; n < 20_000; n++) limiter.decide(address(n), '/', T0);
  const ages = Array.from({ length: 20_000 }, (_, age) => age).filter(
    (age) => limiter.peek(address(19_999 - age), '/', T0).count === 2,
  );
  expect(ages[2999]).toBe(2999);
  expect(ages.at(-1)).toBeLessThan(3000 * 1.25);
  expect(limiter.stats(T0).rules[0]).toMatchObject({ clients: 3000, evictions: 20_000 - ages.length });
});

test("the process's memory is unchanged by 200,000 new addresses, keys and paths", () => {
  const script = `
    import { createLimiter } from './dist/index.js';
    const rules = ['address', 'key', 'address+path'].map((by) => ({ by, limit: 0, window: '1h', counts: 'all', block: '1h' }));
    const bans = [{ on: ['rule:rule1'], after: 1, within: '1h', for: '1h' }];
    const limiter = createLimiter({ rules, bans, maxClients: 1000, maxBans: 1000, onEvent() {} });
    console.warn = () => {};
    let n = 0;
    const usedAfter = (requests) => {
      for (const end = n + requests; n < end; n++)
        limiter.decide(n % 2 ? 'host' + n : [10, n >> 16, (n >> 8) & 255, n & 255].join('.'), '/' + n, 0, { key: 'k' + n });
      gc();
      const { heapUsed, external } = process.memoryUsage();
      return heapUsed + external;
    };
    const before = usedAfter(20_000);
    console.log(usedAfter(200_000) - before, limiter.stats(0).refused);`;
  const output = execFileSync(process.execPath, ['--expose-gc', '--input-type=module', '-e', script], {
    encoding: 'utf8',
  });
  const [growth, refused] = output.split(' ').map(Number);
  expect(refused).toBe(220_000);
  // Four bytes for each request would pass this.
  expect(growth).toBeLessThan(500_000);
});

test.each([10_000, 100_000, 1_000_000])(
  'the default rule takes at most 32 bytes for each of %i clients',
  (maxClients) => {
    expect(createLimiter({ limit: 1, window: '1m', maxClients }).stats().bytes / maxClients).toBeLessThanOrEqual(32);
  },
);

const hex = (n) => `${(n >>> 16).toString(16)}:${(n & 0xffff).toString(16)}`;
const quad = (n) => [24, 16, 8, 0].map((shift) => (n >>> shift) & 255).join('.');

test.each([
  ['scattered IPv4', (n) => quad(Math.imul(n ^ (n >>> 7), 0x9e3779b1))],
  ['sequential IPv4', address],
  ['IPv4 in steps of 256', (n) => quad(n << 8)],
  ['IPv4 in steps of 16,384', (n) => quad(n << 14)],
  ['sequential IPv6 hosts', (n) => `2001:db8::${hex(n)}`],
  ['sequential IPv6 networks', (n) => `2001:db8:${hex(n)}::1`],
  ['IPv6 with every word alike', (n) => Array(4).fill(hex(n)).join(':')],
  ['numbered text', (n) => `user-${n}`],
])('probes stay short for %s, after the table has turned over nine times', (_pattern, nth) => {
  const limiter = createLimiter({ limit: 1, window: '1h', maxClients: 20_000, ipv6Prefix: 128 });
  for (let n = 0; n < 200_000; n++) limiter.decide(nth(n), '/', T0);
  const lengths = probeLengths(limiter);
  expect(lengths.length).toBeGreaterThanOrEqual(20_000);
  expect(lengths.reduce((sum, length) => sum + length) / lengths.length).toBeLessThan(1.6);
  expect(Math.max(...lengths)).toBeLessThan(100);
});

test('each limiter hashes with a secret of its own', () => {
  const [first, second] = [1, 2].map(() => {
    const limiter = createLimiter({ limit: 1, window: '1h', maxClients: 1000 });
    const table = tableOf(limiter);
    const slotOf = (client) => {
      limiter.decide(client, '/', T0);
      return table.slotOf(table.kernel.identify(client).key);
    };
    return {
      slots: Array.from({ length: 20 }, (_, n) => slotOf(address(n))),
      textKey: table.kernel.identify('text').key,
    };
  });
  expect(first.slots).not.toEqual(second.slots);
  expect(first.textKey).not.toEqual(second.textKey);
});
