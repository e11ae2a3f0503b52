import { readFileSync } from 'node:fs';
import { crc32 } from 'node:zlib';
import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { createLimiter } from '../../engine/index.js';
import { address, more, T0 } from '../support/fuzz.js';
import { busyLimiter, CLIENTS, EVERY_RULE, stateOf } from '../support/states.js';

const NOW = T0 + 2000;
const HOUR = 3_600_000;
const [IP] = CLIENTS;

function restored(bytes, options, now) {
  const limiter = createLimiter(options);
  limiter.restore(bytes, now);
  return limiter;
}

const changed = (rule, rest = {}) => ({
  ...EVERY_RULE,
  rules: EVERY_RULE.rules.map((old) => ({ ...old, ...rule })),
  ...rest,
});
const OTHER_OPTIONS = [
  changed({ limit: 3 }),
  changed({ limit: 50 }, { maxClients: 5000 }),
  changed({ window: '5m' }),
  changed({}, { ipv4Prefix: 24, ipv6Prefix: 64 }),
  changed({}, { bans: [] }),
  { ...EVERY_RULE, rules: EVERY_RULE.rules.slice(2).reverse() },
];

test('a restored limiter goes on as the original does, under its options or as if configured', () => {
  const call = fc.record({
    method: fc.constantFrom('decide', 'decide', 'decide', 'decide', 'report', 'ban', 'reset'),
    client: fc.constantFrom(...CLIENTS),
    path: fc.constantFrom('/', '/login'),
    gap: fc.oneof(fc.nat(50), fc.nat(400_000)),
  });
  const calls = fc.array(call, { maxLength: 60, size: 'max' });
  const options = fc.constantFrom(undefined, ...OTHER_OPTIONS);
  fc.assert(
    fc.property(calls, calls, options, fc.nat(HOUR / 4), (before, after, other, downtime) => {
      let now = T0;
      const play = (limiters, { method, client, path, gap }) => {
        now += gap;
        const args = {
          decide: [path, now, { key: `user ${client}` }],
          report: [404, now],
          ban: ['5m', now],
          reset: [now],
        };
        return limiters.map((limiter) => limiter[method](client, ...args[method]));
      };
      const original = createLimiter(EVERY_RULE);
      for (const step of before) play([original], step);
      const bytes = original.snapshot(now);
      if (other) original.configure(other);
      now += downtime;
      const copy = restored(bytes, other ?? EVERY_RULE, now);
      for (const step of after) {
        const [expected, actual] = play([original, copy], step);
        expect(actual).toEqual(expected);
      }
      expect(stateOf(copy, now)).toEqual(stateOf(original, now));
    }),
    more(1 / 3),
  );
});

test('restoring replaces what the limiter had, and keeps the names of keys', () => {
  const [original, limiter] = [busyLimiter(), createLimiter(EVERY_RULE)];
  limiter.ban(IP, '1d', T0 + HOUR);
  limiter.decide('203.0.113.9', '/', T0 + HOUR);
  limiter.restore(original.snapshot(NOW), NOW);
  expect(stateOf(limiter, NOW)).toEqual(stateOf(original, NOW));
  const heaviest = (of) => new Set(of.heaviest({}, NOW).map((usage) => JSON.stringify(usage)));
  expect(heaviest(limiter)).toEqual(heaviest(original));
});

test('time in between counts, and a clock that is behind lengthens nothing', () => {
  const bytes = busyLimiter().snapshot(NOW + 1000);
  const left = (now) => restored(bytes, EVERY_RULE, now).inspect('Zoë', now).ban?.remainingMs;
  expect([NOW + 1000, NOW + HOUR - 1, NOW + HOUR, NOW - HOUR].map(left)).toEqual([
    HOUR - 1000,
    1,
    undefined,
    HOUR - 1000,
  ]);
});

test('a snapshot after a step back of the clock is restored by the new time', () => {
  const limiter = busyLimiter();
  limiter.decide(IP, '/', NOW - HOUR);
  const now = NOW - HOUR + 60_000;
  expect(restored(limiter.snapshot(NOW - HOUR), EVERY_RULE, now).bans(now)).toEqual(limiter.bans(now));
});

test('a smaller table keeps the clients seen last', () => {
  const options = { limit: 5, window: '1h' };
  const limiter = createLimiter(options);
  for (let n = 0; n < 6000; n++) limiter.decide(address(n % 5000), '/', T0);
  const small = restored(limiter.snapshot(T0), { ...options, maxClients: 1000 }, T0);
  const counts = (from) => new Set(Array.from({ length: 800 }, (_, n) => small.peek(address(from + n), '/', T0).count));
  expect([counts(200), counts(2000)]).toEqual([new Set([3]), new Set([1])]);
});

test('more running bans than maxBans are an error that changes nothing; ended ones do not count', () => {
  const bytes = busyLimiter().snapshot(NOW);
  const limiter = createLimiter({ ...EVERY_RULE, maxBans: 1 });
  limiter.ban(IP, '1m', NOW);
  const before = stateOf(limiter, NOW);
  expect(() => limiter.restore(bytes, NOW)).toThrow(/maxBans is 1, but more bans are running/);
  expect(stateOf(limiter, NOW)).toEqual(before);
  limiter.restore(bytes, NOW + HOUR);
  expect(limiter.bans(NOW + HOUR)).toMatchObject([{ client: '198.51.100.7', tier: 'probing' }]);
});

describe('requests that are running', () => {
  test.each(['address', 'key', 'address+path'])('keep their permits by %s, and no permit is saved', (by) => {
    const options = { concurrency: 1, by };
    const decide = (limiter, ip = IP) => limiter.decide(ip, '/', T0, { key: ip });
    const [limiter, other] = [createLimiter(options), createLimiter(options)];
    const held = decide(limiter);
    decide(other, '192.0.2.2');
    limiter.restore(other.snapshot(T0), T0);
    expect([decide(limiter).allowed, decide(limiter, '192.0.2.2').allowed]).toEqual([false, true]);
    limiter.release(held);
    expect(decide(limiter).allowed).toBe(true);
  });

  test('are refunded only if the snapshot counted them', () => {
    const options = { limit: 9, window: '1m', refund: 'manual' };
    const limiter = createLimiter(options);
    const decide = () => limiter.decide(IP, '/', T0);
    const saved = [decide(), decide()];
    const bytes = limiter.snapshot(T0);
    const unsaved = decide();
    limiter.restore(bytes, T0);
    const later = decide();
    expect([unsaved, saved[0], later].map((decision) => limiter.refund(decision, T0))).toEqual([false, true, true]);
    expect(decide().count).toBe(2);
    limiter.restore(createLimiter(options).snapshot(T0), T0);
    expect(limiter.refund(saved[1], T0)).toBe(false);
  });
});

test('regulars stay regulars, also in a flood that is under way at the start', () => {
  const options = { rules: [], shed: { capacity: 100 } };
  const regulars = Array.from({ length: 20 }, (_, n) => `198.51.${n}.1`);
  const original = createLimiter(options);
  for (let second = -600; second < 0; second += 5)
    for (const ip of regulars) original.decide(ip, '/', T0 + second * 1000);
  const served = (limiter) => {
    let count = 0;
    for (let ms = 0; ms < 6000; ms++) {
      for (let n = 0; n < 3; n++) limiter.decide(`${11 + (ms % 100)}.${ms >> 7}.${n}.1`, '/', T0 + ms);
      if (ms >= 2000 && ms % 200 === 0) count += +limiter.decide(regulars[(ms - 2000) / 200], '/', T0 + ms).allowed;
    }
    return count;
  };
  expect(served(restored(original.snapshot(T0), options, T0))).toBe(20);
  expect(served(createLimiter(options))).toBeLessThan(10);
});

describe('bad input gets a clear error and changes nothing', () => {
  const bytes = busyLimiter().snapshot(NOW);
  const refuses = (inputs, message) => {
    const limiter = createLimiter(EVERY_RULE);
    limiter.ban(IP, '1h', T0);
    const before = stateOf(limiter, T0);
    for (const input of inputs) expect(() => limiter.restore(input, T0 + 2 * HOUR)).toThrow(message);
    expect(stateOf(limiter, T0)).toEqual(before);
  };
  const positions = [...bytes.keys()].filter((at) => at < 40 || at % 13 === 0 || at > bytes.length - 9);
  const edited = (at, byte) => bytes.map((old, index) => (index === at ? byte : old));

  test('cut anywhere', () =>
    refuses(
      positions.map((at) => bytes.subarray(0, at)),
      /cut short/,
    ));
  test('with any bit flipped', () =>
    refuses(
      positions.map((at) => edited(at, bytes[at] ^ (1 << (at % 8)))),
      /damaged/,
    ));
  test('with bytes added', () => refuses([Buffer.concat([bytes, Buffer.from('\n')])], /damaged/));
  test('saved as text', () => refuses([Buffer.from(Buffer.from(bytes).toString())], /damaged/));
  test('newer', () => refuses([edited(8, 2)], /format version 2 and this release reads 1/));
  test('another file', () => refuses([Buffer.from('{"limit":1}')], /not a snapshot/));
  test('no bytes', () => refuses([undefined, null, 'slotgate', [1], {}], /pass the bytes that snapshot\(\) returned/));
});

test('the bytes may lie anywhere in a buffer, and are not used afterwards', () => {
  const original = busyLimiter();
  const bytes = original.snapshot(NOW);
  const shifted = Buffer.concat([Buffer.alloc(3), bytes]).subarray(3);
  const copies = [shifted, bytes.buffer].map((input) => restored(input, EVERY_RULE, NOW));
  for (const input of [shifted, bytes]) input.fill(0);
  for (const copy of copies) expect(stateOf(copy, NOW)).toEqual(stateOf(original, NOW));
});

test("the checksum is zlib's CRC-32", () => {
  const bytes = Buffer.from(busyLimiter().snapshot(NOW));
  expect(bytes.readUint32LE(bytes.length - 4)).toBe(crc32(bytes.subarray(0, -4)));
});

// Never record these again: every later release must read them.
test('a snapshot in format 1 still opens whole', () => {
  const { options, states } = JSON.parse(readFileSync('test/fixtures/snapshot-v1.json', 'utf8'));
  for (const [now, state] of states)
    expect(stateOf(restored(readFileSync('test/fixtures/snapshot-v1.bin'), options, now), now)).toMatchObject(state);
});
