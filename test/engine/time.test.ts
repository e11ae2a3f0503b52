import { describe, expect, test, vi } from 'vitest';
import { createLimiter } from '../../engine/index.js';
import { portsOf } from '../../engine/ports.js';
import { address, T0 } from '../support/fuzz.js';
import { busyLimiter, CLIENTS, EVERY_RULE, stateOf } from '../support/states.js';

const [HOUR, YEAR] = [3_600_000, 31_536_000_000];
const [IP, OTHER] = [CLIENTS[0], '203.0.113.9'];
const LATER = T0 + 5000;
const warnings = () => console.warn.mock.calls.map(([message]) => message);

const expected = stateOf(busyLimiter(), LATER);

const STRAYS = {
  seconds: Math.floor(T0 / 1000),
  zero: 0,
  'an hour early': T0 - HOUR,
  'a minute early': T0 - 60_000,
  'a minute late': T0 + 62_000,
  'three hours late': T0 + 3 * HOUR,
  'a year late': T0 + YEAR,
  'a century late': T0 + 100 * YEAR,
  microseconds: T0 * 1000,
  'a date': new Date(T0),
};

describe.each(Object.entries(STRAYS))('one stray time, %s,', (_, stray) => {
  test.each([
    ['decide', (limiter) => limiter.decide(OTHER, '/', stray)],
    ['report', (limiter) => limiter.report(OTHER, 404, stray)],
    ['unban', (limiter) => limiter.unban(OTHER, stray)],
    ['reset', (limiter) => limiter.reset(OTHER, stray)],
    ['markKnown', (limiter) => limiter.markKnown(OTHER, stray)],
    ['configure after decide', (limiter) => [limiter.decide(OTHER, '/', stray), limiter.configure(EVERY_RULE)]],
  ])('in %s ends nothing and raises a warning', (_, call) => {
    const limiter = busyLimiter();
    call(limiter);
    limiter.decide(OTHER, '/', LATER);
    expect(stateOf(limiter, LATER)).toEqual(expected);
    expect(warnings()).toEqual([expect.stringMatching(/now was .* epoch milliseconds/)]);
  });

  test("keeps the counts of the call's own client", () => {
    const counts = (of) => stateOf(of, LATER).clients[0].rules.map(({ count }) => count);
    const once = busyLimiter();
    once.decide(IP, '/', stray, { key: `user ${IP}` });
    counts(once).forEach((count, rule) => {
      expect(count - expected.clients[0].rules[rule].count).toBeOneOf([0, 1]);
    });
  });

  test('in ban and unban still does what was asked', () => {
    const limiter = busyLimiter();
    limiter.ban(OTHER, '1h', stray);
    const { bans } = stateOf(limiter, LATER);
    expect(bans.slice(0, -1)).toEqual(expected.bans);
    expect(bans.at(-1).remainingMs).toBeOneOf([HOUR - 3000, HOUR]);
    limiter.decide(IP, '/', LATER);
    limiter.unban(OTHER, stray);
    expect(limiter.bans(LATER)).toEqual(expected.bans);
  });

  test('in snapshot or restore ends nothing', () => {
    const [first, second] = [createLimiter(EVERY_RULE), createLimiter(EVERY_RULE)];
    first.restore(busyLimiter().snapshot(stray), LATER);
    second.restore(busyLimiter().snapshot(T0 + 2000), stray);
    expect([stateOf(first, LATER), stateOf(second, LATER)]).toEqual([expected, expected]);
  });
});

test('a stray time leaves the bans of a table that it adds to, however many windows have passed', () => {
  const limiter = createLimiter({ limit: 5, window: '1s', maxClients: 2, maxBans: 20 });
  for (let n = 0; n < 19; n++) limiter.ban(address(n), '1h', T0);
  // Enough for the stamps of so small a table to start again several times.
  for (let now = T0; now < T0 + 500_000; now += 1000) {
    limiter.decide(IP, '/', now);
    limiter.decide(OTHER, '/', now + YEAR);
    expect(limiter.decide(IP, '/', now + 1).count).toBe(2);
  }
  limiter.ban(OTHER, '1h', T0 + YEAR);
  expect(limiter.bans(T0 + 500_000)).toHaveLength(20);
});

test('forEach(limiter.unban) lifts those bans and no others, however long the list', () => {
  vi.useFakeTimers({ now: T0 });
  const limiter = createLimiter({ limit: 5, window: '2s', algorithm: 'first-hit' });
  const ips = Array.from({ length: 3000 }, (_, n) => address(n));
  for (const ip of [...ips, OTHER]) limiter.ban(ip, '1h');
  limiter.decide(IP);
  ips.forEach(limiter.unban);
  vi.advanceTimersByTime(1500);
  expect(limiter.decide(IP).count).toBe(2);
  expect(limiter.bans()).toMatchObject([{ client: OTHER, remainingMs: HOUR - 1500 }]);
  expect(warnings()).toEqual([expect.stringContaining('forEach')]);
});

test.each([
  ['ban', (limiter, now) => limiter.ban(IP, '1h', now)],
  ['report', (limiter, now) => limiter.report(IP, 404, now)],
])('what %s begins with seconds for a time lasts, even as the very first call', (_, call) => {
  vi.useFakeTimers({ now: T0 });
  const limiter = createLimiter({ bans: [{ on: [404], after: 1, within: '1m', for: '1h' }] });
  call(limiter, Math.floor(T0 / 1000));
  vi.advanceTimersByTime(5000);
  expect([limiter.peek(IP), limiter.decide(IP)]).toMatchObject(Array(2).fill({ retryAfterMs: HOUR - 5000 }));
  expect(warnings()).toEqual([expect.stringMatching(/now was .* epoch milliseconds/)]);
});

test('a stray time is noticed after a real step back too', () => {
  const limiter = createLimiter({ rules: [] });
  limiter.ban(IP, '1h', T0);
  for (const now of [T0 - 5 * HOUR, T0 - 5 * HOUR + 2000, 7, T0 - 5 * HOUR + 4000]) limiter.decide(OTHER, '/', now);
  expect(limiter.bans(T0 - 5 * HOUR + 4000)).toMatchObject([{ remainingMs: HOUR - 4000 }]);
});

test('a stray time leaves the shedder its regulars and its pace', () => {
  const limiter = createLimiter({ rules: [], shed: { capacity: 100 } });
  limiter.markKnown(IP, T0);
  limiter.decide(OTHER, '/', T0 + YEAR);
  let [strangers, regular] = [0, 0];
  for (let ms = 0; ms < 5000; ms++) {
    strangers += +limiter.decide(address(ms * 257), '/', T0 + ms).allowed;
    if (ms % 500 === 499) regular += +limiter.decide(IP, '/', T0 + ms).allowed;
  }
  expect(regular).toBe(10);
  expect(strangers).toBeGreaterThan(350);
  expect(strangers).toBeLessThan(700);
});

test.each([3 * HOUR, YEAR])('a real gap of %i ms ends everything from its first call on, without a warning', (gap) => {
  const limiter = busyLimiter();
  const decisions = [0, 0, 1].map((ms) => limiter.decide('198.51.100.7', '/', T0 + gap + ms, { rules: ['fixed'] }));
  expect(decisions).toMatchObject([1, 2, 3].map((count) => ({ allowed: true, count })));
  expect(limiter.bans(T0 + gap + 1)).toEqual([]);
  expect(warnings()).toEqual([]);
});

test('realigning after a step back keeps what is left of everything, and puts windows back on the clock', () => {
  const limiter = busyLimiter();
  const now = T0 - 130_000;
  limiter.decide(OTHER, '/', now);
  const before = stateOf(limiter, now);
  portsOf(limiter).replication.realign();
  const after = stateOf(limiter, now);
  const counts = ({ clients }) => clients.map(({ rules }) => rules.map(({ count }) => count));
  expect(after.bans).toEqual(before.bans);
  expect(counts(after)).toEqual(counts(before));
  expect([before, after].map(({ clients }) => clients[0].rules[0].resetMs)).toEqual([598_000, 130_000]);
});
