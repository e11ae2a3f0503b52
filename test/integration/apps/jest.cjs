// Run by Jest. Its jsdom has no TextEncoder or TextDecoder, and either environment is a realm of its own.
const { createLimiter } = require('slotgate');

const RATE = { limit: 1, window: '1h', algorithm: 'first-hit' };
const twice = (decide) => [decide().allowed, decide().allowed];

test('every kind of client is counted, and clear() forgets it', () => {
  const limiter = createLimiter({ ...RATE, deny: ['203.0.113.0/24', /^bot/] });
  for (const client of ['192.0.2.1', '[2001:0db8:0000:0000:0000:0000:0000:0001]:8080', 'Zoë'.repeat(500)]) {
    expect(twice(() => limiter.decide(client))).toEqual([true, false]);
    limiter.clear();
    expect(limiter.decide(client).allowed).toBe(true);
  }
  expect([limiter.decide('203.0.113.9').status, limiter.decide('bot 7').status]).toEqual([403, 403]);
});

test('escaped paths and keys by rule name are read', () => {
  const limiter = createLimiter({ ...RATE, name: 'user', by: 'key', paths: ['/café/*'] });
  const decide = (path, user) => limiter.decide('192.0.2.1', path, undefined, { key: { user } });
  expect(twice(() => decide('/caf%C3%A9%2F%FF%C3', 'ada'))).toEqual([true, false]);
  expect(twice(() => decide('//x/../café;a\\b', 'bob'))).toEqual([true, false]);
  expect(decide('/caf%C3%A8', 'ada').reason).toBe('no-rule');
});

test("Jest's fake timers end a window", () => {
  jest.useFakeTimers();
  const limiter = createLimiter(RATE);
  expect(twice(() => limiter.decide('192.0.2.1'))).toEqual([true, false]);
  jest.advanceTimersByTime(3_600_000);
  expect(limiter.decide('192.0.2.1').allowed).toBe(true);
});
