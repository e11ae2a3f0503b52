// What a fleet does without an answer from Redis. The rest is in test/integration.
import { beforeEach, expect, test, vi } from 'vitest';
import { joinFleet } from '../../bindings/redis/index.js';
import { createLimiter } from '../../engine/index.js';
import { IP, perMinute } from '../support/fleets.js';
import { address, T0 } from '../support/fuzz.js';

const never = () => new Promise(() => {});
const rules = [
  perMinute(5, { name: 'slots' }),
  ...['log', 'first-hit', 'average', 'gcra'].map((algorithm) => perMinute(5, { name: algorithm, algorithm })),
  perMinute(5, { name: 'port', by: 'connection' }),
  { name: 'places', concurrency: 2 },
];

beforeEach(() => {
  vi.useFakeTimers({ now: T0 });
});

test.each([
  [{ sendCommand: undefined }, /sendCommand is missing/],
  [{ exact: ['logn'] }, /exact\[0\] is "logn"; use one of 'slots', 'log'/],
  [{ exact: 'slots' }, /use an array/],
  [{ exact: ['slots', 'log'] }, /exact\[1\] is "log".*algorithm 'log' is not shared/],
  [{ exact: ['places'] }, /concurrency/],
  [{ exact: ['slots'], local: ['slots'] }, /out of exact or out of local/],
  [{ prefix: 'a{b}' }, /braces/],
  [{ timeout: '30d' }, /at most 1h/],
  [{ deadline: 50 }, /unknown option "deadline"/],
])('%j is refused, and leaves the limiter free to join', (options, message) => {
  const limiter = createLimiter({ rules });
  expect(() => joinFleet(limiter, { sendCommand: never, ...options })).toThrow(message);
  joinFleet(limiter, { sendCommand: never });
  expect(() => joinFleet(limiter, { sendCommand: never })).toThrow(/in a fleet already/);
});

test('each rule that stays local is named at start-up and after configure, unless that was asked for', () => {
  const codes = [];
  const onEvent = ({ code }) => codes.push(code);
  const fleet = joinFleet(createLimiter({ rules, onEvent }), {
    sendCommand: never,
    exact: ['first-hit'],
    local: ['log'],
  });
  expect(codes).toEqual(['average', 'gcra', 'port', 'places'].map((name) => `not-shared:${name}`));
  expect(console.warn).toHaveBeenCalledWith(expect.stringContaining("rule 'gcra' is kept by each process"));
  expect(fleet.stats().fleet.localRules).toEqual(['log', 'average', 'gcra', 'port', 'places']);
  fleet.configure({ onEvent, ...perMinute(5, { algorithm: 'log' }) });
  expect(codes.slice(4)).toEqual(['not-shared:default', 'not-exact:first-hit']);
});

test('Redis never answers, deadline 50: a decision after 50 ms, and Redis is tried again', async () => {
  const sendCommand = vi.fn(never);
  const fleet = joinFleet(createLimiter(perMinute(5)), { sendCommand, exact: ['default'], timeout: 50 });
  const decided = vi.fn();
  fleet.decide(IP).then(decided);
  await vi.advanceTimersByTimeAsync(49);
  expect(decided).not.toHaveBeenCalled();
  await vi.advanceTimersByTimeAsync(1);
  expect(decided).toHaveBeenCalledWith(expect.objectContaining({ allowed: true, count: 1 }));
  expect(fleet.stats().fleet).toMatchObject({ up: false, inexact: 1 });

  // The second does not wait for the retry that the first has started.
  sendCommand.mockClear();
  fleet.decide(IP);
  await vi.advanceTimersByTimeAsync(0);
  expect((await fleet.decide(IP)).count).toBe(3);
  expect(sendCommand).toHaveBeenCalledTimes(1);
});

test.each([
  ['throws', () => JSON.parse('{')],
  ['rejects without an error', () => Promise.reject()],
  ['returns nothing', () => undefined],
  ['answers with nonsense', async () => ['x']],
])('a sendCommand that %s is an outage, not an exception', async (_name, sendCommand) => {
  const fleet = joinFleet(createLimiter(perMinute(1)), { sendCommand, exact: ['default'] });
  expect([(await fleet.decide(IP)).allowed, (await fleet.decide(IP)).allowed]).toEqual([true, false]);
  expect(await fleet.close()).toBe(false);
  expect(console.warn).toHaveBeenCalledWith(expect.stringContaining('Redis failed'));
  expect(vi.getTimerCount()).toBe(0);
});

test('a long outage under a flood holds a bounded number of clients, bans and commands', async () => {
  const sendCommand = vi.fn(never);
  const options = { limit: 1, window: '1d', bans: [{ on: ['rule:default'], after: 1, within: '1m', for: '1d' }] };
  const fleet = joinFleet(createLimiter(options), { sendCommand, maxPending: 500 });
  for (let second = 0; second < 3000; second++) {
    for (let n = 0; n < 10; n++) fleet.decide(address(second * 5 + (n >> 1)));
    await vi.advanceTimersByTimeAsync(1000);
  }
  expect(fleet.stats().fleet.pending).toBeLessThanOrEqual(2 * 500);
  expect(fleet.stats().fleet.dropped).toBeGreaterThan(25_000);
  expect(sendCommand.mock.calls.length).toBeLessThanOrEqual(1000 + 16);
});
