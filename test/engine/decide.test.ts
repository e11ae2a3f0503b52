import fc from 'fast-check';
import { describe, expect, test, vi } from 'vitest';
import { createLimiter } from '../../engine/index.js';
import { address, more, T0 } from '../support/fuzz.js';

const IP = '192.0.2.1';
const ONE = { limit: 1, window: '1m' };
const verdicts = (options, clients) => {
  const limiter = createLimiter(options);
  return clients.map((client) => limiter.decide(client, '/', T0).allowed);
};

describe('clients', () => {
  test('mapped addresses are their IPv4 clients', () => {
    expect(verdicts(ONE, ['::ffff:192.0.2.1', '::ffff:192.0.2.2', '192.0.2.1'])).toEqual([true, true, false]);
  });

  test('an IPv6 subscriber is one client', () => {
    expect(verdicts({ ...ONE, ipv6Prefix: 64 }, ['2001:db8::1', '2001:db8::2', '2001:db8:0:1::1'])).toEqual([
      true,
      false,
      true,
    ]);
    expect(verdicts(ONE, ['2001:db8::1', '2001:db8:0:ff::1', '2001:db8:0:100::1'])).toEqual([true, false, true]);
  });

  test('a rule may have its own prefix', () => {
    const rules = [
      { limit: 9, window: '1m' },
      { ...ONE, ipv4Prefix: 24 },
    ];
    expect(verdicts({ rules }, [IP, '192.0.2.2', '192.0.3.1'])).toEqual([true, false, true]);
  });

  test('requests without an address share one client, are counted, and warn once', () => {
    const limiter = createLimiter(ONE);
    expect([undefined, null, '', ' ', IP].map((client) => limiter.decide(client, '/', T0).allowed)).toEqual([
      true,
      false,
      false,
      false,
      true,
    ]);
    expect(limiter.stats().noAddress).toBe(4);
    expect(console.warn).toHaveBeenCalledExactlyOnceWith(expect.stringContaining('without a client address'));
  });

  test('lists match the whole address, deny wins, and neither counts', () => {
    const limiter = createLimiter({
      ...ONE,
      allow: ['2001:db8::1', '10.0.0.0/8', /^monitor$/],
      deny: ['10.1.2.3', /^2001:db8:bad:/, /^2001:db8:0:0:0:0:0:9$/],
    });
    const reasons = [
      '2001:db8::1',
      '2001:db8::2',
      '::ffff:10.0.0.1',
      '10.1.2.3:80',
      '[2001:0DB8:BAD::1]',
      '2001:db8::9',
      'monitor',
    ].map((client) => limiter.decide(client, '/', T0).reason);
    expect(reasons).toEqual([
      'allow-list',
      'within-limit',
      'allow-list',
      'deny-list',
      'deny-list',
      'deny-list',
      'allow-list',
    ]);
    expect(limiter.decide('10.1.2.3')).toMatchObject({ allowed: false, status: 403 });
    expect(limiter.stats().rules[0]).toMatchObject({ clients: 1, allowed: 1 });
  });
});

describe('what a rule counts by', () => {
  const requests = [
    [IP, '/a', { port: 1, key: 'x' }],
    [IP, '/A/?q', { port: 2, key: 'y' }],
    [`${IP}:1`, '/b', {}],
    ['192.0.2.2', '/%61', { port: 1, key: 'x' }],
    ['192.0.2.2', '/b', { key: IP }],
  ];
  test.each([
    ['address', [1, 2, 3, 1, 2]],
    ['address+path', [1, 2, 1, 1, 1]],
    ['path', [1, 2, 1, 3, 2]],
    ['connection', [1, 1, 2, 1, 1]],
    ['key', [1, 1, 1, 2, 1]],
    ['global', [1, 2, 3, 4, 5]],
  ])('%s', (by, counts) => {
    const limiter = createLimiter({ ...ONE, by });
    expect(requests.map(([ip, path, request]) => limiter.decide(ip, path, T0, request).count)).toEqual(counts);
  });
});

describe('rules', () => {
  test('every spelling of a path draws on one count', () => {
    const limiter = createLimiter({ ...ONE, paths: ['/login'] });
    const paths = ['/login', '/LOGIN', '/login/', '/login?x=1', '/%6cogin', '/loginx', '/%zz'];
    expect(paths.map((path) => limiter.decide(IP, path, T0).allowed)).toEqual([
      true,
      false,
      false,
      false,
      false,
      true,
      true,
    ]);
  });

  test('GET covers HEAD, case is ignored, and an unknown method is covered', () => {
    const limiter = createLimiter({ limit: 0, window: '1m', methods: ['get'] });
    expect(['GET', 'head', 'POST', undefined].map((method) => limiter.decide(IP, '/', T0, { method }).allowed)).toEqual(
      [false, false, true, false],
    );
  });

  test('the longest wait decides, else the least remaining', () => {
    const limiter = createLimiter({
      rules: [
        { name: 'second', limit: 1, window: '1s' },
        { name: 'hour', limit: 2, window: '1h', status: 418 },
      ],
    });
    expect(limiter.decide(IP, '/', T0)).toMatchObject({ rule: 'second', remaining: 0, status: 200 });
    expect(limiter.decide(IP, '/', T0)).toMatchObject({ rule: 'second', status: 429, retryAfterMs: 1000 });
    expect(limiter.decide(IP, '/', T0 + 1000)).toMatchObject({ rule: 'second', remaining: 0, status: 200 });
    expect(limiter.decide(IP, '/', T0 + 1000)).toMatchObject({
      rule: 'hour',
      status: 418,
      count: 3,
      retryAfterMs: 3_599_000,
    });
  });

  test('a later call never changes a decision', () => {
    const { decide } = createLimiter(ONE);
    const first = decide(IP, '/', T0);
    decide(IP, '/', T0);
    expect(first).toEqual({
      allowed: true,
      exceeded: false,
      reason: 'within-limit',
      rule: 'default',
      status: 200,
      limit: 1,
      count: 1,
      remaining: 0,
      resetMs: 60_000,
      retryAfterMs: 0,
      canWait: false,
    });
  });

  test('a dry run serves everyone and reports the excess', () => {
    for (const options of [
      { ...ONE, enforce: false },
      { rules: [{ ...ONE, enforce: false }] },
      { rules: [{ ...ONE, enforce: true }], enforce: false },
    ]) {
      const limiter = createLimiter(options);
      expect(limiter.decide(IP, '/', T0)).toMatchObject({ allowed: true, exceeded: false });
      expect(limiter.decide(IP, '/', T0)).toMatchObject({
        allowed: true,
        exceeded: true,
        reason: 'rate',
        retryAfterMs: 0,
      });
      expect(limiter.stats()).toMatchObject({
        allowed: 1,
        wouldRefuse: 1,
        rules: [{ allowed: 1, refused: 0, wouldRefuse: 1 }],
      });
    }
  });

  test('a watching rule does not lengthen the wait of an enforced one', () => {
    const limiter = createLimiter({
      rules: [
        { name: 'trial', limit: 1, window: '1h', enforce: false },
        { name: 'real', limit: 1, window: '1s' },
      ],
    });
    limiter.decide(IP, '/', T0);
    expect(limiter.decide(IP, '/', T0)).toMatchObject({ allowed: false, rule: 'real', retryAfterMs: 1000 });
  });

  test('a busy-only rule follows the load figure', () => {
    const limiter = createLimiter({ ...ONE, busy: 10 });
    expect(limiter.decide(IP, '/', T0, { load: 9 }).reason).toBe('no-rule');
    limiter.setLoad(10);
    expect(limiter.decide(IP, '/', T0).count).toBe(1);
    expect(limiter.decide(IP, '/', T0)).toMatchObject({ allowed: false, status: 503, reason: 'load' });
    expect(limiter.decide(IP, '/', T0, { load: 0 }).allowed).toBe(true);
  });

  test('a cost per call replaces the cost of the path, and a bad one is ignored with a warning', () => {
    const limiter = createLimiter({ limit: 99, window: '1m', costs: [{ paths: ['/'], cost: 5 }] });
    expect([2, 0.2, 0, -1, Number.NaN].map((cost) => limiter.decide(IP, '/', T0, { cost }).count)).toEqual([
      2, 3, 3, 8, 13,
    ]);
    expect(console.warn).toHaveBeenCalledOnce();
  });

  test('peek leaves no trace: not in counts, time or the order of eviction', () => {
    const limiter = createLimiter({ ...ONE, maxClients: 2 });
    for (const n of [1, 2]) limiter.decide(address(n), '/', T0);
    expect(limiter.peek(address(1), '/', T0 + 60_000).allowed).toBe(true);
    expect(limiter.peek(address(1), '/', T0)).toMatchObject({ allowed: false, count: 2, retryAfterMs: 60_000 });
    limiter.decide(address(3), '/', T0);
    expect([2, 1].map((n) => limiter.decide(address(n), '/', T0).count)).toEqual([2, 1]);
  });
});

describe('time', () => {
  const exhausted = (options = ONE) => {
    const limiter = createLimiter(options);
    limiter.decide(IP, '/', T0);
    return (now) => limiter.decide(IP, '/', now);
  };

  test('defaults to the clock', () => {
    vi.useFakeTimers({ now: T0 + 1234 });
    expect(createLimiter(ONE).decide(IP).resetMs).toBe(58_766);
  });

  test('the wait is exact to the millisecond', () => {
    const at = exhausted();
    expect([58_100, 59_999.9, 60_000].map((ms) => at(T0 + ms).retryAfterMs)).toEqual([1900, 1, 0]);
  });

  test.each([1, 999, 1000, 30_000, 3_600_000, 31_536_000_000])(
    'a step back of %i ms grants nothing, and the promised wait holds',
    (step) => {
      const at = exhausted();
      const { allowed, retryAfterMs } = at(T0 - step);
      expect(allowed).toBe(false);
      expect(retryAfterMs).toBe(step < 1000 ? 60_000 + step : 60_000);
      expect(at(T0 - step + retryAfterMs - 1).allowed).toBe(false);
      expect(at(T0 - step + retryAfterMs).allowed).toBe(true);
    },
  );

  test('a clock that flips back and forth grants nothing', () => {
    const at = exhausted();
    for (let flip = 1; flip < 200; flip++) expect(at(T0 + flip - (flip % 2) * 3_600_000).allowed).toBe(false);
    expect(at(T0 + 200).retryAfterMs).toBe(59_800);
  });

  test('timestamps slightly out of order do not make time drift', () => {
    const at = exhausted();
    for (let n = 1; n < 5000; n++) at(T0 + 900 + n - ((n * 7919) % 900));
    expect(at(T0 + 10_000).retryAfterMs).toBe(50_000);
  });

  test('a leap into the future and back locks nobody out', () => {
    const at = exhausted();
    expect([T0 + 3.15e12, T0 + 5, T0 + 60_005].map((now) => at(now).allowed)).toEqual([true, false, true]);
  });
});

test('nothing that a client can send makes decide throw', () => {
  const by = ['address', 'address+path', 'path', 'connection', 'key', 'global'];
  const limiter = createLimiter({
    maxClients: 50,
    deny: [/^x/, '10.0.0.0/8'],
    rules: by.map((name) => ({
      name,
      by: name,
      limit: 3,
      window: 5,
      methods: ['GET'],
      except: ['*.png', /a$/],
      concurrency: 2,
      wait: true,
    })),
    bans: [{ on: ['rule:key'], after: 2, within: 9, for: 9 }],
    onEvent: () => {},
  });
  const junk = fc.oneof(
    fc.anything({ withBigInt: true, withNullPrototype: true }),
    fc.string({ unit: 'binary' }),
    fc.webUrl(),
    fc.ipV6(),
  );
  const request = fc.record(
    { method: junk, key: junk, port: junk, cost: junk, load: junk, priority: junk },
    { requiredKeys: [] },
  );
  fc.assert(
    fc.property(junk, junk, fc.oneof(junk, fc.double()), fc.option(request), (ip, path, now, details) => {
      const decision = limiter.decide(ip, path, now, details);
      limiter.release(decision);
      for (const field of ['status', 'limit', 'count', 'remaining', 'resetMs', 'retryAfterMs']) {
        expect(Number.isSafeInteger(decision[field]) && decision[field] >= 0, field).toBe(true);
      }
    }),
    more(10),
  );
});
