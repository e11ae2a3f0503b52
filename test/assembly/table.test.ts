import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createLimiter } from '../../engine/index.js';
import { internalsOf } from '../../engine/internals.js';
import { address, T0 } from '../support/fuzz.js';

const tableOf = (limiter) => internalsOf(limiter).judge.policy.rules[0].counter;

function probeLengths(limiter) {
  const table = tableOf(limiter);
  const lengths = [];
  table.forEach((entry) => {
    lengths.push(table.probeLength(entry));
  });
  return lengths;
}

test('remembers exactly the last maxClients clients, through removals too', () => {
  fc.assert(
    fc.property(fc.integer({ min: 1, max: 300 }), fc.integer({ min: 1, max: 2 ** 30 }), (maxClients, seed) => {
      const limiter = createLimiter({ limit: 1, window: '1h', maxClients });
      const counts = new Map();
      let random = seed;
      for (let request = 0; request < 3000; request++) {
        random = (random * 48_271) % 2_147_483_647;
        const client = address((random >> 4) % (maxClients * 2));
        const count = (counts.get(client) ?? 0) + 1;
        counts.delete(client);
        if (random % 16 === 0) limiter.reset(client, T0);
        else if (limiter.decide(client, '/', T0).count === count) counts.set(client, count);
        else throw new Error(`request ${request} has the wrong count`);
        if (counts.size > maxClients) counts.delete(counts.keys().next().value);
      }
      expect(limiter.stats(T0).rules[0].clients).toBe(counts.size);
    }),
  );
});

test('memory is unchanged by 100,000 addresses on a table of 1,000', () => {
  const limiter = createLimiter({ limit: 1, window: '1h', maxClients: 1000 });
  const before = limiter.stats().bytes;
  for (let n = 0; n < 100_000; n++) limiter.decide(address(n), '/', T0);
  expect(limiter.stats()).toMatchObject({ bytes: before, rules: [{ clients: 1000, evictions: 99_000 }] });
  expect(limiter.decide(address(99_000), '/', T0).count).toBe(2);
  expect(limiter.decide(address(98_999), '/', T0).count).toBe(1);
});

test.each([10_000, 100_000, 1_000_000])(
  'the default rule takes at most 48 bytes for each of %i clients',
  (maxClients) => {
    expect(createLimiter({ limit: 1, window: '1m', maxClients }).stats().bytes / maxClients).toBeLessThanOrEqual(48);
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
  expect(lengths).toHaveLength(20_000);
  expect(lengths.reduce((sum, length) => sum + length) / lengths.length).toBeLessThan(1.6);
  expect(Math.max(...lengths)).toBeLessThan(100);
});

test('each limiter hashes with a secret of its own', () => {
  const [first, second] = [1, 2].map(() => {
    const limiter = createLimiter({ limit: 1, window: '1h', maxClients: 1000 });
    const table = tableOf(limiter);
    const placeOf = (client) => {
      limiter.decide(client, '/', T0);
      return table.find();
    };
    return { places: Array.from({ length: 20 }, (_, n) => placeOf(address(n))), textKey: placeOf('text') && table.key };
  });
  expect(first.places).not.toEqual(second.places);
  expect(first.textKey).not.toEqual(second.textKey);
});
