import fc from 'fast-check';
import { describe, expect, test } from 'vitest';
import { createLimiter } from '../../engine/index.js';
import { more, T0 } from '../support/fuzz.js';
import { Model } from '../support/model.js';

const rate = {
  limit: fc.integer({ min: 0, max: 9 }),
  window: fc.oneof(fc.integer({ min: 1, max: 40 }), fc.constantFrom(8, 16, 32)),
};
const ruleOf = (algorithm, extra = {}) => fc.record({ algorithm: fc.constant(algorithm), ...rate, ...extra });
const RULES = {
  slots: ruleOf('slots', {
    slots: fc.integer({ min: 1, max: 5 }),
    carry: fc.constantFrom(0, 0.1, 0.35, 0.5, 0.7, 1, 3),
  }),
  log: ruleOf('log'),
  'first-hit': ruleOf('first-hit'),
  average: ruleOf('average', { resume: fc.constantFrom('threshold', 'silence') }),
  gcra: ruleOf('gcra', { burst: fc.integer({ min: 1, max: 12 }) }),
};
const anyRule = fc.oneof(...Object.values(RULES));
const scoped = (rule, by) =>
  fc
    .tuple(
      rule,
      fc.constantFrom(...by),
      fc.constantFrom('reached', 'reached', 'admitted', 'all'),
      fc.option(fc.integer({ min: 1, max: 60 }), { freq: 2 }),
    )
    .map(([one, by, counts, block]) => ({ ...one, by, counts, ...(block && { block }) }));
const several = (rule) =>
  fc.array(scoped(rule, ['address', 'address', 'key', 'global']), { minLength: 2, maxLength: 4 });
const CLIENTS = ['192.0.2.1', '192.0.2.2', '2001:db8::1', '2001:db8:1::1', 'a-host-name', '192.0.2.3'];

const weighted = (...pairs) => fc.oneof(...pairs.map(([weight, arbitrary]) => ({ weight, arbitrary })));
const step = weighted(
  [20, fc.constant(0)],
  [20, fc.integer({ min: 1, max: 12 })],
  [3, fc.integer({ min: 13, max: 150 })],
  [1, fc.constantFrom(2 ** 32, 31_536_000_000, -86_400_000, -31_536_000_777)],
);
const traffic = fc.array(
  fc.record({
    client: weighted([3, fc.constant(CLIENTS[0])], [2, fc.constantFrom(...CLIENTS)]),
    step,
    key: fc.constantFrom(undefined, 'ada', 'ada', 'bob'),
    cost: weighted([5, fc.constant(1)], [1, fc.integer({ min: 2, max: 11 })]),
  }),
  { minLength: 20, maxLength: 80 },
);
const maxClients = fc.integer({ min: 1, max: 7 });

/** Calls `visit` for each request with the caller's clock and the time that really passed. */
function play(requests, visit) {
  let now = T0;
  let elapsed = T0;
  for (const { client, step, cost, key } of requests) {
    now += step;
    elapsed += Math.max(step, 0);
    visit(client, now, elapsed, cost, key);
  }
}

function agreeWithModel(rules, maxClients, requests) {
  const named = rules.map((rule, index) => ({ ...rule, name: String(index) }));
  const limiter = createLimiter({ rules: named, maxClients });
  const model = new Model({ rules: named, maxClients });
  // Every jump here is real. A leap after a step back would count as a correction, and a leap that the next call
  // contradicts as a stray. The clock's own tests cover both.
  const firstBack = requests.findIndex(({ step }) => step < 0) >>> 0;
  const steps = requests.map((request, index) =>
    index > firstBack && request.step > 1e9 ? { ...request, step: 1 } : request,
  );
  limiter.unban('192.0.2.99', T0);
  play(steps, (client, now, elapsed, cost, key) => {
    const details = cost === 1 && !key ? undefined : { cost, key };
    const peeked = limiter.peek(client, '/', now, details);
    const decision = limiter.decide(client, '/', now, details);
    limiter.unban('192.0.2.99', now);
    const verdicts = model.decide({ client, cost, key }, elapsed);
    const { over, counted, blocked, limit, count, remaining, resetMs } = verdicts[Number(decision.rule)];
    expect(decision).toMatchObject({
      allowed: verdicts.every((verdict) => !verdict.over),
      exceeded: over,
      limit,
      count,
    });
    // The judges take a request for counted. The other figures of an uncounted one have properties of their own.
    const isAsJudged = counted || blocked || named[decision.rule].algorithm === 'gcra';
    if (isAsJudged) expect(decision.resetMs).toBe(resetMs);
    if (isAsJudged && rules.length === 1) expect(decision.remaining).toBe(remaining);
    expect(peeked.allowed).toBe(decision.allowed);
    if (decision.allowed) {
      expect(peeked).toEqual(decision);
      expect(decision.remaining).toBe(Math.min(...verdicts.map(({ remaining }) => remaining)));
      expect(decision.retryAfterMs).toBe(0);
    } else {
      expect(decision.retryAfterMs).toBeGreaterThan(0);
      const canFit = verdicts.every(({ limit }) => limit >= cost);
      if (canFit) expect(decision.retryAfterMs).toBe(model.retryAfter({ client, cost, key }, elapsed, 500));
    }
  });
}

describe.each(Object.entries(RULES))('%s', (algorithm, rule) => {
  test('agrees with its model through eviction and clock jumps', () => {
    fc.assert(fc.property(rule, maxClients, traffic, (one, size, requests) => agreeWithModel([one], size, requests)));
  });

  // `average` judges whole intervals, so its `remaining` promises nothing about this instant.
  if (algorithm !== 'average') {
    test('lets exactly `remaining` more requests pass', () => {
      fc.assert(
        fc.property(rule, traffic, (one, requests) => {
          const limiter = createLimiter({ ...one, maxClients: 10 });
          let last = { client: '', now: 0, remaining: 0 };
          play(requests, (client, now, _elapsed, cost) => {
            last = { client, now, remaining: limiter.decide(client, '/', now, { cost }).remaining };
          });
          const passed = Array.from({ length: 14 }, () => limiter.decide(last.client, '/', last.now)).filter(
            ({ allowed }) => allowed,
          );
          expect(passed).toHaveLength(last.remaining);
        }),
      );
    });
  }

  test('saturates instead of wrapping', () => {
    const limiter = createLimiter({ algorithm, limit: 5, window: '1m' });
    for (let round = 0; round < 5; round++) limiter.decide('192.0.2.1', '/', T0, { cost: 2 ** 31 });
    const decision = limiter.decide('192.0.2.1', '/', T0, { cost: Infinity });
    expect(decision.count).toBe(2 ** 31 - 1);
    expect(limiter.decide('192.0.2.1', '/', T0 + (algorithm === 'average' ? 60_000 : 0), { cost: 6 }).allowed).toBe(
      false,
    );
  });

  test('admits none at limit 0, with finite figures', () => {
    const decision = createLimiter({ algorithm, limit: 0, window: '1m' }).decide('192.0.2.1', '/', T0);
    expect(decision).toMatchObject({
      allowed: false,
      status: 429,
      limit: 0,
      remaining: 0,
      resetMs: 60_000,
      retryAfterMs: 60_000,
    });
  });
});

describe('several rules', () => {
  test('agree with the model', () => {
    fc.assert(fc.property(several(anyRule), maxClients, traffic, agreeWithModel), more(2));
  });

  test('let exactly `remaining` more requests pass', () => {
    const rules = several(anyRule.filter(({ algorithm }) => algorithm !== 'average'));
    fc.assert(
      fc.property(rules, traffic, (all, requests) => {
        const limiter = createLimiter({ rules: all, maxClients: 10 });
        let again = () => ({ allowed: false });
        let remaining = 0;
        play(requests, (client, now, _elapsed, cost, key) => {
          ({ remaining } = limiter.decide(client, '/', now, { cost, key }));
          again = () => limiter.decide(client, '/', now, { key });
        });
        expect(Array.from({ length: 14 }, again).filter(({ allowed }) => allowed)).toHaveLength(remaining);
      }),
    );
  });

  test("never let what a client's own rule refuses change another client's verdict", () => {
    const shared = fc.array(
      scoped(anyRule, ['key', 'global']).filter(({ counts }) => counts !== 'all'),
      { minLength: 1, maxLength: 2 },
    );
    const [flooder] = CLIENTS;
    fc.assert(
      fc.property(anyRule, shared, traffic, (own, wider, requests) => {
        const options = { rules: [...wider, own], maxClients: 20 };
        const [flooded, spared] = [options, options].map(createLimiter);
        let now = T0;
        for (const { client, step, cost, key } of requests) {
          now += Math.abs(step) % 200;
          const details = { cost, key };
          // The flooder's own count must be the same in both, so only the wider rules are kept from the request.
          const isExcess =
            client === flooder && !flooded.peek(client, '/', now, { cost, rules: [`rule${wider.length + 1}`] }).allowed;
          const decision = flooded.decide(client, '/', now, details);
          const rules = isExcess ? [`rule${wider.length + 1}`] : undefined;
          const without = spared.decide(client, '/', now, { ...details, rules });
          if (client !== flooder) expect(decision).toEqual(without);
        }
      }),
    );
  });
});

test.each(Object.entries(RULES))(
  '%s gives a request with its own limit the verdict of a rule with that limit',
  (algorithm, rule) => {
    fc.assert(
      fc.property(rule, traffic, (one, requests) => {
        const [fixed, given] = [one, { ...one, limit: algorithm === 'log' ? 12 : 4 }].map((options) =>
          createLimiter({ ...options, maxClients: 10 }),
        );
        play(requests, (client, now, _elapsed, cost) => {
          expect(given.decide(client, '/', now, { cost, limit: one.limit })).toEqual(
            fixed.decide(client, '/', now, { cost }),
          );
        });
      }),
    );
  },
);

test.each([
  { algorithm: 'gcra', window: '1h' },
  { algorithm: 'average', window: '1m' },
])("$algorithm keeps to a request's own limit after the server has been idle", (rule) => {
  const limiter = createLimiter({ ...rule, limit: 1000 });
  const send = (client, at) => limiter.decide(client, '/', T0 + at, { limit: 1 });
  for (const at of [0, 0]) send('192.0.2.1', at);
  for (const at of [61_000, 61_001]) send('192.0.2.2', at);
  expect(send('192.0.2.1', 75_000).allowed).toBe(false);
});

test('carry rounds halves up: 45 × 0.7 gives 32', () => {
  const limiter = createLimiter({ limit: 100, window: '1s', slots: 2, carry: 0.7 });
  limiter.decide('192.0.2.1', '/', T0, { cost: 45 });
  expect(limiter.decide('192.0.2.1', '/', T0 + 1000).count).toBe(33);
});

test('the wait covers a rule that is content now and objects once its count carries over', () => {
  const limiter = createLimiter({
    rules: [
      { name: 'short', limit: 1, window: '1s' },
      { name: 'carried', limit: 3, window: '1s', slots: 2, carry: 2, counts: 'all' },
    ],
  });
  limiter.decide('192.0.2.1', '/', T0);
  expect(limiter.decide('192.0.2.1', '/', T0)).toMatchObject({ rule: 'short', retryAfterMs: 2000 });
});

test('a log keeps exact times across the wrap of their low 32 bits', () => {
  const limiter = createLimiter({ algorithm: 'log', limit: 2, window: '40d' });
  const wrap = 412 * 2 ** 32;
  limiter.decide('192.0.2.1', '/', wrap - 7);
  limiter.decide('192.0.2.1', '/', wrap - 5);
  expect(limiter.decide('192.0.2.1', '/', wrap + 3e9).retryAfterMs).toBe(40 * 86_400_000 - 3e9 - 5);
});
