import fc from 'fast-check';
import { beforeEach, describe, expect, test, vi } from 'vitest';
import { createLimiter } from '../../engine/index.js';
import { address, T0 } from '../support/fuzz.js';

const IP = '192.0.2.1';

describe('concurrency', () => {
  test('a place is held until it is released, and only once', () => {
    const limiter = createLimiter({ concurrency: 2 });
    const [first, , third] = [1, 2, 3].map(() => limiter.decide(IP));
    expect(third).toMatchObject({ allowed: false, status: 503, reason: 'concurrency', limit: 2, count: 3 });
    createLimiter({ concurrency: 2 }).release(first);
    for (const other of [third, undefined, null, {}]) limiter.release(other);
    expect(limiter.peek(IP).allowed).toBe(false);
    limiter.release(first);
    limiter.release(first);
    expect([1, 2].map(() => limiter.decide(IP).allowed)).toEqual([true, false]);
  });

  test('a request that another rule refuses takes no place', () => {
    const limiter = createLimiter({
      rules: [
        { by: 'global', concurrency: 1 },
        { limit: 0, window: '1m', paths: ['/no'] },
      ],
    });
    expect(['/no', '/', '/'].map((path) => limiter.decide(IP, path).reason)).toEqual([
      'rate',
      'within-limit',
      'concurrency',
    ]);
  });

  test('a flood drops no held place; a full table refuses new keys until one is free', () => {
    const limiter = createLimiter({ concurrency: 2, maxClients: 10 });
    const held = Array.from({ length: 1000 }, (_, n) => limiter.decide(address(n))).filter(({ allowed }) => allowed);
    expect(held).toHaveLength(10);
    expect([1, 2].map(() => limiter.decide(address(0)).allowed)).toEqual([true, false]);
    limiter.release(held[5]);
    expect(limiter.decide(IP).allowed).toBe(true);
  });

  test('a busy-only rule knows of the requests admitted before the server was busy', () => {
    const limiter = createLimiter({ concurrency: 1, busy: 5 });
    expect([0, 0, 5].map((load) => limiter.decide(IP, '/', T0, { load }))).toMatchObject([
      { allowed: true },
      { allowed: true },
      { reason: 'load', count: 3 },
    ]);
  });
});

describe.each(['slots', 'log', 'first-hit', 'gcra'])('refunds under %s', (algorithm) => {
  test('give a request back once, and nothing for a refusal', () => {
    const limiter = createLimiter({ algorithm, limit: 3, window: '1m', refund: 'manual' });
    limiter.decide(IP, '/', T0);
    const decision = limiter.decide(IP, '/', T0, { cost: 2 });
    expect([limiter.refund(decision, T0), limiter.refund(decision, T0)]).toEqual([true, false]);
    const rest = [1, 2, 3].map(() => limiter.decide(IP, '/', T0));
    expect(rest.map(({ allowed }) => allowed)).toEqual([true, true, false]);
    expect(limiter.refund(rest[2], T0)).toBe(false);
  });

  test('come to nothing when late', () => {
    for (const refundAfter of [0, 1]) {
      const limiter = createLimiter({ algorithm, limit: 1, window: '1s', refund: 'manual' });
      const early = limiter.decide(IP, '/', 0);
      const verdicts = [0, 1].map((index) => {
        if (index === refundAfter) limiter.refund(early, 1500);
        return limiter.decide(IP, '/', 1500).allowed;
      });
      expect(verdicts).toEqual([true, false]);
    }
  });
});

test('a refund reaches into an earlier slot, and into an average', () => {
  for (const rule of [{ slots: 2, carry: 1 }, { algorithm: 'average' }]) {
    const limiter = createLimiter({ ...rule, limit: 1, window: '1s', refund: 'manual' });
    const decision = limiter.decide(IP, '/', T0, { cost: rule.slots ? 1 : 2 });
    limiter.refund(decision, T0 + (rule.slots ? 1000 : 999));
    expect(limiter.decide(IP, '/', T0 + 1000).allowed).toBe(true);
  }
});

test('refund warns when no rule can refund', () => {
  const limiter = createLimiter({ limit: 1, window: '1s' });
  expect(limiter.refund(limiter.decide(IP))).toBe(false);
  expect(console.warn).toHaveBeenCalledWith(expect.stringContaining("refund: 'manual'"));
});

describe('waiting', () => {
  beforeEach(() => vi.useFakeTimers({ now: T0 }));

  function waiting(queue, ...otherRules) {
    const limiter = createLimiter({
      rules: [{ name: 'rate', limit: 0, window: '1h', wait: true }, ...otherRules],
      queue,
      maxClients: 10,
    });
    const enter = (request, signal, client = IP) => {
      const waiter = { offer: limiter.decide(client, '/', undefined, request), outcomes: [] };
      limiter.wait(waiter.offer, { signal }).then((decision) => waiter.outcomes.push(decision));
      return waiter;
    };
    return { limiter, enter };
  }

  test('delay, then a place, then the queue, then refusal', async () => {
    const { limiter, enter } = waiting({ delay: 100, places: 1, timeout: 1000 });
    const [first, second, third] = [enter(), enter(), enter()];
    expect(first.offer).toMatchObject({ allowed: false, canWait: true });
    await vi.advanceTimersByTimeAsync(99);
    expect(first.outcomes).toEqual([]);
    await vi.advanceTimersByTimeAsync(1);
    expect(first.outcomes).toMatchObject([
      { allowed: true, exceeded: true, reason: 'waited', waited: ['delayed'], retryAfterMs: 0 },
    ]);
    expect(first.offer.allowed).toBe(false);
    limiter.release(first.outcomes[0]);
    await vi.advanceTimersByTimeAsync(1000);
    expect(second.outcomes).toMatchObject([{ allowed: true, waited: ['delayed', 'queued'] }]);
    expect(third.outcomes).toMatchObject([{ allowed: false, status: 429, canWait: false, retryAfterMs: 3_598_900 }]);
  });

  test('serves by priority, then in order of arrival', async () => {
    const { limiter, enter } = waiting({ delay: 0, places: 1 });
    const waiters = [
      enter(),
      enter({}, undefined, ''),
      enter(),
      enter({ key: 's' }),
      enter({ priority: 'authenticated' }),
      enter(),
    ];
    const order = [];
    for (const _ of waiters) {
      await vi.advanceTimersByTimeAsync(0);
      const index = waiters.findIndex(({ outcomes }) => outcomes.length);
      order.push(index);
      limiter.release(waiters[index].outcomes.pop());
    }
    expect(order).toEqual([0, 4, 3, 2, 5, 1]);
  });

  test('caps the waiters, also when offers were made before any was taken up', async () => {
    const { limiter } = waiting({ maxWaiters: 2 });
    const results = [1, 2, 3].map(() => limiter.decide(IP)).map((offer) => limiter.wait(offer));
    expect(await results[2]).toMatchObject({ allowed: false, waited: [] });
    expect(limiter.decide(IP).canWait).toBe(false);
  });

  test('is not offered when a rule without wait refuses too, and an offer is good once', async () => {
    expect(waiting({}, { limit: 0, window: '1s' }).enter().offer.canWait).toBe(false);
    const { limiter, enter } = waiting({ delay: 0 });
    expect(await limiter.wait(enter().offer)).toMatchObject({ allowed: false, canWait: false });
  });

  test('does not get around a concurrency rule', async () => {
    const { enter } = waiting({ delay: 10 }, { name: 'places', concurrency: 1 });
    const waiters = [enter(), enter()];
    await vi.advanceTimersByTimeAsync(10);
    expect(waiters.map(({ outcomes }) => outcomes[0])).toMatchObject([
      { allowed: true },
      { allowed: false, rule: 'places', status: 503 },
    ]);
  });

  test('under random admits, aborts, time-outs and releases nothing leaks and nobody is lost or served twice', async () => {
    const small = fc.nat(4);
    const queues = fc.record({ delay: fc.nat(20), places: small, timeout: fc.nat(50), maxWaiters: fc.nat(8) });
    const actions = fc.array(
      fc.tuple(fc.constantFrom('enter', 'enter', 'abort', 'release', 'tick', 'configure'), fc.nat(30)),
      { minLength: 20, maxLength: 70 },
    );
    await fc.assert(
      fc.asyncProperty(queues, small, actions, async (queue, concurrency, steps) => {
        const places = { name: 'places', concurrency };
        const { limiter, enter } = waiting(queue, places);
        const waiters = [];
        const release = (waiter) => {
          limiter.release(waiter.outcomes[0] ?? waiter.offer);
          waiter.released = waiter.outcomes.length > 0;
        };
        for (const [action, n] of steps) {
          const chosen = waiters[n % waiters.length];
          const controller = new AbortController();
          if (action === 'enter')
            waiters.push({ ...enter({ key: n % 3 ? undefined : 's' }, controller.signal, address(n % 2)), controller });
          else if (action === 'abort') chosen?.controller.abort();
          else if (action === 'release' && chosen) release(chosen);
          else if (action === 'configure')
            limiter.configure({
              rules: [places, { name: 'rate', limit: 0, window: '1h', wait: true }],
              queue,
              maxClients: 5 + n,
            });
          await vi.advanceTimersByTimeAsync(action === 'tick' ? n : 0);
          const serving = waiters.filter(({ outcomes, released }) => outcomes[0]?.allowed && !released).length;
          expect(limiter.stats().queue).toMatchObject({
            serving,
            waiting: waiters.filter(({ outcomes }) => !outcomes.length).length,
          });
          expect(serving).toBeLessThanOrEqual(Math.min(queue.places, 2 * concurrency));
          expect(limiter.stats().queue.waiting).toBeLessThanOrEqual(queue.maxWaiters);
        }
        await vi.advanceTimersByTimeAsync(100);
        waiters.forEach(release);
        expect(waiters.filter(({ outcomes }) => outcomes.length !== 1)).toEqual([]);
        expect(limiter.stats().queue).toMatchObject({ serving: 0, waiting: 0 });
        expect(limiter.stats().rules.find(({ name }) => name === 'places').clients).toBe(0);
        expect(vi.getTimerCount()).toBe(0);
      }),
    );
  });
});
