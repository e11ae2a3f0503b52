// Blocks, what a request may bring of its own (key, cost, limit, rules), and clear().
import { describe, expect, test } from 'vitest';
import { createLimiter } from '../../engine/index.js';
import { address, T0 } from '../support/fuzz.js';

const [IP, OTHER] = ['192.0.2.1', '192.0.2.2'];
const HOUR = 3_600_000;
const RATES = ['slots', 'log', 'first-hit', 'gcra'];
const perDay = (limit, rest = {}) => ({ limit, window: '1d', ...rest });

/** How many of `times` requests pass. */
const passing = (limiter, times, now = T0, details = undefined, ip = IP) =>
  Array.from({ length: times }, () => limiter.decide(ip, '/', now, details)).filter(({ allowed }) => allowed).length;
const counts = (limiter, details?, ip = IP) => limiter.inspect(ip, T0, details).rules.map(({ count }) => count);
const warnings = () => console.warn.mock.calls.map(([message]) => message);

describe('block', () => {
  const BLOCKING = perDay(2, { block: '1h' });
  function blocked(options = BLOCKING) {
    const limiter = createLimiter(options);
    expect(passing(limiter, 3)).toBe(2);
    return limiter;
  }

  test.each(RATES)('under %s it lasts exactly its time, and the count then starts from zero', (algorithm) => {
    const limiter = createLimiter({ ...BLOCKING, algorithm });
    passing(limiter, 2);
    for (const after of [0, 1, HOUR - 1]) {
      const left = HOUR - after;
      expect(limiter.decide(IP, '/', T0 + 500 + after)).toMatchObject({
        allowed: false,
        reason: 'rate',
        remaining: 0,
        retryAfterMs: left,
        resetMs: left,
      });
    }
    expect(passing(limiter, 5, T0 + 500 + HOUR)).toBe(2);
  });

  test('it outlasts a shorter window', () => {
    const limiter = blocked({ ...BLOCKING, window: '1s' });
    expect([passing(limiter, 1, T0 + HOUR - 1), passing(limiter, 1, T0 + HOUR)]).toEqual([0, 1]);
  });

  test('under average it starts when the next interval refuses', () => {
    const limiter = createLimiter({ ...BLOCKING, window: '1s', algorithm: 'average' });
    expect([0, 1000, HOUR + 999, HOUR + 1000].map((at) => passing(limiter, 3, T0 + at))).toEqual([3, 0, 0, 3]);
  });

  test('other keys and rules are not affected, and nobody is banned', () => {
    const limiter = blocked({ rules: [{ ...BLOCKING, paths: ['/'] }, perDay(9)] });
    const elsewhere = limiter.decide(IP, '/other', T0).allowed;
    expect([passing(limiter, 1, T0, {}, OTHER), elsewhere, limiter.bans(T0)]).toEqual([1, true, []]);
  });

  test('peek starts none', () => {
    const limiter = createLimiter(BLOCKING);
    passing(limiter, 2);
    expect(limiter.peek(IP, '/', T0).retryAfterMs).toBe(HOUR);
    expect(limiter.decide(IP, '/', T0 + 1000).retryAfterMs).toBe(HOUR);
  });

  test('it survives a flood of new keys', () => {
    const limiter = blocked({ ...BLOCKING, maxClients: 10 });
    for (let n = 0; n < 5000; n++) limiter.decide(address(n), '/', T0);
    expect(passing(limiter, 1, T0 + HOUR - 1)).toBe(0);
  });

  test('a full table lifts none, warns once, only limits further keys, and has room again when blocks end', () => {
    const limiter = blocked({ ...BLOCKING, maxClients: 4 });
    for (let n = 0; n < 50; n++) expect(passing(limiter, 4, T0, {}, address(n))).toBe(2);
    expect([IP, address(49)].map((ip) => limiter.decide(ip, '/', T0).retryAfterMs)).toEqual([HOUR, 24 * HOUR]);
    expect(warnings()).toEqual([expect.stringContaining('Raise maxClients')]);
    passing(limiter, 3, T0 + HOUR, {}, OTHER);
    expect(limiter.peek(OTHER, '/', T0 + HOUR).retryAfterMs).toBe(HOUR);
  });

  test('reset lifts it, and unban does not', () => {
    const limiter = blocked();
    expect([limiter.unban(IP, T0), passing(limiter, 1)]).toEqual([false, 0]);
    limiter.reset(IP, T0);
    expect(passing(limiter, 3)).toBe(2);
  });

  test('configure keeps it to its first end, unless the rule loses the option', () => {
    const limiter = blocked();
    limiter.configure({ ...BLOCKING, limit: 50, block: '1m', maxClients: 7 });
    expect(limiter.decide(IP, '/', T0 + 1000).retryAfterMs).toBe(HOUR - 1000);
    limiter.configure(perDay(2));
    expect(passing(limiter, 1, T0 + 1000)).toBe(1);
  });

  test.each([
    ['limiter', { ...BLOCKING, enforce: false }],
    ['rule', { rules: [{ ...BLOCKING, enforce: false }] }],
  ])('a dry run of the %s reports it for its length, and refuses nothing', (_, options) => {
    const limiter = createLimiter(options);
    expect(passing(limiter, 5)).toBe(5);
    expect([HOUR - 1, HOUR].map((after) => limiter.decide(IP, '/', T0 + after).exceeded)).toEqual([true, false]);
  });

  test('inspect and heaviest show it', () => {
    const limiter = blocked();
    const usage = { client: IP, remaining: 0, resetMs: HOUR - 5, blocked: true };
    expect(limiter.inspect(IP, T0 + 5).rules).toMatchObject([usage]);
    expect(limiter.heaviest({}, T0 + 5)).toMatchObject([usage]);
    expect(limiter.heaviest({}, T0 + HOUR)).toEqual([]);
  });

  test('heaviest names a blocked key, also one that a single request took past its limit', () => {
    const limiter = createLimiter({ ...BLOCKING, by: 'key' });
    passing(limiter, 3, T0, { key: 'ada' });
    passing(limiter, 1, T0, { key: 'bob', cost: 3 });
    const names = limiter.heaviest({}, T0).map(({ client }) => client);
    expect(names.sort()).toEqual(['key ada', 'key bob']);
  });

  test("each raises one event, and one strike for 'block:<rule>'", () => {
    const events = [];
    const bans = [{ on: ['block:default'], after: 2, within: '1d', for: '1d' }];
    const limiter = blocked({ ...BLOCKING, bans, onEvent: ({ type }) => events.push(type) });
    passing(limiter, 20);
    expect(events).toEqual(['block']);
    passing(limiter, 3, T0 + HOUR);
    expect(events).toEqual(['block', 'block', 'ban']);
  });
});

describe("a request's own limit", () => {
  test.each(RATES)('replaces that of a %s rule, and the decision reports it', (algorithm) => {
    const limiter = createLimiter(perDay(5, { algorithm }));
    expect([0, 2, '3'].map((limit, n) => passing(limiter, 9, T0, { limit }, address(n)))).toEqual([0, 2, 3]);
    expect(limiter.decide(IP, '/', T0, { limit: 4 })).toMatchObject({ limit: 4, remaining: 3 });
    expect(passing(limiter, 9, T0, { limit: 8 }, OTHER)).toBe(algorithm === 'log' ? 5 : 8);
  });

  test('decides under average whether the next interval is blocked', () => {
    const limiter = createLimiter({ limit: 1, window: '1s', algorithm: 'average' });
    expect([0, 1000, 2000].map((at) => passing(limiter, 3 + at / 1000, T0 + at, { limit: 3 }))).toEqual([3, 4, 0]);
  });

  test("has the rule's as its ceiling under log, with one warning", () => {
    const limiter = createLimiter(perDay(2, { algorithm: 'log' }));
    expect([passing(limiter, 9, T0, { limit: 8 }), limiter.peek(IP, '/', T0, { limit: 8 }).limit]).toEqual([2, 2]);
    expect(warnings()).toEqual([expect.stringContaining('limit of 8, but used its own, 2')]);
  });

  test('changes a concurrency only by name', () => {
    const limiter = createLimiter({ name: 'jobs', concurrency: 1 });
    expect([passing(limiter, 5, T0, { limit: 3 }), passing(limiter, 5, T0, { limit: { jobs: 3 } })]).toEqual([1, 2]);
  });
});

describe.each(['limit', 'cost'])('a %s', (field) => {
  const NONSENSE = [
    Number.NaN,
    -1,
    'many',
    '',
    true,
    [[3]],
    () => 3,
    new Date(),
    Symbol(),
    { default: 'x' },
    { logn: 1 },
  ];
  test.each(NONSENSE.map((value) => [value]))("of %o gives way to the rule's, with one warning", (value) => {
    expect(passing(createLimiter(perDay(2)), 5, T0, { [field]: value })).toBe(2);
    expect(warnings()).toEqual([expect.stringContaining(`${field} was`)]);
  });
});

test.each([[true], [['ada']], [{ id: 7 }], [{ default: {} }]])('the key %o gives way to the address', (key) => {
  const limiter = createLimiter(perDay(2, { by: 'key' }));
  expect([passing(limiter, 5, T0, { key }), passing(limiter, 1), warnings().length]).toEqual([2, 0, 1]);
});

test('records give each rule its own key, cost and limit, and a rule that is not named goes without', () => {
  const limiter = createLimiter({ rules: ['user', 'org', 'rest'].map((name) => perDay(10, { name, by: 'key' })) });
  const as = (user) => ({ key: { user, org: 'acme' }, cost: { org: '4' }, limit: { user: 1 } });
  expect(['ada', 'ada', 'bob', 'cat'].map((user) => limiter.decide(IP, '/', T0, as(user)))).toMatchObject([
    { allowed: true, rule: 'user', limit: 1 },
    { allowed: false, rule: 'user' },
    { allowed: true },
    { allowed: false, rule: 'org', count: 12 },
  ]);
  expect([counts(limiter, as('ada')), counts(limiter), warnings()]).toEqual([[2, 12, 2], [0, 0, 2], []]);
});

describe('rules', () => {
  const OPTIONS = { rules: [perDay(9, { name: 'a' }), perDay(9, { name: 'b' })], deny: [OTHER] };

  test('chooses the rules of a call, while lists and bans always apply', () => {
    const limiter = createLimiter(OPTIONS);
    const reasonOf = (ip, rules) => limiter.decide(ip, '/', T0, { rules }).reason;
    expect([reasonOf(IP, ['b']), reasonOf(IP, []), counts(limiter)]).toEqual(['within-limit', 'no-rule', [0, 1]]);
    limiter.ban(IP, '1m', T0);
    expect([reasonOf(IP, []), reasonOf(OTHER, [])]).toEqual(['ban', 'deny-list']);
  });

  test.each([[['a', 'typo']], ['a']])('of %o applies every rule, with one warning', (rules) => {
    const limiter = createLimiter(OPTIONS);
    passing(limiter, 2, T0, { rules });
    expect([counts(limiter), warnings().length]).toEqual([[2, 2], 1]);
  });

  test('narrows inspect, and reset, which then leaves a ban alone', () => {
    const limiter = createLimiter(OPTIONS);
    passing(limiter, 2);
    limiter.ban(IP, '1m', T0);
    limiter.reset(IP, T0, { rules: ['a'] });
    expect([counts(limiter), counts(limiter, { rules: ['b'] }), limiter.bans(T0).length]).toEqual([[0, 2], [2], 1]);
  });

  test.each([[['typo']], ['a']])('of %o makes reset throw, and not forget everything', (rules) => {
    const limiter = createLimiter(OPTIONS);
    passing(limiter, 2);
    expect(() => limiter.reset(IP, T0, { rules })).toThrow(/rules/);
    expect(counts(limiter)).toEqual([2, 2]);
  });
});

describe('clear', () => {
  test('forgets counts, blocks, strikes and bans, and the time', () => {
    const bans = [{ on: [401], after: 2, within: '1h', for: '1h' }];
    const limiter = createLimiter(perDay(2, { block: '1h', bans }));
    const fresh = [IP, OTHER].map((ip) => limiter.inspect(ip, T0));
    const later = T0 + 30 * HOUR;
    passing(limiter, 3, later);
    passing(limiter, 1, later, {}, OTHER);
    limiter.report(IP, 401, later);
    limiter.ban(OTHER, '1d', later);
    limiter.clear();
    expect([IP, OTHER].map((ip) => limiter.inspect(ip, T0))).toEqual(fresh);
    expect([limiter.decide(OTHER, '/', T0).resetMs, passing(limiter, 3)]).toEqual([24 * HOUR, 2]);
  });

  test('leaves permits taken, and an earlier decision refunds nothing', () => {
    const limiter = createLimiter(perDay(5, { concurrency: 2, refund: 'manual' }));
    const early = limiter.decide(IP, '/', T0);
    limiter.clear();
    expect(passing(limiter, 1)).toBe(1);
    limiter.refund(early, T0);
    expect(counts(limiter)).toEqual([1, 2]);
    limiter.release(early);
    expect(counts(limiter)).toEqual([1, 1]);
  });
});
