// `protect` beside real frameworks, `guard` and `middleware`. The shared HTTP suite runs on it too.
import http from 'node:http';
import http2 from 'node:http2';
import websocket from '@fastify/websocket';
import express from 'express';
import Fastify from 'fastify';
import { expect, test, vi } from 'vitest';
import { WebSocketServer } from 'ws';
import { plugin } from '../../bindings/fastify.js';
import { guard, middleware, protect } from '../../bindings/node/index.js';
import { createLimiter } from '../../engine/index.js';
import { get, listen, rawClient, UPGRADE, until } from '../support/sockets.js';

const rule = (limit, rest = {}) => ({ limit, window: '1h', algorithm: 'first-hit', ...rest });
const hourly = (limit, rest = {}) => createLimiter(rule(limit, rest));

async function exchange(port, head) {
  const client = rawClient(port);
  client.socket.write(head);
  await until(() => /HTTP\/1.1 (?!100)/.test(client.text));
  return Object.assign(client, { status: /HTTP\/1.1 (?!100)(\d+)/.exec(client.text)[1] });
}

test('Express and ws share one limit, and see nothing that is refused', async () => {
  const seen = [];
  const server = http.createServer(
    express().get('/', (request, response) => response.json(seen.push(request.slotgate.client))),
  );
  protect(server, hourly(2));
  new WebSocketServer({ server }).on('connection', (_socket, request) => seen.push(request.slotgate.client));
  const port = await listen(server);
  expect([
    (await get(port, '/')).status,
    (await exchange(port, UPGRADE)).status,
    (await get(port, '/')).status,
  ]).toEqual([200, '101', 429]);
  const refused = await exchange(port, UPGRADE);
  await until(() => refused.closed);
  expect([refused.status, seen]).toEqual(['429', ['127.0.0.1', '127.0.0.1']]);
});

test('middleware after it applies the remaining rules to the same client', async () => {
  const limiter = createLimiter({ rules: [rule(3, { name: 'site' }), rule(1, { name: 'user', by: 'key' })] });
  const app = express().use(middleware(limiter, { key: (request) => request.query.user }), (_request, response) =>
    response.end(),
  );
  const server = http.createServer(app);
  protect(server, limiter, { trustProxy: 'loopback', rules: ['site'] });
  const [port, seen] = [await listen(server), []];
  for (const user of ['ada', 'ada', 'bob', 'eve']) {
    const { status, headers } = await get(port, `/?user=${user}`, { headers: { 'x-forwarded-for': '203.0.113.7' } });
    seen.push(`${status} ${headers['ratelimit-policy']}`);
  }
  expect(seen).toEqual([
    '200 "user";q=1;w=3600',
    '429 "user";q=1;w=3600',
    expect.stringMatching(/^200 "\w+";q=\d;w=3600$/),
    '429 "site";q=3;w=3600',
  ]);
  expect(console.warn).not.toHaveBeenCalled();
});

test('Fastify, its plugin and its WebSockets count each request once', async () => {
  const [app, limiter] = [Fastify(), hourly(2)];
  protect(app.server, limiter);
  await app.register(plugin(limiter)).register(websocket);
  app.get('/', (request) => request.slotgate.decision.count).get('/socket', { websocket: true }, () => {});
  const port = await listen((await app.ready()).server);
  expect(await get(port, '/')).toMatchObject({ body: '1', headers: { 'ratelimit-policy': '"default";q=2;w=3600' } });
  expect([(await exchange(port, UPGRADE)).status, (await exchange(port, UPGRADE)).status]).toEqual(['101', '429']);
});

test.each(['before', 'after'])('a guard that is added %s it sees every request first', async (order) => {
  const limiter = hourly(1, { bans: [{ on: ['connection:empty'], after: 1, within: '1h', for: '1h' }] });
  const server = http.createServer((_request, response) => response.end());
  const steps = [() => guard(server, limiter, { maxRequestLine: 100 }), () => protect(server, limiter)];
  for (const step of order === 'before' ? steps : steps.reverse()) step();
  const [port, seen] = [await listen(server), []];
  for (const path of [`/${'a'.repeat(200)}`, '/', '/']) seen.push((await get(port, path)).status);
  await until(() => new Promise((resolve) => server.getConnections((_error, open) => resolve(open === 0))));
  expect([seen, limiter.bans()]).toEqual([[414, 200, 429], []]);
});

test.each([
  ['checkContinue', 'POST / HTTP/1.1\r\nHost: a\r\nExpect: 100-continue\r\nContent-Length: 1\r\n\r\n'],
  ['checkExpectation', 'GET / HTTP/1.1\r\nHost: a\r\nExpect: more\r\n\r\n'],
  ['connect', 'CONNECT a:1 HTTP/1.1\r\nHost: a\r\n\r\n'],
])('a %s listener is covered', async (event, head) => {
  const server = http.createServer((_request, response) => response.end());
  server.on(event, (request, target) =>
    event === 'connect' ? target.end('HTTP/1.1 200 OK\r\n\r\n') : server.emit('request', request, target),
  );
  protect(server, hourly(1));
  const port = await listen(server);
  expect([(await exchange(port, head)).status, (await exchange(port, head)).status]).toEqual(['200', '429']);
});

test('an HTTP/2 server with both kinds of listener counts once, and neither sees a refusal', async () => {
  const [limiter, seen] = [hourly(1), []];
  const limit = middleware(limiter);
  const server = http2.createServer((request, response) =>
    limit(request, response, () => response.end(`${seen.push('request')}`)),
  );
  protect(
    server.on('stream', () => seen.push('stream')),
    limiter,
  );
  const port = await listen(server);
  expect(await get(port, '/', { h2: true })).toMatchObject({
    status: 200,
    headers: { 'ratelimit-policy': '"default";q=1;w=3600' },
  });
  expect([(await get(port, '/', { h2: true })).status, seen]).toEqual([429, ['request', 'stream']]);
});

test('refusals keep their order and framing on a connection that is kept alive', async () => {
  const server = http.createServer((_request, response) => setImmediate(() => response.end('ok')));
  protect(server, hourly(1), { message: 'Zu häufig' });
  const client = rawClient(await listen(server));
  const request = (method, rest = '\r\n') => `${method} / HTTP/1.1\r\nHost: a\r\n${rest}`;
  client.socket.write(
    request('GET') +
      request('HEAD') +
      request('POST', 'Content-Length: 3\r\n\r\nabc') +
      request('GET', 'Connection: close\r\n\r\n'),
  );
  await until(() => client.closed);
  const responses = Buffer.from(client.text, 'latin1').toString().split('HTTP/1.1 ').slice(1);
  expect(
    responses.map((text) => [
      text.slice(0, 3),
      /Content-Length: (\d+)/.exec(text)[1],
      /Connection: (.*)/.exec(text)[1],
      text.split('\r\n\r\n')[1],
    ]),
  ).toEqual([
    ['200', '2', 'keep-alive', 'ok'],
    ['429', '10', 'keep-alive', ''],
    ['429', '10', 'keep-alive', 'Zu häufig'],
    ['429', '10', 'close', 'Zu häufig'],
  ]);
});

test.each([{}, { keepAliveTimeout: 0 }])(
  'on a server with %o, a refusal is what middleware would send',
  async (settings) => {
    vi.useFakeTimers({ toFake: ['Date'] });
    const options = { headers: ['draft-6', 'legacy'], message: { error: 'slow down' } };
    const limit = middleware(hourly(0), options);
    const servers = [
      http.createServer(settings),
      http.createServer(settings, (request, response) => limit(request, response, () => {})),
    ];
    protect(servers[0], hourly(0), options);
    const [own, nodes] = await Promise.all(
      servers.map(async (server) => {
        const { text } = await exchange(await listen(server), 'GET / HTTP/1.1\r\nHost: a\r\n\r\n');
        return text
          .replace(/Date: \w+, \d\d \w+ \d{4} [\d:]+ GMT/, 'Date')
          .split('\r\n')
          .sort();
      }),
    );
    expect(own).toEqual(nodes);
  },
);

test.each([401, 429])('beside a guard, the %i that earns a ban is still sent', async (status) => {
  const limiter = hourly(status === 429 ? 0 : 9, { bans: [{ on: [status], after: 1, within: '1h', for: '1h' }] });
  const server = http.createServer((_request, response) => response.writeHead(401).end());
  guard(server, limiter);
  protect(server, limiter);
  const response = await exchange(await listen(server), 'GET / HTTP/1.1\r\nHost: a\r\n\r\n');
  expect([response.status, limiter.bans().length]).toEqual([`${status}`, 1]);
});

test('close takes it off, and an application is no server', async () => {
  const server = http.createServer((_request, response) => response.end());
  protect(server, hourly(0)).close();
  expect((await get(await listen(server), '/')).status).toBe(200);
  expect(() => protect(express(), hourly(0))).toThrow(/server is a function; pass a Node server/);
});

test('a tier hears of a rewrite that only a later binding, with no rule to apply, has seen', async () => {
  const limiter = createLimiter({ bans: [{ on: [401], paths: ['/login'], after: 1, within: '1m', for: '1m' }] });
  const limit = middleware(limiter);
  const server = http.createServer((request, response) => {
    request.url = request.url.replace(/^\/en/, '');
    limit(request, response, () => response.writeHead(401).end());
  });
  protect(server, limiter);
  const port = await listen(server);
  expect([(await get(port, '/en/login')).status, (await get(port, '/')).status]).toEqual([401, 429]);
});
