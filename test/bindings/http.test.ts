// One suite of HTTP behaviour, against every framework, over real sockets.
import { mkdtempSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { createLimiter } from '../../engine/index.js';
import { internalsOf } from '../../engine/internals.js';
import { jettyDosFilter } from '../../engine/presets/index.js';
import { T0 } from '../support/fuzz.js';
import { HOSTS } from '../support/hosts.js';
import { begin, deferred, listen, until } from '../support/sockets.js';

beforeEach(() => {
  vi.useFakeTimers({ toFake: ['Date', 'setTimeout', 'clearTimeout'], now: T0 });
  vi.spyOn(console, 'error').mockImplementation(() => {});
});

const perMinute = (limit, rest = {}) => ({ limit, window: '1m', ...rest });

describe.each(Object.entries(HOSTS))('%s', (_name, host) => {
  /** /api/<status> answers so; /api/hold and /api/stream go on until `finish`; /api/throw fails. */
  async function start(limiterOptions, options = {}, { mounted = false, socketPath = undefined } = {}) {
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
    const port = await listen(await host.create({ limiter, options, app, mounted }), socketPath);
    const open = (path = '/api/a', request = {}) => begin(port, path, { ...host.transport, ...request });
    const get = (path?, request?) => open(path, request).done;
    const idle = () => until(() => internalsOf(limiter).inFlight === 0);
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
    return { limiter, visits, finish: finished.resolve, open, get, statuses, idle, clientOf };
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

  test('a preflight passes, and a refusal keeps the CORS fields', async () => {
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

  test.each(['/api/hold', '/api/stream'])('%s holds its place until it finishes', async (path) => {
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

  test.each(['/api/hold', '/api/stream'])('aborting %s frees its place and aborts the signal', async (path) => {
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
      headers: { 'access-control-allow-origin': '*' },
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
});
