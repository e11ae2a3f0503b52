import fc from 'fast-check';
import { beforeEach, describe, expect, test, vi } from 'vitest';
import { FLOODS } from '../../../bench/siege/floods.js';
import { runSiege, shortfalls } from '../../../bench/siege/siege.js';
import { ipv4Of, ipv6Of } from '../../../bench/support/random.js';
import { createLimiter, formatEvent, stringifyOptions } from '../../../engine/index.js';
import { portsOf } from '../../../engine/ports.js';

vi.mock('../../../engine/kernel/random.js', () => import('./seeded-secrets.js'));

const REGULAR = '192.0.2.1';
const shedding = (capacity = 100, rest = {}) => createLimiter({ shed: { capacity }, ...rest });
let nextStranger = 0;
beforeEach(() => {
  nextStranger = 0;
});

/** `rate` requests a second, by default each from a new address. Returns the decisions. */
function send(limiter, rate, fromMs, toMs, clientOf = () => ipv4Of(nextStranger++), path = '/', details = undefined) {
  return Array.from({ length: ((toMs - fromMs) * rate) / 1000 }, (_, n) =>
    limiter.decide(clientOf(n), path, fromMs + (n * 1000) / rate, details),
  );
}
const admitted = (decisions) => decisions.filter(({ allowed }) => allowed).length;

/** Floods at 2,000 a second, and returns how many of one request a second from `client` were admitted. */
function admittedInFlood(limiter, client, fromMs, seconds = 5) {
  let count = 0;
  for (let time = fromMs; time < fromMs + seconds * 1000; time += 1000) {
    send(limiter, 2000, time, time + 1000);
    if (limiter.decide(client, '/', time + 1000).allowed) count++;
  }
  return count;
}

function withRegular(limiter) {
  send(limiter, 1, 0, 10_000, () => REGULAR);
  return limiter;
}

/** Uses up the first second, so that any stranger's request at time 0 is shed. */
function fill(limiter) {
  for (let n = 0; n < 200; n++) limiter.markKnown(ipv4Of(n), 0);
  for (let n = 0; n < 200; n++) limiter.decide(ipv4Of(n), '/', 0);
  return limiter;
}

describe('the floods of bench:siege, shortened', () => {
  test.each(Object.keys(FLOODS).filter((name) => name !== 'crowd'))('%s', (name) => {
    const [flood, capacity] = [FLOODS[name], 800];
    const limiter = shedding(capacity, { limit: 100, window: '1m' });
    const outcome = runSiege({ flood, capacity, seed: 11, calmSeconds: 400, floodSeconds: 14 }, limiter.decide);
    // So short a flood has few newcomers, and its onset weighs more.
    const goal = [flood.goal[0] - 0.5, flood.goal[1] - 5];
    expect(shortfalls({ ...flood, goal }, outcome), JSON.stringify(outcome)).toEqual([]);
  });

  test('a crowd gets whole pages', () => {
    const outcome = runSiege({ flood: FLOODS.crowd, capacity: 800, seed: 11, calmSeconds: 400 }, shedding(800).decide);
    expect(shortfalls(FLOODS.crowd, outcome), JSON.stringify(outcome)).toEqual([]);
  });
});

describe('the capacity', () => {
  test.each([1, 7, 100, 5000])('of %i refuses nobody below it, even if each second comes at once', (capacity) => {
    const limiter = shedding(capacity);
    for (let time = 0; time < 10_000; time += 1000)
      for (let n = 0; n < capacity; n++) if (!limiter.decide(ipv4Of(n), '/', time).allowed) throw new Error(`${time}`);
    expect(limiter.stats(9000).shed).toMatchObject({ refused: 0, demand: capacity });
  });

  test.each([1.15, 2, 20])('is kept to when %f times as much is offered', (factor) => {
    const limiter = shedding(200);
    send(limiter, 200 * factor, 0, 10_000);
    expect(admitted(send(limiter, 200 * factor, 10_000, 20_000)) / 10 / 200).toBeCloseTo(1, 1);
  });

  test('is never exceeded by over 30% in any second, and peek agrees with decide', () => {
    const burst = fc.record({
      gap: fc.nat(1200),
      size: fc.nat(120),
      cost: fc.integer({ min: 1, max: 4 }),
      step: fc.nat(3),
    });
    fc.assert(
      fc.property(fc.array(burst, { maxLength: 15 }), (bursts) => {
        const [limiter, served] = [shedding(50), []];
        let time = 0;
        for (const { gap, size, cost, step } of bursts) {
          time += gap;
          for (let n = 0; n < size; n++, time += step) {
            const request = [ipv6Of(n * gap), '/', time, { cost }];
            const foreseen = limiter.peek(...request).allowed;
            if (limiter.decide(...request).allowed !== foreseen) return false;
            if (foreseen) served.push({ time, cost });
            while (served[0]?.time <= time - 1000) served.shift();
            if (served.reduce((sum, each) => sum + each.cost, 0) > 65) return false;
          }
        }
        return true;
      }),
      // Each run sets up 13 MB.
      { numRuns: Math.ceil(fc.readConfigureGlobal().numRuns / 5) },
    );
  });

  test('weighs requests by their cost, and admits one that costs more than all of it when there is room', () => {
    expect(admitted(send(shedding(100), 100, 0, 20_000, undefined, '/', { cost: 5 })) / 20 / 20).toBeCloseTo(1, 0.8);
    const limiter = shedding(10);
    const dear = (time) => limiter.decide(REGULAR, '/', time, { cost: 100 }).allowed;
    expect([dear(0), dear(2000), dear(20_000)]).toEqual([true, false, true]);
  });

  test('weighs a request by the highest cost among the rules that match it, and at least 1', () => {
    const rate = { limit: 1000, window: '1m' };
    const costs = [
      { paths: ['/export', '/api/export'], cost: 10 },
      { paths: ['/free'], cost: 0 },
    ];
    const rules = [
      { name: 'pages', ...rate, costs },
      { name: 'api', ...rate, paths: ['/api/*'] },
    ];
    const limiter = shedding(1000, { rules });
    [
      ['/', undefined, 1],
      ['/export', undefined, 10],
      ['/free', undefined, 1],
      ['/export', { cost: 3 }, 3],
      ['/export', { rules: ['api'] }, 1],
      ['/api/export', { cost: { api: 4 } }, 10],
      ['/api/export', { cost: { api: 40 } }, 40],
      ['/', { cost: { api: 40 } }, 1],
    ].forEach(([path, details, weight], index) => {
      expect(portsOf(limiter).http.weightOf(path, details)).toBe(weight);
      limiter.decide(REGULAR, path, 2000 * index, details);
      expect(limiter.stats(2000 * index).shed.demand).toBe(weight);
    });
  });

  test('is back within seconds of a request with a huge cost', () => {
    const limiter = shedding();
    expect(limiter.decide(REGULAR, '/', 0, { cost: 1e9 }).allowed).toBe(true);
    send(limiter, 10, 0, 5000);
    expect(admitted(send(limiter, 10, 5000, 10_000))).toBe(50);
  });

  test('is not disturbed by a peek or by statistics far ahead', () => {
    const limiter = shedding();
    send(limiter, 50, 0, 1000);
    limiter.peek(REGULAR, '/', 1e9);
    limiter.stats(1e9);
    expect(admitted(send(limiter, 50, 1000, 11_000))).toBe(500);
  });
});

describe('regulars', () => {
  test('are served through a flood that strangers are not', () => {
    expect(admittedInFlood(withRegular(shedding()), REGULAR, 10_000, 20)).toBe(20);
    const limiter = withRegular(shedding());
    send(limiter, 2000, 10_000, 12_000);
    expect(admitted(send(limiter, 2000, 12_000, 13_000))).toBeLessThan(131);
  });

  test("do not include a flood's first addresses", () => {
    const limiter = withRegular(shedding());
    const first = (n) => `${n + 1}.1.1.1`;
    expect(admitted(send(limiter, 2000, 10_000, 10_040, first))).toBe(80);
    send(limiter, 2000, 10_040, 15_000);
    const again = Array.from({ length: 80 }, (_, n) => {
      send(limiter, 2000, 15_000 + n * 50, 15_050 + n * 50);
      return limiter.decide(first(n), '/', 15_050 + n * 50);
    });
    expect(admitted(again)).toBeLessThan(25);
  });

  test('lose their rank when they flood', () => {
    const limiter = withRegular(shedding());
    send(limiter, 1, 10_000, 15_000, () => '198.51.100.1');
    const decisions = send(limiter, 1000, 15_000, 25_000, (n) => (n % 500 === 499 ? '198.51.100.1' : REGULAR));
    expect(admitted(decisions.filter((_, n) => n % 500 === 499))).toBe(20);
  });

  test.each(['203.0.113.9', '2001:db8::9', 'a user'])(
    'include %s once it is marked known, even in a flood',
    (client) => {
      const limiter = shedding();
      send(limiter, 2000, 0, 3000);
      limiter.markKnown(client, 3000);
      expect(admittedInFlood(limiter, client, 3000)).toBe(5);
    },
  );

  test('last through configure, which keeps an overload going', () => {
    const limiter = withRegular(shedding());
    send(limiter, 2000, 10_000, 12_000);
    limiter.configure({ shed: { capacity: 150 }, limit: 1000, window: '1m' });
    expect(limiter.stats(12_000).shed).toMatchObject({ overloaded: true, capacity: 150, overloads: 1 });
    expect(admittedInFlood(limiter, REGULAR, 12_000, 10)).toBe(10);
  });

  test('are saved and loaded with the usual traffic', () => {
    const shedderOf = (limiter) => portsOf(limiter).replication.policy.shedder;
    const [before, after] = [withRegular(shedding()), shedding()];
    send(before, 20, 10_000, 20_000, (n) => `198.51.${n}.1`);
    const saved = shedderOf(before).save();
    shedderOf(after).load(saved);
    expect(() => shedderOf(after).load(saved.subarray(1))).toThrow(/damaged/);
    expect(shedderOf(after).save().length).toBe(saved.length);
    expect([admittedInFlood(after, REGULAR, 0), admittedInFlood(after, '198.51.250.9', 5000)]).toEqual([5, 5]);
  });

  test('are forgotten by clear, with the overload', () => {
    const limiter = withRegular(shedding());
    const shedder = portsOf(limiter).replication.policy.shedder;
    send(limiter, 2000, 10_000, 12_000);
    limiter.clear();
    expect([limiter.stats(0).shed.overloaded, shedder.save().length]).toEqual([false, 4 * 16]);
    expect(admitted(send(limiter, 50, 0, 5000))).toBe(250);
  });
});

test('among equals the same clients are let in, and others some minutes later', () => {
  const limiter = shedding();
  const chosen = (second) =>
    send(limiter, 500, second * 1000, (second + 4) * 1000, ipv4Of).map(({ allowed }) => allowed);
  const rounds = Array.from({ length: 36 }, (_, round) => chosen(round * 4));
  const kept = (a, b) => a.filter((allowed, n) => allowed && b[n]).length / a.filter(Boolean).length;
  expect(kept(rounds[10], rounds[11])).toBeGreaterThan(0.7);
  expect(kept(rounds[10], rounds[35])).toBeLessThan(0.3);
});

describe('a shed request', () => {
  test('gets 503, spends no quota and holds no permit', () => {
    const limiter = fill(shedding(100, { limit: 2, window: '1h', concurrency: 1 }));
    for (let n = 0; n < 3; n++)
      expect(limiter.decide(REGULAR, '/', 0)).toMatchObject({
        allowed: false,
        exceeded: true,
        reason: 'overload',
        rule: null,
        status: 503,
        retryAfterMs: 5000,
        canWait: false,
      });
    expect(limiter.decide(REGULAR, '/', 10_000)).toMatchObject({ allowed: true, count: 1 });
  });

  test('comes after the lists, bans and rules, which use no capacity', () => {
    const limiter = shedding(100, { limit: 1, window: '1h', allow: ['10.0.0.1'], deny: ['10.0.0.2'] });
    limiter.ban('10.0.0.3', '1h', 0);
    const clients = ['10.0.0.1', '10.0.0.2', '10.0.0.3', '10.0.0.4'];
    for (let n = 0; n < 1000; n++) limiter.decide(clients[n % 4], '/', 0);
    expect(limiter.stats(0).shed.demand).toBe(1);
    fill(limiter);
    expect(clients.map((client) => limiter.decide(client, '/', 0).reason)).toEqual([
      'allow-list',
      'deny-list',
      'ban',
      'rate',
    ]);
  });

  test('can be spared by its details', () => {
    expect(fill(shedding()).decide(REGULAR, '/', 0, { shed: false })).toMatchObject({
      allowed: true,
      reason: 'no-rule',
    });
  });

  test('passes in a dry run', () => {
    const limiter = fill(shedding(100, { enforce: false }));
    expect(limiter.decide(REGULAR, '/', 0)).toMatchObject({
      allowed: true,
      exceeded: true,
      reason: 'overload',
      status: 200,
    });
    const { allowed, shed } = limiter.stats(0);
    expect(allowed).toBeLessThanOrEqual(130);
    expect(shed).toMatchObject({ refused: 0, wouldRefuse: 201 - allowed });
  });
});

test('events name the heaviest networks and paths, and metrics count the overload', () => {
  const events = [];
  const limiter = shedding(1000, { onEvent: (event) => events.push(event) });
  const clientOf = (n) => [`203.0.113.${n % 256}`, `203.0.113.${n % 255}:80`, `2001:db8:${n % 9999}::1`][n % 3];
  const decisions = send(limiter, 9000, 0, 2000, clientOf, '/find "it"?token=secret');
  expect(limiter.metrics(2000)).toMatch(/^slotgate_shed_overloaded 1$/m);
  limiter.decide(REGULAR, '/', 6000);
  const described = {
    enforced: true,
    capacity: 1000,
    networks: [
      { name: '203.0.113.0/24', share: expect.closeTo(0.67, 0.6) },
      { name: '2001:db8::/32', share: expect.closeTo(0.33, 0.6) },
    ],
    paths: [{ name: '/find "it"', share: 1 }],
  };
  const shed = decisions.length - admitted(decisions);
  expect(events).toEqual([
    { type: 'overload-start', time: expect.closeTo(115, -1.5), ...described },
    { type: 'overload-end', time: 6000, ...described, shed, durationMs: expect.closeTo(1885, -1.5) },
  ]);
  expect(formatEvent(events[0])).toMatch(
    /slotgate overload-start capacity=1000 networks="203.0.113.0\/24":0.\d+,"2001:db8::\/32":0.\d+ paths="\/find\\u0020\\u0022it\\u0022":1$/,
  );
  expect(limiter.metrics(6000)).toContain(`slotgate_shed_requests_total{outcome="refused"} ${shed}\n`);
  expect(limiter.metrics(6000)).toMatch(/^slotgate_shed_overloaded 0\n.*^slotgate_shed_overloads_total 1$/ms);
});

test('the start of an overload does not name the visitors of the calm before it', () => {
  const onEvent = vi.fn();
  const limiter = shedding(50, { onEvent });
  send(limiter, 1, 0, 60_000, () => REGULAR);
  send(limiter, 1000, 63_000, 64_000, (n) => `203.0.113.${n % 256}`, '/flood');
  expect(onEvent.mock.calls[0][0]).toMatchObject({
    networks: [{ name: '203.0.113.0/24', share: 1 }],
    paths: [{ name: '/flood', share: 1 }],
  });
});

describe('the option', () => {
  test('takes under 16 MB, and survives an options file', () => {
    const limiter = createLimiter(JSON.parse(stringifyOptions({ shed: { capacity: 10 } })));
    expect(limiter.stats().bytes).toBeLessThan(16e6);
    expect(limiter.stats()).toMatchObject({ rules: [], shed: { capacity: 10 } });
    expect(createLimiter({ limit: 1, window: '1s', shed: false }).stats()).not.toHaveProperty('shed');
  });

  test.each([
    [1000],
    ['yes'],
    [{}],
    [{ capacity: 0 }],
    [{ capacity: 'nine' }],
    [{ capacity: Infinity }],
    [{ capacity: 9, x: 1 }],
  ])('refuses %j', (shed) => expect(() => createLimiter({ shed })).toThrow(/shed/));

  test('says that it needs a capacity where nothing can find one', () => {
    const warn = vi.spyOn(console, 'warn').mockImplementation(() => {});
    expect(admitted(send(createLimiter({ shed: true }), 5000, 0, 1000))).toBe(5000);
    expect(warn.mock.calls).toEqual([[expect.stringMatching(/shed: \{ capacity \}/)]]);
  });
});
