// What is particular to Fastify, Koa, Hono and fetch handlers.
import http from 'node:http';
import websocket from '@fastify/websocket';
import { createAdaptorServer } from '@hono/node-server';
import Fastify from 'fastify';
import { Hono } from 'hono';
import { HTTPException } from 'hono/http-exception';
import Koa from 'koa';
import { describe, expect, onTestFinished, test } from 'vitest';
import { plugin } from '../../bindings/fastify.js';
import { protect } from '../../bindings/fetch/index.js';
import { middleware as forHono } from '../../bindings/hono.js';
import { middleware as forKoa } from '../../bindings/koa.js';
import { createLimiter } from '../../engine/index.js';
import { get, listen, rawClient, UPGRADE, until } from '../support/sockets.js';

const rule = (limit, rest = {}) => ({ limit, window: '1h', algorithm: 'first-hit', ...rest });
const hourly = (limit, rest = {}) => createLimiter(rule(limit, rest));
const never = () => new Promise(() => {});

describe('Fastify', () => {
  const serve = async (app) => listen((await app.ready()).server);
  async function statuses(app, ...urls) {
    const seen = [];
    for (const url of urls) seen.push((await app.inject(url)).statusCode);
    return seen;
  }

  test.each([
    [false, (reply) => reply.header('X-Name', 'Łukasz')],
    [false, (reply) => reply.header('bad name', 'a').header('Trailer', 'Expires')],
    [false, (reply) => Object.assign(reply.raw, { statusMessage: 'a\nb' })],
    [true, (reply) => reply.header('X-Name', 'a\r\nb').header('Keep-Alive', 'timeout=5')],
    [true, (reply) => reply.header('Age', ['1', '2'])],
  ])('maxRunTime answers 503 (HTTP/2: %s) after %s', async (h2, spoil) => {
    const app = Fastify({ http2: h2 }).register(plugin(hourly(9), { maxRunTime: 20 }));
    app.get('/', (_request, reply) => never(spoil(reply)));
    expect(await get(await serve(app), '/', { h2 })).toMatchObject({ status: 503, complete: true });
  });

  test('a header that cannot be sent does not spoil a refusal', async () => {
    const app = Fastify().addHook(
      'onRequest',
      async (request, reply) => void reply.header('X-Name', request.query.name),
    );
    app.register(plugin(hourly(0)));
    expect(await get(await serve(app), '/?name=%C5%81')).toMatchObject({ status: 429, body: 'Too Many Requests' });
  });

  describe.each(['before', 'after'])('registered %s @fastify/websocket', (order) => {
    async function upgrade(limiter, options?) {
      const [app, plugins] = [Fastify(), [plugin(limiter, options), websocket]];
      for (const each of order === 'before' ? plugins : plugins.reverse()) await app.register(each);
      const client = rawClient(await serve(app.get('/socket', { websocket: true }, () => {})));
      client.socket.write(UPGRADE);
      return client;
    }

    test.each([
      [{}, '429'],
      [{ refuse: () => ({ error: 'slow down' }) }, '429'],
      [{ skip: () => Promise.reject(new Error('broken')) }, '500'],
    ])('with %o an upgrade gets %s and is closed', async (options, status) => {
      const client = await upgrade(hourly(0), options);
      await until(() => client.closed);
      expect(client.text.slice(9, 12)).toBe(status);
    });

    test('a waiting upgrade leaves the queue with its client', async () => {
      const limiter = hourly(0, { wait: true, queue: { delay: '1h' } });
      const { socket } = await upgrade(limiter);
      await until(() => limiter.stats().queue.waiting === 1);
      socket.end();
      await until(() => limiter.stats().queue.waiting === 0);
    });

    test('a WebSocket holds its permit for just as long as it is open', async () => {
      const limiter = createLimiter({ concurrency: 1, hold: '1h' });
      const client = await upgrade(limiter, { skip: async () => false });
      await until(() => client.text.includes(' 101 '));
      expect(limiter.stats().rules[0].clients).toBe(1);
      client.socket.destroy();
      await until(() => limiter.stats().rules[0].clients === 0);
    });
  });

  test('routes choose their rules in their config', async () => {
    const limiter = createLimiter({ rules: [rule(2, { name: 'site' }), rule(1, { name: 'login' })] });
    const app = Fastify().register(plugin(limiter, { rules: ['site'] }));
    app.get('/', () => 'ok');
    app.get('/login', { config: { slotgate: { rules: ['login'] } } }, () => 'ok');
    app.get('/health', { config: { slotgate: false } }, () => 'ok');
    expect(await statuses(app, '/login', '/login', '/', '/', '/', '/health')).toEqual([200, 429, 200, 200, 429, 200]);
  });

  test("a route's rule is left to the registration that lists it", async () => {
    const limiter = createLimiter({ rules: [rule(9, { name: 'site' }), rule(1, { name: 'user', by: 'key' })] });
    const app = Fastify()
      .register(plugin(limiter, { rules: ['site'] }))
      .register(plugin(limiter, { rules: ['user'], hook: 'preHandler', key: (request) => request.params.user }));
    app.get('/:user', { config: { slotgate: { rules: ['site', 'user'] } } }, () => 'ok');
    expect(await statuses(app, '/ada', '/bob', '/ada')).toEqual([200, 200, 429]);
  });

  test('a route that names an unknown rule stops the start, or fails if it came before the plugin', async () => {
    const route = ['/', { config: { slotgate: { rules: ['logn'] } } }, () => 'ok'];
    const awaited = await Fastify().register(plugin(hourly(1)));
    await expect(awaited.get(...route).ready()).rejects.toThrow(/\/: config.slotgate.rules\[0\] is "logn"/);
    expect(
      await statuses(
        Fastify()
          .register(plugin(hourly(1)))
          .get(...route),
        '/',
      ),
    ).toEqual([500]);
  });

  test('a leftover config.rateLimit raises a warning', async () => {
    const app = Fastify().register(plugin(hourly(9)));
    await statuses(
      app.get('/login', { config: { rateLimit: { max: 3 } } }, () => 'ok'),
      '/login',
      '/login',
    );
    expect(console.warn).toHaveBeenCalledExactlyOnceWith(expect.stringContaining('/login has config.rateLimit'));
  });
});

describe('Koa', () => {
  const serve = (...stack) =>
    listen(
      http.createServer(
        stack.reduce((app, each) => app.use(each), Object.assign(new Koa(), { silent: true })).callback(),
      ),
    );

  test('a refusal that is thrown keeps its headers', async () => {
    expect(
      await get(await serve(forKoa(hourly(0), { refuse: (_decision, ctx) => ctx.throw(429) })), '/'),
    ).toMatchObject({
      status: 429,
      headers: { 'retry-after': '3600', 'cache-control': 'no-store', 'ratelimit-policy': '"default";q=0;w=3600' },
    });
  });

  // Koa ignores such an error, and never answers.
  test('a refuse hook that rejects with nothing gets 500', async () => {
    expect((await get(await serve(forKoa(hourly(0), { refuse: () => Promise.reject() })), '/')).status).toBe(500);
  });

  test("one constant error gets each request's own headers, and is left alone", async () => {
    const error = Object.assign(new Error('gone'), { status: 410 });
    const port = await serve(forKoa(hourly(9)), () => Promise.reject(error));
    for (const left of [8, 7]) expect((await get(port, '/')).headers.ratelimit).toContain(`;r=${left};`);
    expect(error.headers).toBeUndefined();
  });
});

describe('Hono and fetch handlers', () => {
  test.each([(_decision, c) => c.json({ error: 'slow down' }), () => Promise.reject(new HTTPException(429))])(
    'refuse: %s has the status and headers of the refusal',
    async (refuse) => {
      const { status, headers } = await new Hono().use(forHono(hourly(0), { refuse })).request('/');
      expect([
        status,
        ...['retry-after', 'cache-control', 'ratelimit-policy'].map((name) => headers.get(name)),
      ]).toEqual([429, '3600', 'no-store', '"default";q=0;w=3600']);
    },
  );

  const BINDINGS = {
    fetch: (handler, ...rest) => protect(handler, ...rest),
    Hono: (handler, ...rest) => new Hono().use(forHono(...rest)).get('/', handler).fetch,
  };
  describe.each(Object.entries(BINDINGS))('%s', (_name, bind) => {
    test('a constant response and a constant refusal are left alone', async () => {
      const [served, refused] = [204, 429].map((status) => new Response(null, { status }));
      const fetch = bind(() => served, hourly(2), { refuse: () => refused, address: () => 'a' });
      // One Request too, as in a test of the user's.
      const request = new Request('http://a/');
      for (const left of [1, 0, 0])
        expect((await fetch(request)).headers.get('ratelimit')).toMatch(new RegExp(`^"default";r=${left};t=\\d+$`));
      expect([...served.headers, ...refused.headers]).toEqual([]);
    });

    test("@hono/node-server's constant response with a body can still be sent again", async () => {
      const globals = { Request, Response };
      onTestFinished(() => void Object.defineProperties(globalThis, Object.getOwnPropertyDescriptors(globals)));
      const server = createAdaptorServer({
        fetch: bind(() => constant, hourly(9, { concurrency: 99 }), { maxRunTime: '1h' }),
      });
      const constant = new Response('ok');
      const port = await listen(server);
      for (const left of [8, 7])
        expect(await get(port, '/')).toMatchObject({
          body: 'ok',
          headers: { ratelimit: expect.stringMatching(`^"default";r=${left};t=\\d+$`) },
        });
      expect(constant.headers.has('ratelimit')).toBe(false);
    });
  });

  test('protect around a Hono application that has the middleware too counts once', async () => {
    const limiter = hourly(9);
    const fetch = protect(
      BINDINGS.Hono((c) => c.text('ok'), limiter),
      limiter,
      { address: () => 'a' },
    );
    expect((await fetch(new Request('http://a/'))).headers.get('ratelimit')).toBe('"default";r=8;t=3600');
  });
});
