// One suite of HTTP behaviour, against every framework, over real sockets.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { createLimiter } from '../../engine/index.js';
import { portsOf } from '../../engine/ports.js';
import { jettyDosFilter } from '../../engine/presets/index.js';
import { T0 } from '../support/fuzz.js';
import { HOSTS } from '../support/hosts.js';
import { begin, connect, deferred, listen, rawClient, until } from '../support/sockets.js';

beforeEach(() => {
  vi.useFakeTimers({ toFake: ['Date', 'setTimeout', 'clearTimeout'], now: T0 });
  vi.spyOn(console, 'error').mockImplementation(() => {});
});

const perMinute = (limit, rest = {}) => ({ limit, window: '1m', ...rest });

describe.each(Object.entries(HOSTS))('%s', (name, host) => {
  /** /api/<status> answers so; /api/hold and /api/stream go on until `finish`; /api/throw fails. */
  async function start(limiterOptions, options = {}, { socketPath = undefined, mounts = undefined, ...setup } = {}) {
    const limiter = createLimiter(limiterOptions);
    const [visits, finished] = [[], deferred()];
    async function* stream() {
      yield 'first ';
      await finished.promise;
      yield 'last';
    }
    const app = async (path, visit) => {
      visits.push(visit);
      if (path.includes('/throw')) throw new Error('broken');
      if (path.includes('/hold')) await finished.promise;
      return { status: Number(/\d{3}$/.exec(path) ?? 200), body: path.includes('/stream') ? stream() : 'ok' };
    };
    const port = await listen(
      await host.create({ limiter, options, app, mounts: mounts?.(limiter), ...setup }),
      socketPath,
    );
    const open = (path = '/api/a', request = {}) => begin(port, path, { ...host.transport, ...request });
    const get = (path?, request?) => open(path, request).done;
    const idle = () => until(() => portsOf(limiter).http.inFlight === 0);
    const statuses = async (...requests) => {
      const seen = [];
      for (const request of requests) {
        seen.push((await (typeof request === 'string' ? get(request) : get(undefined, request))).status);
        await idle();
      }
      return seen;
    };
    const clientOf = async (headers, from?) => {
      await get(undefined, { headers, from });
      return visits.at(-1).client;
    };
    return { port, limiter, visits, finish: finished.resolve, open, get, statuses, idle, clientOf };
  }

  test('serves up to the limit, refuses beyond it, and keeps clients apart', async () => {
    const { get, visits } = await start(perMinute(1));
    expect(await get()).toMatchObject({
      status: 200,
      body: 'ok',
      headers: { ratelimit: '"default";r=0;t=60', 'ratelimit-policy': '"default";q=1;w=60' },
    });
    expect(await get()).toMatchObject({
      status: 429,
      body: 'Too Many Requests',
      headers: { 'retry-after': '60', ratelimit: '"default";r=0;t=60', 'content-type': 'text/plain; charset=utf-8' },
    });
    expect((await get('/api/a', { from: '127.0.0.2' })).status).toBe(200);
    expect(visits.map(({ client, decision }) => [client, decision.count])).toEqual([
      ['127.0.0.1', 1],
      ['127.0.0.2', 1],
    ]);
  });

  test('Retry-After rounds up, and a retry after it passes', async () => {
    const { get } = await start(perMinute(1));
    await get();
    for (const [at, retryAfter] of [
      [58_100, '2'],
      [59_999, '1'],
    ]) {
      vi.setSystemTime(T0 + at);
      expect((await get()).headers['retry-after']).toBe(retryAfter);
    }
    vi.setSystemTime(T0 + 60_999);
    expect((await get()).status).toBe(200);
  });

  test('limit 0 refuses with finite figures', async () => {
    const { get } = await start(perMinute(0));
    expect(await get()).toMatchObject({
      status: 429,
      headers: { 'retry-after': '60', ratelimit: '"default";r=0;t=60' },
    });
  });

  test('a dry run serves everything and reports the excess', async () => {
    const { get, visits } = await start(perMinute(1, { enforce: false }));
    const responses = [await get(), await get()];
    expect(responses.map(({ status, headers }) => [status, headers.ratelimit])).toEqual([
      [200, undefined],
      [200, undefined],
    ]);
    expect(visits.map(({ decision }) => decision.exceeded)).toEqual([false, true]);
  });

  test('unknown routes count', async () => {
    const { statuses } = await start(perMinute(2));
    expect(await statuses('/missing', '/missing', '/missing')).toEqual([404, 404, 429]);
  });

  test('a rule on GET covers HEAD', async () => {
    const { get } = await start(perMinute(10, { methods: ['GET'] }));
    expect((await get()).headers.ratelimit).toContain(';r=9;');
    expect((await get('/api/a', { method: 'HEAD' })).headers.ratelimit).toContain(';r=8;');
  });

  test.skipIf(host.isFirst)('a preflight passes, and a refusal keeps the CORS headers', async () => {
    const { get, statuses } = await start(perMinute(1, { methods: ['POST'] }));
    expect(await statuses({ method: 'OPTIONS' }, { method: 'POST' })).toEqual([200, 200]);
    expect(await get('/api/a', { method: 'POST' })).toMatchObject({
      status: 429,
      headers: { 'access-control-allow-origin': '*' },
    });
  });

  test('rule paths are full paths under a mount point, in any spelling', async () => {
    const { statuses } = await start(perMinute(1, { paths: ['/api/login'] }), {}, { mounted: true });
    expect(await statuses('/api/login', '/api/LOGIN/', '/api/%6cogin?x=1', '/api/x/../login', '/api/loginx')).toEqual([
      200, 429, 429, 429, 200,
    ]);
  });

  test('the deny list answers 403 without Retry-After', async () => {
    const { get } = await start({ deny: ['127.0.0.0/8'] });
    const { status, headers } = await get();
    expect([status, headers['retry-after'], headers.ratelimit]).toEqual([403, undefined, undefined]);
  });

  test('a forged header is ignored, with one warning', async () => {
    const { clientOf } = await start(perMinute(9));
    for (let round = 0; round < 2; round++)
      expect(await clientOf({ 'x-forwarded-for': '198.51.100.1' })).toBe('127.0.0.1');
    expect(console.warn).toHaveBeenCalledExactlyOnceWith(expect.stringContaining('trustProxy'));
  });

  test('only a trusted peer names the client, by the last of several lines', async () => {
    const { clientOf } = await start(perMinute(9), { trustProxy: ['127.0.0.1'] });
    const headers = { 'x-forwarded-for': ['198.51.100.1, 198.51.100.2', '203.0.113.7'] };
    expect(await clientOf(headers)).toBe('203.0.113.7');
    expect(await clientOf(headers, '127.0.0.2')).toBe('127.0.0.2');
  });

  test('a Unix socket can be trusted, which trusts no TCP peer', async () => {
    const folder = mkdtempSync(join(tmpdir(), 'slotgate-'));
    onTestFinished(() => rmSync(folder, { recursive: true }));
    const headers = { 'x-forwarded-for': '203.0.113.7' };
    const overUnix = await start(perMinute(9), { trustProxy: 'unix' }, { socketPath: join(folder, 'socket') });
    const overTcp = await start(perMinute(9), { trustProxy: 'unix' });
    expect([await overUnix.clientOf(headers), await overTcp.clientOf(headers)]).toEqual(['203.0.113.7', '127.0.0.1']);
  });

  test('hooks give the key and the cost, skip, and refuse', async () => {
    const { get, statuses } = await start(perMinute(2, { by: 'key' }), {
      key: async (subject) => host.header(subject, 'x-user'),
      cost: () => 2,
      skip: (subject) => host.header(subject, 'x-user') === 'monitor',
      refuse: host.refuse,
    });
    const as = (user) => ({ headers: { 'x-user': user } });
    expect(await statuses(as('ann'), as('bob'), as('monitor'), as('monitor'))).toEqual([200, 200, 200, 200]);
    expect(await get('/api/a', as('ann'))).toMatchObject({
      status: 429,
      body: 'no: default',
      headers: { 'retry-after': '60' },
    });
  });

  test('hooks give the key, the cost and the limit by rule name, and the headers report that limit', async () => {
    const rules = [perMinute(100, { name: 'user', by: 'key' }), perMinute(100, { name: 'org', by: 'key' })];
    const { get } = await start(
      { rules },
      {
        key: (subject) => ({ user: host.header(subject, 'x-user'), org: 'acme' }),
        cost: () => ({ org: 2 }),
        limit: async (subject) => ({ user: host.header(subject, 'x-user') === 'ann' ? 1 : 300, org: 7 }),
      },
    );
    const seen = [];
    for (const user of ['ann', 'ann', 'bob']) {
      const { status, headers } = await get('/api/a', { headers: { 'x-user': user } });
      seen.push([status, headers['ratelimit-policy'], headers.ratelimit]);
    }
    expect(seen).toEqual([
      [200, '"user";q=1;w=60', '"user";r=0;t=60'],
      [429, '"user";q=1;w=60', '"user";r=0;t=60'],
      [200, '"org";q=7;w=60', '"org";r=3;t=60'],
    ]);
  });

  test('a tier can except paths', async () => {
    const { statuses } = await start({
      bans: [{ on: [404], except: ['/api/img/*'], after: 1, within: '1h', for: '1h' }],
    });
    expect(await statuses('/api/img/404', '/api/a', '/api/404', '/api/a')).toEqual([404, 200, 404, 429]);
  });

  test.each([new Error('broken'), undefined])('a hook that throws %s lets nothing through', async (thrown) => {
    const { get, visits } = await start(perMinute(9), { key: () => Promise.reject(thrown) });
    expect([(await get()).status, visits]).toEqual([500, []]);
  });

  test('successes are refunded', async () => {
    const { statuses } = await start(perMinute(2, { refund: 'success' }));
    expect(await statuses(...Array(5).fill('/api/200'), ...Array(3).fill('/api/401'))).toEqual([
      200, 200, 200, 200, 200, 401, 401, 429,
    ]);
  });

  test('leaving before the answer earns no refund', async () => {
    const { open, visits, idle, finish, get } = await start(perMinute(1, { refund: 'success' }));
    const request = open('/api/hold');
    await until(() => visits.length === 1);
    request.abort();
    await idle();
    finish();
    expect((await get()).status).toBe(429);
  });

  test('statuses feed the bans, and a ban does not feed itself', async () => {
    const tier = { on: ['4xx', 500], within: '1h' };
    const { statuses, limiter } = await start({
      bans: [
        { ...tier, after: 2, for: '10m' },
        { ...tier, after: 3, for: '1d' },
      ],
    });
    expect(await statuses('/api/401', '/api/throw', '/api/a', '/api/a')).toEqual([401, 500, 429, 429]);
    expect(limiter.bans()).toMatchObject([{ client: '127.0.0.1', remainingMs: 600_000 }]);
  });

  test.each([1, 'loopback'])(
    'under trustProxy: %s, a forwarded client is banned and the proxy is not',
    async (trustProxy) => {
      const { statuses, get } = await start(
        { bans: [{ on: [401], after: 1, within: '1h', for: '1h' }] },
        { trustProxy },
      );
      const request = { headers: { 'x-forwarded-for': '203.0.113.7' } };
      await get('/api/401');
      await get('/api/401', request);
      expect(await statuses(request, '/api/a')).toEqual([429, 200]);
    },
  );

  test.each(['/api/hold', '/api/stream'])('%s holds its permit until it finishes', async (path) => {
    const { open, get, visits, finish, statuses, idle } = await start({ concurrency: 1 });
    const request = open(path);
    await (path === '/api/stream' ? request.started : until(() => visits.length === 1));
    expect(await get()).toMatchObject({
      status: 503,
      headers: { 'ratelimit-policy': '"default";q=1;qu="concurrent-requests"' },
    });
    finish();
    expect(await request.done).toMatchObject({
      status: 200,
      complete: true,
      body: path === '/api/hold' ? 'ok' : 'first last',
    });
    await idle();
    expect(visits[0].signal.aborted).toBe(false);
    expect(await statuses('/api/throw', { method: 'HEAD' }, '/api/a')).toEqual([500, 200, 200]);
  });

  test.each(['/api/hold', '/api/stream'])('aborting %s frees its permit and aborts the signal', async (path) => {
    const { open, visits, statuses, idle } = await start({ concurrency: 1 });
    const request = open(path);
    await (path === '/api/stream' ? request.started : until(() => visits.length === 1));
    request.abort();
    await idle();
    expect([visits[0].signal.aborted, await statuses('/api/a')]).toEqual([true, [200]]);
  });

  test('requests in flight are the default load', async () => {
    const { open, get, visits, finish, idle } = await start(perMinute(0, { busy: 2 }));
    const held = [open('/api/hold'), open('/api/hold')];
    await until(() => visits.length === 2);
    expect((await get()).status).toBe(503);
    finish();
    await Promise.all(held.map(({ done }) => done));
    await idle();
    expect((await get()).status).toBe(200);
  });

  test("Jetty's excess is delayed, throttled by priority, and refused in the end", async () => {
    const preset = jettyDosFilter({ maxRequestsPerSec: 0, throttledRequests: 1, maxRequestMs: 0 });
    const { open, limiter, visits, finish } = await start(preset, {
      priority: (subject) => host.header(subject, 'x-rank'),
    });
    const delayed = async (path, request?) => {
      const before = limiter.stats().queue.waiting;
      const sent = open(path, request);
      await until(() => limiter.stats().queue.waiting > before);
      vi.advanceTimersByTime(100);
      return sent;
    };
    const first = await delayed('/api/hold');
    const late = await delayed('/api/a');
    vi.advanceTimersByTime(30_050);
    expect(await late.done).toMatchObject({ status: 429, headers: { dosfilter: 'delayed, throttled, unavailable' } });

    const leaver = await delayed('/api/a');
    leaver.abort();
    await until(() => limiter.stats().queue.waiting === 0);
    const queued = [
      await delayed('/api/a', { from: '127.0.0.2' }),
      await delayed('/api/a', { from: '127.0.0.3', headers: { 'x-rank': 'authenticated' } }),
    ];
    finish();
    const responses = await Promise.all([first, ...queued].map(({ done }) => done));
    expect(responses.map(({ status, headers }) => [status, headers.dosfilter])).toEqual([
      [200, 'delayed'],
      [200, 'delayed, throttled'],
      [200, 'delayed, throttled'],
    ]);
    expect(visits.map(({ client }) => client)).toEqual(['127.0.0.1', '127.0.0.3', '127.0.0.2']);
    await until(() => limiter.stats().queue.serving === 0);
  });

  test('maxRunTime answers 503, aborts the signal, and survives the late answer', async () => {
    const { open, visits, finish, statuses, idle } = await start({ concurrency: 1 }, { maxRunTime: '5s' });
    const request = open('/api/hold');
    await until(() => visits.length === 1);
    vi.advanceTimersByTime(4999);
    expect(visits[0].signal.aborted).toBe(false);
    vi.advanceTimersByTime(1);
    finish();
    expect(await request.done).toMatchObject({
      status: 503,
      body: 'Service Unavailable',
      complete: true,
      headers: { 'cache-control': 'no-store', ...(!host.hasStreamsOnly && { 'access-control-allow-origin': '*' }) },
    });
    expect(visits[0].signal.reason.name).toBe('TimeoutError');
    await idle();
    expect(await statuses('/api/a')).toEqual([200]);
  });

  test('maxRunTime cuts a response that has begun', async () => {
    const { open, idle } = await start(perMinute(9), { maxRunTime: '5s' });
    const request = open('/api/stream');
    await request.started;
    vi.advanceTimersByTime(5000);
    expect(await request.done).toMatchObject({ status: 200, complete: false });
    await idle();
  });

  test.skipIf(host.isFirst)('a rule applies to the original path or the rewritten one', async () => {
    const rewrite = (path) => path.replace(/^\/en/, '');
    const onRewritten = await start(perMinute(1, { paths: ['/api/login'] }), {}, { rewrite });
    expect(await onRewritten.statuses('/en/api/login', '/en/api/login', '/en/api/a')).toEqual([200, 429, 200]);
    if (host.imitatesBun) return;
    const onOriginal = await start(perMinute(1, { paths: ['/en/*'] }), {}, { rewrite });
    expect(await onOriginal.statuses('/en/api/a', '/en/api/a', '/api/a')).toEqual([200, 429, 200]);
  });

  test.skipIf(host.isFirst)("so do a tier's paths, and its except must hold for both", async () => {
    const twice = async (scope) => {
      const bans = [{ on: [401], after: 1, within: '1m', for: '1m', ...scope }];
      const { statuses } = await start({ bans }, {}, { rewrite: (path) => path.replace(/^\/en/, '') });
      return statuses('/en/api/401', '/api/a');
    };
    expect(await twice({ paths: ['/api/*'] })).toEqual([401, 429]);
    expect(await twice({ except: ['/en/*'] })).toEqual([401, 429]);
    expect(await twice({ except: ['/en/*', '/api/*'] })).toEqual([401, 200]);
  });

  // Hono's server refuses these itself, and fetch handlers route on the URL that was judged.
  test.skipIf(host.transport?.h2 || /hono|fetch|bun/i.test(name))(
    'a Host that would choose the path gets 400',
    async () => {
      const { port, visits } = await start(perMinute(0, { paths: ['/api/login'] }), { skip: () => true });
      const statusWith = async (value) => {
        const client = rawClient(port, host.transport);
        client.socket.write(`GET /api/a HTTP/1.1\r\nHost: ${value}\r\nConnection: close\r\n\r\n`);
        await until(() => client.closed);
        return Number(client.text.slice(9, 12));
      };
      const steering = ['a/api/login?', 'a\\api\\login#', 'a/v2', 'a?', ''];
      for (const value of steering) expect(new URL(`http://${value}/api/a`).pathname).not.toBe('/api/a');
      expect(await Promise.all(steering.map(statusWith))).toEqual(steering.map(() => 400));
      expect(visits).toEqual([]);
      expect(await Promise.all(['[::1]:80', 'my_app.example.:3000'].map(statusWith))).toEqual([200, 200]);
    },
  );

  // Connect does not say what it has taken off the path.
  test.skipIf(name === 'Connect')('a mount point is no rewrite', async () => {
    const rules = [perMinute(0, { name: 'a', paths: ['/login'] }), perMinute(0, { name: 'b', except: ['/api/*'] })];
    const { statuses } = await start({ rules }, {}, { mounted: true });
    expect(await statuses('/api/login', '/api/?a=1')).toEqual([200, 200]);
  });

  describe.skipIf(host.isFirst || host.transport?.h2)('a denied client that leaves during earlier middleware', () => {
    test.each(host.transport ? ['destroy'] : ['destroy', 'resetAndDestroy'])('by %s is not served', async (leave) => {
      let [arrived, judged] = [false, false];
      const before = async ({ socket }) => {
        arrived = true;
        await until(() => socket.destroyed);
      };
      const skip = () => {
        judged = true;
        return false;
      };
      const { port, visits, get } = await start(
        { deny: ['127.0.0.1'] },
        { skip },
        { before: (request) => (arrived ? undefined : before(request)) },
      );
      const socket = connect(port, host.transport);
      socket.write('GET /api/a HTTP/1.1\r\nHost: a\r\n\r\n');
      await until(() => arrived);
      socket[leave]();
      await until(() => judged);
      await get('/api/a', { from: '127.0.0.2' });
      expect(visits.map(({ client }) => client)).toEqual(['127.0.0.2']);
    });
  });

  test.skipIf(host.transport?.h2 || host.imitatesBun)(
    "a proxy's line cannot be pushed out by other headers",
    async () => {
      const { port, visits } = await start(perMinute(9), { trustProxy: 'loopback' });
      const statusWith = async (others) => {
        const client = rawClient(port, host.transport);
        const lines = `X-Forwarded-For: 192.0.2.1\r\n${'a: b\r\n'.repeat(others)}X-Forwarded-For: 203.0.113.7\r\n`;
        client.socket.write(`GET /api/a HTTP/1.1\r\nHost: a\r\n${lines}\r\n`);
        await until(() => client.text.includes('\r\n'));
        return client.text.slice(9, 12);
      };
      expect([await statusWith(1100), await statusWith(998), await statusWith(997)]).toEqual(['431', '431', '200']);
      expect(visits.map(({ client }) => client)).toEqual(['203.0.113.7']);
    },
  );

  describe('hold', () => {
    async function hangUp(options?, setup?) {
      const server = await start({ concurrency: 1, hold: '30s' }, options, setup);
      const request = server.open('/api/hold');
      await until(() => server.visits.length === 1);
      request.abort();
      await server.idle();
      return server;
    }

    test.skipIf(host.hasStreamsOnly)(
      'keeps the permit of a client that has left until its handler finishes',
      async () => {
        const { visits, finish, statuses, limiter } = await hangUp();
        expect([visits[0].signal.aborted, await statuses('/api/a')]).toEqual([true, [503]]);
        finish();
        await until(() => limiter.stats().rules[0].clients === 0);
        expect(await statuses('/api/a', '/api/throw', { method: 'HEAD' }, '/api/a')).toEqual([200, 500, 200, 200]);
      },
    );

    test('ends after its time, also behind two bindings', async () => {
      const { statuses } = await hangUp({}, { mounts: (limiter) => [[limiter], [limiter]] });
      vi.advanceTimersByTime(29_999);
      expect(await statuses('/api/a')).toEqual([503]);
      vi.advanceTimersByTime(1);
      expect(await statuses('/api/a', '/api/a')).toEqual([200, 200]);
    });

    test.skipIf(host.hasStreamsOnly)('does not outlast a download that is cancelled', async () => {
      const { open, idle, statuses } = await start({ concurrency: 1, hold: '30s' });
      const request = open('/api/stream');
      await request.started;
      request.abort();
      await idle();
      expect(await statuses('/api/a')).toEqual([200]);
    });

    test.skipIf(host.hasStreamsOnly)('covers a handler that overruns maxRunTime', async () => {
      const { open, visits, finish, idle, limiter } = await start(
        { concurrency: 1, hold: '30s' },
        { maxRunTime: '5s' },
      );
      const request = open('/api/hold');
      await until(() => visits.length === 1);
      vi.advanceTimersByTime(5000);
      await request.done;
      await idle();
      expect(limiter.stats().rules[0].clients).toBe(1);
      finish();
      // Fastify does not tell of a handler that returns after its reply was sent.
      if (name.endsWith('Fastify')) vi.advanceTimersByTime(30_000);
      await until(() => limiter.stats().rules[0].clients === 0);
    });
  });

  test('a refund comes with the status, before a streamed body ends', async () => {
    const { open, get } = await start(perMinute(1, { refund: [200] }));
    await open('/api/stream').started;
    expect((await get()).status).toBe(200);
  });

  test('through two bindings of one limiter, a request counts and strikes once', async () => {
    const { statuses, visits, limiter } = await start(
      { ...perMinute(3), bans: [{ on: [401], after: 2, within: '1h', for: '1h' }] },
      {},
      { mounts: (limiter) => [[limiter], [limiter]] },
    );
    expect(await statuses('/api/a', '/api/401')).toEqual([200, 401]);
    expect([visits.map(({ decision }) => decision.count), limiter.bans(), limiter.stats().allowed]).toEqual([
      [1, 2],
      [],
      2,
    ]);
    expect(await statuses('/api/401')).toEqual([401]);
    expect(limiter.bans()).toHaveLength(1);
  });

  test.each([
    [2, 9, 'address'],
    [9, 2, 'user'],
  ])('address rules (%i) run in one binding and key rules (%i) in the next', async (byAddress, byKey, tightest) => {
    const rules = [perMinute(byAddress, { name: 'address' }), perMinute(byKey, { name: 'user', by: 'key' })];
    const key = vi.fn((_subject, { client }) => `at ${client}`);
    const mounts = (limiter) => [
      [limiter, { rules: ['address'], trustProxy: 'loopback' }],
      [limiter, { key }],
    ];
    const { get } = await start({ rules }, {}, { mounts });
    const seen = [];
    while (seen.length < 3) {
      const { status, headers } = await get('/api/a', { headers: { 'x-forwarded-for': '203.0.113.7' } });
      seen.push([status, headers['ratelimit-policy'], headers.ratelimit]);
    }
    expect(seen).toEqual(
      [200, 200, 429].map((status, at) => [status, `"${tightest}";q=2;w=60`, `"${tightest}";r=${at ? 0 : 1};t=60`]),
    );
    expect(key).toHaveReturnedWith('at 203.0.113.7');
    expect(console.warn).not.toHaveBeenCalled();
  });

  test.each([
    ['legacy', 'x-ratelimit-limit', '1'],
    ['draft-6', 'ratelimit-limit', '1'],
    ['draft-7', 'ratelimit', 'limit=1, remaining=0, reset=60'],
  ])('of two limiters, %s headers show the tighter, in either order', async (headers, header, value) => {
    for (const [own, other] of [
      [1, 100],
      [100, 1],
    ]) {
      const mounts = (limiter) => [limiter, createLimiter(perMinute(other))].map((each) => [each, { headers }]);
      const { get } = await start(perMinute(own), {}, { mounts });
      for (const status of [200, 429]) expect(await get()).toMatchObject({ status, headers: { [header]: value } });
    }
  });

  test.each([undefined, host.refuse])('no cache keeps a refusal (refuse: %s)', async (refuse) => {
    const before = () => ({
      'Cache-Control': 'public, max-age=60',
      'X-Accel-Expires': '60',
      'CDN-Cache-Control': 'max-age=60',
    });
    const { headers, status } = await (await start(perMinute(0), { refuse }, { before })).get();
    expect([status, headers['cache-control'], headers['x-accel-expires'], headers['cdn-cache-control']]).toEqual([
      429,
      'no-store',
      undefined,
      undefined,
    ]);
  });

  test('a plain refusal drops the headers that were meant for another body', async () => {
    const before = () => ({ 'Content-Encoding': 'gzip', Trailer: 'Expires' });
    const { get } = await start(perMinute(0), { message: { error: 'Zu häufig' } }, { before });
    const { status, headers, body } = await get();
    expect([status, headers['content-type'], headers['content-encoding'], JSON.parse(body)]).toEqual([
      429,
      'application/json; charset=utf-8',
      undefined,
      { error: 'Zu häufig' },
    ]);
  });
});
