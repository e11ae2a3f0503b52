// The rows of docs/migrating.md, each run beside the real library.
import { createServer } from 'node:http';
import express from 'express';
import { rateLimit } from 'express-rate-limit';
import { slowDown } from 'express-slow-down';
import fc from 'fast-check';
import flexible from 'rate-limiter-flexible';
import { beforeEach, describe, expect, test, vi } from 'vitest';
import { middleware } from '../../bindings/node/index.js';
import { createLimiter } from '../../engine/index.js';
import { asJavaScript, blocksIn } from '../support/examples.js';
import { T0 } from '../support/fuzz.js';
import { begin, deferred, get, listen, until } from '../support/sockets.js';

const { RateLimiterMemory, RateLimiterUnion, RLWrapperBlackAndWhite } = flexible;
const [MINUTE, HOUR, DAY] = [60_000, 3_600_000, 86_400_000];

// The peers' timers never fire, because only the date is moved. One for 90 days would overflow and fire at once.
beforeEach(() => void vi.useFakeTimers({ toFake: ['Date', 'setTimeout', 'clearTimeout'], now: T0 }));
const pass = (ms) => vi.setSystemTime(Date.now() + ms);
const mostly = (usual, ...others) => fc.constantFrom(...Array(2 * others.length).fill(usual), ...others);
const firstHit = (limit, rest = {}) => ({ limit, window: '1m', algorithm: 'first-hit', ...rest });

describe('express-rate-limit', () => {
  const request = fc.record({
    after: mostly(0, 1000, 7000, 59_000, MINUTE),
    path: mostly('/a/200', '/a/401', '/b/200'),
    'x-forwarded-for': fc.constantFrom('192.0.2.1', '6.6.6.6, 192.0.2.1', '2001:db8:0:1::1', '2001:db8:0:2::1'),
    'x-user': fc.constantFrom('ann', 'bob'),
    'x-plan': fc.constantFrom('1', '2', '5'),
  });

  function serve(mount) {
    const app = express().set('trust proxy', 1);
    mount(app);
    app.get('/:area/:status', (req, res) => {
      const { used, resetTime, limit, remaining } = req.rateLimit ?? {};
      const ours = req.slotgate?.decision;
      const figures = ours
        ? [ours.limit, ours.count, ours.remaining, ours.resetMs]
        : used && [limit, used, remaining, resetTime - Date.now()];
      res.status(Number(req.params.status)).json(figures ?? null);
    });
    return listen(createServer(app));
  }

  /** Sends the same random requests to both, and expects `read` to find the same in the responses. */
  async function compare(mountTheirs, mountOurs, read, { between = (_step) => {}, timeStands = false } = {}) {
    const ports = [await serve(mountTheirs), await serve(mountOurs)];
    const statuses = new Set();
    for (const step of fc.sample(request, { numRuns: fc.readConfigureGlobal().numRuns / 2.5, unbiased: true })) {
      const { after, path, ...headers } = step;
      if (!timeStands) pass(after);
      await between(step);
      const [theirs, ours] = await Promise.all(ports.map((port) => get(port, path, { headers })));
      expect(read(ours)).toEqual(read(theirs));
      statuses.add(ours.status);
    }
    // Both served and refused requests were compared.
    expect([statuses.has(200), Math.max(...statuses) > 401]).toEqual([true, true]);
  }

  const theirs = (options) => rateLimit({ limit: 2, windowMs: MINUTE, message: 'No', ...options });
  const ours = (limiter, options = {}) =>
    middleware(limiter, { trustProxy: 1, headers: 'legacy', message: 'No', ...options });
  const whole = ({ status, body, headers }) => [
    status,
    body,
    Object.fromEntries(Object.entries(headers).filter(([name]) => /ratelimit|retry-after/.test(name))),
  ];
  const statusOf = ({ status }) => status;
  const [key, limit] = [(req) => req.headers['x-user'], async (req) => Number(req.headers['x-plan'])];
  const skip = (req) => req.path.startsWith('/b');
  const draft = (name) => [name, { legacyHeaders: false, standardHeaders: name }, {}, { headers: name }];

  test.each([
    ['a limit, a window and a status', { statusCode: 420 }, { status: 420 }, {}],
    ['a limit function', { limit }, {}, { limit }],
    ['a limit function by key', { limit, keyGenerator: key }, { by: 'key' }, { limit, key }],
    ['ipv6Subnet', { ipv6Subnet: 64 }, { ipv6Prefix: 64 }, {}],
    ['skip and a JSON message', { skip, message: { error: 'No' } }, {}, { skip, message: { error: 'No' } }],
    [
      'a handler',
      { handler: (req, res) => res.status(429).send(req.path) },
      {},
      { refuse: (_decision, req, res) => res.send(req.path) },
    ],
    draft('draft-6'),
    draft('draft-7'),
  ])('%s: the same statuses, figures, bodies and headers', (_, options, rule, binding) =>
    compare(
      (app) => app.use(theirs(options)),
      (app) => app.use(ours(createLimiter(firstHit(2, rule)), binding)),
      whole,
    ),
  );

  test('a limit function that gives 0: the same statuses', () => {
    const orNone = async (req) => (await limit(req)) - 1;
    return compare(
      (app) => app.use(theirs({ limit: orNone })),
      (app) => app.use(ours(createLimiter(firstHit(2)), { limit: orNone })),
      statusOf,
    );
  });

  test('draft-8: the same but for the partition key', () =>
    compare(
      (app) => app.use(theirs({ legacyHeaders: false, standardHeaders: 'draft-8', identifier: 'api' })),
      (app) => app.use(ours(createLimiter(firstHit(2, { name: 'api' })), { headers: 'draft-8' })),
      ({ headers }) => [headers.ratelimit, headers['ratelimit-policy']].map((v) => v.replace(/; ?pk=.*| /g, '')),
    ));

  test.each([
    [{ skipSuccessfulRequests: true }, { refund: 'success' }],
    [{ skipFailedRequests: true }, { refund: 'failure', counts: 'admitted' }],
  ])('%o: the same within one window', (options, rule) =>
    compare(
      (app) => app.use(theirs(options)),
      (app) => app.use(ours(createLimiter(firstHit(2, rule)))),
      whole,
      { timeStands: true },
    ),
  );

  test('a refunded request opens a window only there', async () => {
    const ports = [
      await serve((app) => app.use(theirs({ skipSuccessfulRequests: true }))),
      await serve((app) => app.use(ours(createLimiter(firstHit(2, { refund: 'success' }))))),
    ];
    const resets = () => Promise.all(ports.map(async (port) => JSON.parse((await get(port, '/a/200')).body)[3]));
    await resets();
    pass(20_000);
    expect(await resets()).toEqual([40_000, 60_000]);
  });

  test('resetKey and getKey', () => {
    const [peer, limiter] = [theirs({ keyGenerator: key }), createLimiter(firstHit(2, { by: 'key' }))];
    async function between({ 'x-user': user, path }) {
      const { count } = limiter.inspect(null, undefined, { key: user }).rules[0];
      expect(count).toBe((await peer.getKey(user))?.totalHits ?? 0);
      if (path !== '/b/200') return;
      await peer.resetKey(user);
      limiter.reset(null, undefined, { key: user });
    }
    return compare(
      (app) => app.use(peer),
      (app) => app.use(ours(limiter, { key })),
      whole,
      { between },
    );
  });

  test("stacked limiters are rules with order: 'listed'", () => {
    const rules = [firstHit(4), firstHit(1, { paths: ['/a/*'], window: '10s' })];
    return compare(
      (app) => app.use(theirs({ limit: 4 })).use('/a', theirs({ limit: 1, windowMs: 10_000 })),
      (app) => app.use(ours(createLimiter({ rules, order: 'listed' }))),
      statusOf,
    );
  });

  test("express-slow-down's delay grows, and that of wait does not", async () => {
    async function delays(limit) {
      let [arrived, served] = [0, []];
      const port = await serve((app) => {
        app.use((_req, res, next) => {
          res.locals.since = Date.now();
          next();
          // By then either library has set its timer.
          setImmediate(() => arrived++);
        });
        app.use(limit, (_req, res) => res.end(void served.push(Date.now() - res.locals.since)));
      });
      for (let sent = 1; sent <= 4; sent++) {
        const { done } = begin(port, '/');
        await until(() => arrived === sent);
        while (served.length < sent) await vi.advanceTimersByTimeAsync(100);
        await done;
      }
      return served;
    }
    expect(await delays(slowDown({ delayAfter: 1, windowMs: MINUTE }))).toEqual([0, 1000, 2000, 3000]);
    const limiter = createLimiter(firstHit(1, { wait: true, queue: { delay: '1s' } }));
    expect(await delays(ours(limiter))).toEqual([0, 1000, 1000, 1000]);
  });
});

/** What a store with expiry would return. The one in memory relies on a timer. */
const current = async (peer, key) => {
  const state = await peer.get(key);
  return state?.msBeforeNext > 0 ? state : null;
};
const consumed = (peer, key, points?) =>
  peer.consume(key, points).then(
    (state) => [true, state],
    (state) => [false, state],
  );

describe('rate-limiter-flexible', () => {
  const steps = fc.array(
    fc.record({
      after: mostly(0, 1, 9999, 10_000, 59_999, MINUTE),
      key: mostly('ann', 'bob'),
      cost: mostly(1, 2, 7),
      action: mostly('consume', 'delete', 'penalty'),
    }),
    { minLength: 30, maxLength: 80 },
  );

  test.each([0, 10, 120])('consume, get, delete and penalty, with a blockDuration of %i', (blockDuration) =>
    fc.assert(
      fc.asyncProperty(steps, async (sequence) => {
        const peer = new RateLimiterMemory({ points: 5, duration: 60, blockDuration });
        const limiter = createLimiter(firstHit(5, { maxClients: 9, block: blockDuration * 1000 || undefined }));
        for (const { after, key, cost, action } of sequence) {
          pass(after);
          if (action === 'delete') {
            await peer.delete(key);
            limiter.reset(key);
          } else {
            const { allowed, remaining, resetMs, count } = limiter.decide(key, null, undefined, { cost });
            const isPenalty = action === 'penalty' && !blockDuration;
            const [passed, state] = isPenalty
              ? [allowed, await peer.penalty(key, cost)]
              : await consumed(peer, key, cost);
            expect([allowed, remaining, resetMs]).toEqual([passed, state.remainingPoints, state.msBeforeNext]);
            if (allowed || !blockDuration) expect(count).toBe(state.consumedPoints);
          }
          expect(limiter.inspect(key).rules[0].remaining).toBe((await current(peer, key))?.remainingPoints ?? 5);
        }
      }),
      { numRuns: fc.readConfigureGlobal().numRuns / 3 },
    ),
  );

  test("a union is several rules with counts: 'all'", () =>
    fc.assert(
      fc.asyncProperty(steps, async (sequence) => {
        const peer = new RateLimiterUnion(
          new RateLimiterMemory({ keyPrefix: 'burst', points: 3, duration: 10 }),
          new RateLimiterMemory({ keyPrefix: 'slow', points: 8, duration: 60 }),
        );
        const rules = [firstHit(3, { window: '10s', counts: 'all' }), firstHit(8, { counts: 'all' })];
        const limiter = createLimiter({ rules, maxClients: 9 });
        for (const { after, key, cost } of sequence) {
          pass(after);
          expect(limiter.decide(key, null, undefined, { cost }).allowed).toBe((await consumed(peer, key, cost))[0]);
        }
      }),
      { numRuns: fc.readConfigureGlobal().numRuns / 3 },
    ));

  test('the lists, a manual block and a reward', async () => {
    const inner = new RateLimiterMemory({ points: 1, duration: 60 });
    const peer = new RLWrapperBlackAndWhite({ limiter: inner, whiteList: ['ann', 'both'], blackList: ['eve', 'both'] });
    const limiter = createLimiter(firstHit(1, { allow: [/^(ann|both)$/], deny: [/^(eve|both)$/], refund: 'manual' }));
    const both = async (key) => [(await consumed(peer, key))[0], limiter.decide(key).allowed].join();
    const [yes, no] = ['true,true', 'false,false'];
    expect([await both('ann'), await both('ann'), await both('eve')]).toEqual([yes, yes, no]);
    expect(await both('both')).toBe('true,false');

    await peer.block('bob', 30);
    limiter.ban('bob', '30s');
    pass(29_999);
    expect(await both('bob')).toBe(no);
    pass(1);
    expect(await both('bob')).toBe(yes);

    await peer.consume('cat');
    await peer.reward('cat', 1);
    limiter.refund(limiter.decide('cat'));
    expect([await both('cat'), await both('cat')]).toEqual([yes, no]);
  });
});

describe('the login recipe', () => {
  const { code } = blocksIn('ts', ['docs/migrating.md']).find((block) => block.code.includes('function logIn'));
  const source = asJavaScript(code.slice(code.indexOf('const limiter'), code.indexOf('for (let tries')));
  const small = (options) => createLimiter({ ...options, maxClients: 1000 });
  function ourLogin() {
    const logIn = new Function('createLimiter', `${source}; return logIn`)(small);
    return (ip, name, isRight) => logIn(ip, name, async () => isRight);
  }

  /** The steps that the library's own recipe takes. */
  function theirLogin() {
    const byAddress = new RateLimiterMemory({ points: 100, duration: DAY / 1000, blockDuration: DAY / 1000 });
    const byPair = new RateLimiterMemory({ points: 10, duration: (90 * DAY) / 1000, blockDuration: HOUR / 1000 });
    return async (ip, name, isRight) => {
      const both = [
        [byAddress, ip],
        [byPair, `${name}_${ip}`],
      ];
      async function longestBlock() {
        const states = await Promise.all(both.map(([peer, key]) => current(peer, key)));
        return Math.max(
          ...states.map((state, at) => (state?.consumedPoints > both[at][0].points ? state.msBeforeNext : 0)),
        );
      }
      if (await longestBlock()) return { status: 429, retryAfterMs: await longestBlock() };
      if (isRight) {
        await byPair.delete(both[1][1]);
        return { status: 200, retryAfterMs: 0 };
      }
      const results = await Promise.all(both.map(([peer, key]) => consumed(peer, key)));
      return { status: results.every(([passed]) => passed) ? 401 : 429, retryAfterMs: await longestBlock() };
    };
  }

  test('answers as that of rate-limiter-flexible does', async () => {
    const burst = fc.record({
      after: mostly(0, 1000, HOUR - 1, HOUR, HOUR, DAY, 90 * DAY),
      ip: mostly('192.0.2.1', '192.0.2.2'),
      name: fc.constantFrom(...'abcdefghijklmnop'),
      attempts: fc.array(fc.constantFrom(...Array(15).fill(false), true), { minLength: 5, maxLength: 14 }),
    });
    const waits = new Set();
    await fc.assert(
      fc.asyncProperty(fc.array(burst, { minLength: 40, maxLength: 60 }), async (bursts) => {
        const [ours, theirs] = [ourLogin(), theirLogin()];
        for (const { after, ip, name, attempts } of bursts) {
          pass(after);
          for (const isRight of attempts) {
            const expected = await theirs(ip, name, isRight);
            expect(await ours(ip, name, isRight)).toEqual(expected);
            waits.add(expected.retryAfterMs);
          }
        }
      }),
      { numRuns: fc.readConfigureGlobal().numRuns / 10, unbiased: true, endOnFailure: true },
    );
    expect([waits.has(HOUR), waits.has(DAY)]).toEqual([true, true]);
  });

  const IP = '192.0.2.1';
  async function fail(logIn, name, times) {
    const statuses = [];
    while (statuses.length < times) statuses.push((await logIn(IP, name, false)).status);
    return statuses;
  }

  test("one user's failures lock out nobody else, however long they go on", async () => {
    const logIn = ourLogin();
    expect(await fail(logIn, 'ada', 500)).toEqual([...Array(10).fill(401), ...Array(490).fill(429)]);
    expect([(await logIn(IP, 'bob', true)).status, (await logIn('192.0.2.2', 'ada', true)).status]).toEqual([200, 200]);
    pass(HOUR);
    expect((await logIn(IP, 'ada', true)).status).toBe(200);
  });

  test("a success resets neither another name's count nor the address's", async () => {
    const logIn = ourLogin();
    await fail(logIn, 'ada', 10);
    await logIn(IP, 'mallory', true);
    expect(await fail(logIn, 'ada', 1)).toEqual([429]);
    for (let victim = 0; victim < 89; victim++) {
      expect(await fail(logIn, `user ${victim}`, 1)).toEqual([401]);
      await logIn(IP, 'mallory', true);
    }
    expect(await logIn(IP, 'one more', false)).toEqual({ status: 429, retryAfterMs: DAY });
  });

  test('of guesses sent together, only five are checked', async () => {
    const [logIn, check] = [ourLogin(), deferred()];
    const guesses = Array.from({ length: 50 }, () => logIn(IP, 'ada', check.promise));
    check.resolve(false);
    expect((await Promise.all(guesses)).filter(({ status }) => status === 401)).toHaveLength(5);
  });
});
