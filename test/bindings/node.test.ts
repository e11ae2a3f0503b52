import { once } from 'node:events';
import { createReadStream } from 'node:fs';
import http from 'node:http';
import http2 from 'node:http2';
import compression from 'compression';
import express from 'express';
import session from 'express-session';
import express4 from 'express4';
import { expect, test } from 'vitest';
import { WebSocketServer } from 'ws';
import { middleware } from '../../bindings/node/index.js';
import { createLimiter } from '../../engine/index.js';
import { begin, deferred, get, http2Session, listen, rawClient, UPGRADE, until } from '../support/sockets.js';

const hourly = (limit, rest = {}) => createLimiter({ limit, window: '1h', algorithm: 'first-hit', ...rest });

async function webSocketServer(limiter) {
  const limit = middleware(limiter);
  const sockets = new WebSocketServer({ noServer: true });
  const server = http.createServer().on('upgrade', (request, socket, head) => {
    limit(request, socket, () => sockets.handleUpgrade(request, socket, head, () => {}));
  });
  const port = await listen(server);
  return async () => {
    const client = rawClient(port);
    client.socket.write(UPGRADE);
    await until(() => client.text.includes('\r\n\r\n'));
    return client;
  };
}

test('the upgrade over the limit gets 429 and is closed', async () => {
  const upgrade = await webSocketServer(hourly(2));
  const clients = [await upgrade(), await upgrade(), await upgrade()];
  await until(() => clients[2].closed);
  expect(clients.map(({ text, closed }) => [text.slice(9, 12), closed])).toEqual([
    ['101', false],
    ['101', false],
    ['429', true],
  ]);
  expect(clients[2].text).toContain('Retry-After: 3600\r\n');
});

test('a WebSocket holds its permit until it closes', async () => {
  const limiter = createLimiter({ concurrency: 1 });
  const upgrade = await webSocketServer(limiter);
  const first = await upgrade();
  expect((await upgrade()).text).toContain(' 503 ');
  first.socket.destroy();
  await until(() => limiter.stats().rules[0].clients === 0);
  expect((await upgrade()).text).toContain(' 101 ');
});

test('of three HTTP/2 streams only the third is refused, and the connection lives', async () => {
  const limit = middleware(createLimiter({ concurrency: 2 }));
  const held = [];
  const port = await listen(
    http2.createServer((request, response) => limit(request, response, () => held.push(response))),
  );
  const session = http2Session(port);
  const streams = [1, 2, 3].map(() => begin(port, '/', { session }).done);
  expect((await streams[2]).status).toBe(503);
  for (const response of held) response.end();
  expect((await Promise.all(streams)).map(({ status }) => status)).toEqual([200, 200, 503]);
  expect(session.closed || session.destroyed).toBe(false);
});

test('pipelined requests give their permits back when the connection breaks', async () => {
  const limiter = createLimiter({ concurrency: 50 });
  const limit = middleware(limiter);
  const client = rawClient(await listen(http.createServer((request, response) => limit(request, response, () => {}))));
  client.socket.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n'.repeat(20));
  await until(() => limiter.inspect('127.0.0.1').rules[0].count === 20);
  client.socket.destroy();
  await until(() => limiter.inspect('127.0.0.1').rules[0].count === 0);
});

test('a client that left before it was judged holds no permit and cannot pose as a Unix socket', async () => {
  const limiter = createLimiter({ concurrency: 1 });
  const limit = middleware(limiter, { trustProxy: 'unix' });
  const served = [];
  const server = http.createServer((request, response) => {
    response.on('close', () => {
      served.push(false);
      limit(request, response, () => served.fill(true));
    });
    request.socket.destroy();
  });
  await get(await listen(server), '/', { headers: { 'x-forwarded-for': '203.0.113.7' } });
  await until(() => served.length === 1);
  expect([served, limiter.stats().rules[0].clients]).toEqual([[false], 0]);
});

test('two limiters list both their policies', async () => {
  const app = express().use(
    middleware(hourly(5, { name: 'site' })),
    middleware(hourly(2, { name: 'a "b"' })),
    (_request, response) => response.end(),
  );
  const { headers } = await get(await listen(http.createServer(app)), '/');
  expect(headers['ratelimit-policy']).toBe('"site";q=5;w=3600, "a \\"b\\"";q=2;w=3600');
});

test.each([
  ['draft-7', { ratelimit: 'limit=5, remaining=4, reset=3600', 'ratelimit-policy': '5;w=3600' }],
  [
    'draft-6',
    { 'ratelimit-limit': '5', 'ratelimit-remaining': '4', 'ratelimit-reset': '3600', 'ratelimit-policy': '5;w=3600' },
  ],
  [
    'legacy',
    { 'x-ratelimit-limit': '5', 'x-ratelimit-remaining': '4', 'x-ratelimit-reset': expect.stringMatching(/^\d{10}$/) },
  ],
  [false, {}],
])('headers: %s', async (headers, expected) => {
  const app = express().use(middleware(hourly(5), { headers }), (_request, response) => response.end());
  const response = await get(await listen(http.createServer(app)), '/');
  expect(Object.fromEntries(Object.entries(response.headers).filter(([name]) => name.includes('ratelimit')))).toEqual(
    expected,
  );
});

test("by: 'connection' gives each connection its own count", async () => {
  const limit = middleware(hourly(1, { by: 'connection' }));
  const port = await listen(http.createServer((request, response) => limit(request, response, () => response.end())));
  const client = rawClient(port);
  client.socket.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n'.repeat(2));
  await until(() => client.text.includes(' 429 '));
  expect((await get(port, '/')).status).toBe(200);
});

test.each([
  [{ trustProxy: true }, /trustProxy is true; .*forge its address/],
  [{ trustProxy: ['proxy.example'] }, /trustProxy is "proxy.example"; use an address/],
  [{ trustProxy: -1 }, /trustProxy is -1/],
  [{ proxyHeader: 'x-real-ip' }, /proxyHeader .* also set trustProxy/],
  [{ keyGenerator: () => '' }, /"keyGenerator".*did you mean 'key'/],
  [{ skip: true }, /skip is true; use a function/],
  [{ maxRunTime: 'soon' }, /maxRunTime is "soon"/],
  [{ rules: ['logn'] }, /rules\[0\] is "logn"; use one of 'default'/],
  [{ limit: 5 }, /limit is 5; give a fixed limit to createLimiter/],
  [{ message: () => '' }, /message is a function; .*refuse hook/],
  [{ message: { size: 1n } }, /message is an object; use an object that JSON can hold/],
])('refuses the options %o', (options, message) => {
  expect(() => middleware(hourly(1), options)).toThrow(message);
});

test('names the mistake of passing options for a limiter', () => {
  expect(() => middleware({ limit: 1 })).toThrow(/limiter is an object; pass what createLimiter\(\)/);
});

test.each([
  ['a key hook without a rule by key', {}, { key: () => 'ada' }, 'unused-key'],
  ['a rule by key without a key hook', { by: 'key' }, {}, 'no-key-hook'],
  ['a key that is an object', { by: 'key' }, { key: () => ({ id: 1 }) }, 'bad-key'],
  ['a refusal that is returned, not sent', {}, { refuse: () => ({ error: 'slow down' }) }, 'unsent-refusal'],
])('%s is warned of once, and the limit holds', async (_mistake, rule, options, code) => {
  const events = [];
  const limit = middleware(hourly(0, { ...rule, onEvent: (event) => events.push(event) }), options);
  const port = await listen(http.createServer((request, response) => limit(request, response, () => response.end())));
  expect([(await get(port, '/')).status, (await get(port, '/')).status]).toEqual([429, 429]);
  expect(events.filter(({ type }) => type === 'warning')).toMatchObject([{ code }]);
});

test.each([
  ['sent nothing more', ''],
  ['sent its first frame', 'early'],
])('a waiting upgrade whose client %s leaves the queue with it', async (_what, early) => {
  const limiter = hourly(0, { wait: true, queue: { delay: '1h' } });
  const limit = middleware(limiter);
  const server = http.createServer().on('upgrade', (request, socket) => limit(request, socket, () => {}));
  const { socket } = rawClient(await listen(server));
  socket.write(UPGRADE);
  await until(() => limiter.stats().queue.waiting === 1);
  socket.end(early);
  await until(() => limiter.stats().queue.waiting === 0);
});

test('what a client sends while its upgrade is being judged is not lost', async () => {
  const [key, sockets] = [deferred(), []];
  const limit = middleware(hourly(1, { by: 'key' }), { key: () => key.promise });
  const server = http.createServer().on('upgrade', (request, socket) => {
    sockets.push(socket);
    limit(request, socket, () => socket.on('data', (data) => socket.write(data)));
  });
  const client = rawClient(await listen(server));
  client.socket.write(UPGRADE);
  await until(() => sockets.length === 1);
  client.socket.write('early ');
  await until(() => sockets[0].bytesRead > UPGRADE.length);
  key.resolve('ada');
  client.socket.write('late');
  await until(() => client.text === 'early late');
});

test.each([undefined, '1h'])('an HTTP/2 HEAD to a piped file frees its permit (hold: %s)', async (hold) => {
  const limiter = createLimiter({ concurrency: 2, hold });
  const limit = middleware(limiter);
  const server = http2.createServer((request, response) =>
    limit(request, response, () => createReadStream('LICENSE').pipe(response)),
  );
  const port = await listen(server);
  for (let round = 0; round < 3; round++) {
    expect((await get(port, '/', { method: 'HEAD', h2: true })).status).toBe(200);
    await until(() => limiter.stats().rules[0].clients === 0);
  }
});

test.each([
  ['Express 4', express4],
  ['Express 5', express],
])('on %s with sessions and compression, an answer after maxRunTime goes nowhere', async (_name, framework) => {
  const answered = deferred();
  const app = framework().use(
    session({ secret: 'secret', resave: true, saveUninitialized: true }),
    compression({ threshold: 0 }),
    middleware(hourly(9), { maxRunTime: 1 }),
    async (request, response) => {
      await once(request.slotgate.signal, 'abort');
      answered.resolve(Promise.resolve().then(() => response.status(500).json({ late: true })));
    },
  );
  const headers = { 'accept-encoding': 'gzip', connection: 'keep-alive' };
  expect(await get(await listen(http.createServer(app)), '/', { headers })).toMatchObject({
    status: 503,
    body: 'Service Unavailable',
    complete: true,
    // Express would destroy the socket under the next request if the handler threw.
    headers: { connection: 'close' },
  });
  await answered.promise;
});

test.each([
  ['overload', 0],
  ['store', 0],
  ['rate', 1],
])('a refusal for the reason %s is reported %i times', async (reason, times) => {
  const limiter = hourly(0, { bans: [{ on: ['4xx'], after: 9, within: '1h', for: '1h' }] });
  const [{ decide }, reports] = [limiter, []];
  limiter.decide = (...args) => ({ ...decide(...args), reason });
  limiter.report = (client, status, _now, _times, path) => reports.push([client, status, path]);
  const limit = middleware(limiter);
  await get(await listen(http.createServer((request, response) => limit(request, response, () => {}))), '/a?b');
  expect(reports).toEqual(Array(times).fill(['127.0.0.1', 429, '/a?b']));
});

test.each([
  [undefined, 100],
  [300, 300],
  [{ default: '50' }, 50],
  ['many', 100],
])("under gcra with a burst, a request's limit of %o makes the policy %i", async (given, quota) => {
  const limit = middleware(hourly(100, { algorithm: 'gcra', burst: 10 }), { limit: () => given });
  const port = await listen(http.createServer((request, response) => limit(request, response, () => response.end())));
  expect((await get(port, '/')).headers['ratelimit-policy']).toBe(`"default";q=${quota};w=3600`);
});
