// The packed package on each runtime's own server. Time is the runtime's, so windows open at the first request.
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../bench/support/redis.js';
import { installPacked, latestWorkerdDate, runtime, serve, workerdArgs } from '../support/installed.js';
import { begin, connect, get, rawClient, UPGRADE, until } from '../support/sockets.js';

let project: ReturnType<typeof installPacked>;
beforeAll(() => {
  project = installPacked(['hono', '@hono/node-server']);
  cpSync('test/integration/apps', join(project.folder, 'apps'), { recursive: true });
});
afterAll(() => project.remove());

const workerd = (date) => (port) => [
  runtime('workerd'),
  workerdArgs(project.folder, 'apps/worker.js', port, date ?? latestWorkerdDate(), ['enable_request_signal']),
];
const RUNTIMES = {
  Deno: () => [runtime('deno'), ['run', '--allow-net', '-RWE', 'apps/serve.js']],
  Bun: () => [runtime('bun'), ['apps/serve.js']],
  'current Node': () => [runtime('node'), ['apps/serve.js']],
  'Node, minified by esbuild': () => {
    const options = { bundle: true, minify: true, format: 'esm', platform: 'node', outfile: 'bundle.mjs' };
    buildSync({ ...options, absWorkingDir: project.folder, entryPoints: ['apps/serve.js'] });
    return [process.execPath, ['bundle.mjs']];
  },
  'workerd, 2025-05-01': workerd('2025-05-01'),
  'workerd, its latest date': workerd(undefined),
};
const hourly = (limit, rest = {}) => ({ limit, window: '1h', algorithm: 'first-hit', ...rest });

describe.each(Object.entries(RUNTIMES))('%s', (name, commandFor) => {
  const isWorkerd = name.startsWith('workerd');
  let port: number;
  let server: Awaited<ReturnType<typeof serve>>;
  const socket = () => join(project.folder, `${port}.socket`);
  beforeAll(async () => {
    port = await freePort();
    server = await serve(...commandFor(port), project.folder, port, { PORT: port, SOCKET: socket() });
  });
  afterAll(() => server?.stop());

  const control = async (action, body?, at = port) =>
    JSON.parse((await get(at, `/control/${action}`, { method: 'POST', body: JSON.stringify(body) })).body);
  const visits = async () => (await control('state')).visits;
  const idle = () => until(async () => (await control('state')).stats.rules[0].clients === 0, 'permits are free');
  const statuses = async (...paths) => {
    const seen = [];
    for (const path of paths) seen.push((await get(port, path)).status);
    return seen;
  };

  test('a limiter built at the top level starts and decides', async () => {
    expect(await statuses('/', '/')).toEqual([200, 429]);
    const { body } = await get(port, '/admin/stats', { headers: { authorization: 'Bearer sixteen-letters!' } });
    expect(JSON.parse(body)).toMatchObject({ allowed: 1, refused: 1, noAddress: 0 });
  });

  describe.each(['fetch', 'hono'])('slotgate/%s', (binding) => {
    const start = (limiter, options = {}) => control('start', { binding, limiter, options });

    test('keeps clients apart, sends the headers, and ignores forged headers', async () => {
      await start(hourly(1));
      const headers = { 'x-forwarded-for': '198.51.100.1', 'cf-connecting-ip': '198.51.100.1' };
      expect(await get(port, '/')).toMatchObject({
        status: 200,
        body: 'ok',
        headers: { ratelimit: '"default";r=0;t=3600' },
      });
      expect(await get(port, '/', { headers })).toMatchObject({
        status: 429,
        headers: { 'retry-after': expect.stringMatching(/^3\d{3}$/) },
      });
      expect(await get(port, '/redirect', { from: '127.0.0.2' })).toMatchObject({
        status: 302,
        headers: { 'ratelimit-policy': '"default";q=1;w=3600' },
      });
      expect((await visits()).map(({ client }) => client.split(':')[0])).toEqual(['127.0.0.1', '127.0.0.2']);
    });

    test('a trusted proxy names the client', async () => {
      await start(hourly(9), { trustProxy: ['127.0.0.1', 'unix'] });
      const headers = { 'x-forwarded-for': ['198.51.100.1, 198.51.100.2', '203.0.113.7'] };
      for (const where of isWorkerd ? [port] : [port, socket()]) {
        await get(where, '/', { headers });
        expect((await visits()).at(-1).client).toBe('203.0.113.7');
      }
    });

    test('paths in any spelling, refunds and bans', async () => {
      await start(hourly(1, { paths: ['/login'] }));
      expect(await statuses('/login', '/LOGIN/', '/%6cogin?x=1', '/loginx')).toEqual([200, 429, 429, 200]);
      await start(hourly(2, { refund: 'success' }));
      expect(await statuses('/200', '/200', '/200', '/401', '/401', '/401')).toEqual([200, 200, 200, 401, 401, 429]);
      await start({ bans: [{ on: [401, 500], after: 2, within: '1h', for: '1h' }] });
      expect(await statuses('/401', '/throw', '/')).toEqual([401, 500, 429]);
    });

    test.each(['/hold', '/stream'])('%s holds its permit until it finishes', async (path) => {
      await start({ concurrency: 1 });
      const request = begin(port, path);
      await (path === '/stream' ? request.started : until(async () => (await visits()).length === 1));
      expect(await statuses('/')).toEqual([503]);
      await control('finish');
      expect(await request.done).toMatchObject({
        status: 200,
        complete: true,
        body: path === '/hold' ? 'ok' : 'first last',
      });
      await idle();
      expect((await visits())[0].aborted).toBe(null);
      expect((await get(port, '/', { method: 'HEAD' })).status).toBe(200);
      await idle();
    });

    test.each(['/hold', '/stream'])('aborting %s frees its permit and aborts the signal', async (path) => {
      await start({ concurrency: 1 });
      const request = begin(port, isWorkerd ? `/via${path}` : path);
      await until(async () => (await visits()).length === 1);
      if (isWorkerd) await get(port, '/leave');
      else request.abort();
      await idle();
      expect((await visits())[0].aborted).not.toBe(null);
    });

    if (isWorkerd) {
      test('without request signals, an abandoned request frees its permit when its handler ends', async () => {
        const own = await freePort();
        const args = workerdArgs(project.folder, 'apps/worker.js', own, '2025-05-01');
        onTestFinished((await serve(runtime('workerd'), args, project.folder, own)).stop);
        const permits = async (action = 'state', body?) => (await control(action, body, own)).stats.rules[0].clients;
        await permits('start', { binding, limiter: { concurrency: 1 } });
        const request = begin(own, '/via/hold');
        await until(async () => (await permits()) === 1);
        await get(own, '/leave');
        await request.done;
        await permits('finish');
        await until(async () => (await permits()) === 0);
      });
    }

    test('with hold, the permit of a client that has left lasts until its handler finishes', async () => {
      await start({ concurrency: 1, hold: '1h' });
      const request = begin(port, isWorkerd ? '/via/hold' : '/hold');
      await until(async () => (await visits()).length === 1);
      if (isWorkerd) await get(port, '/leave');
      else request.abort();
      await until(async () => (await visits())[0].aborted !== null);
      expect((await control('state')).stats.rules[0].clients).toBe(1);
      await control('finish');
      await idle();
    });

    test("a constant response gets only its own request's headers", async () => {
      await start(hourly(9));
      for (const left of [8, 7])
        expect((await get(port, '/constant')).headers.ratelimit).toMatch(new RegExp(`^"default";r=${left};t=\\d+$`));
    });

    test('a refund comes with the status, before a streamed body ends', async () => {
      await start(hourly(1, { refund: [200] }));
      await begin(port, '/stream').started;
      expect(await statuses('/')).toEqual([200]);
    });

    test.each([{}, { maxRunTime: '1h' }])('under concurrency and %o, a string keeps its type', async (options) => {
      await start({ concurrency: 1 }, options);
      expect((await get(port, '/')).headers['content-type']).toMatch(/^text\/plain/);
      await idle();
    });

    test('maxRunTime cuts a stream', async () => {
      await start(hourly(9), { maxRunTime: 500 });
      expect((await get(port, '/stream')).body).not.toContain('last');
      expect((await visits())[0].aborted).toBe('TimeoutError');
    });

    if (!isWorkerd) {
      test.each(['destroy', 'resetAndDestroy'])(
        'a denied client that leaves early by %s is not served',
        async (leave) => {
          await start({ deny: ['127.0.0.2'] });
          const client = connect(port, { from: '127.0.0.2' });
          client.write('POST /early HTTP/1.1\r\nHost: a\r\nContent-Length: 0\r\n\r\n', () => client[leave]());
          await until(async () => (await control('state')).early === 1);
          await control('finish');
          await until(async () => (await control('state')).judged === 1);
          expect([await statuses('/'), (await visits()).map(({ client }) => client)]).toEqual([[200], ['127.0.0.1']]);
        },
      );

      test("a denied client's chunked body does not get it past a body limit", async () => {
        await start({ deny: ['127.0.0.1'] });
        const headers = { 'transfer-encoding': 'chunked' };
        const { status } = await get(port, '/limited', { method: 'POST', headers, body: 'a' });
        expect([status, await visits()]).toEqual([name === 'Bun' && binding === 'hono' ? 500 : 403, []]);
      });
    }

    if (name === 'Bun') {
      test.each([{}, { maxRunTime: '1h' }])('under concurrency and %o, a file keeps its ranges', async (options) => {
        await start({ concurrency: 1 }, options);
        const { status, headers, body } = await get(port, '/file', { headers: { range: 'bytes=0-0' } });
        expect([status, body, headers['content-type']]).toEqual([206, '{', expect.stringContaining('json')]);
        await idle();
      });

      test('a request made by server.fetch is served', async () => {
        await start(hourly(9));
        expect(await statuses('/control/inject')).toEqual([200]);
      });
    }

    test('maxRunTime answers 503', async () => {
      await start({ concurrency: 1 }, { maxRunTime: 20 });
      expect(await statuses('/hold')).toEqual([503]);
      await idle();
      expect((await visits())[0].aborted).toBe('TimeoutError');
    });

    test('a queued request is served when the one before it ends', async () => {
      await control('start', { binding, jetty: { maxRequestsPerSec: 0, delayMs: 1, throttledRequests: 1 } });
      const first = begin(port, '/hold');
      await until(async () => (await visits()).length === 1);
      const second = begin(port, '/');
      await until(async () => (await control('state')).stats.queue.waiting === 1);
      await control('finish');
      expect([(await first.done).status, (await second.done).status]).toEqual([200, 200]);
      await until(async () => (await control('state')).stats.queue.serving === 0);
    });

    if (!name.includes('Node')) {
      test('the third WebSocket is refused', async () => {
        await start(hourly(2));
        const lines = [];
        while (lines.length < 3) {
          const client = rawClient(port);
          client.socket.write(UPGRADE);
          await until(() => client.text.includes('\r\n'));
          lines.push(client.text.slice(9, 12));
        }
        expect(lines).toEqual(['101', '101', '429']);
      });
    }
  });
});
