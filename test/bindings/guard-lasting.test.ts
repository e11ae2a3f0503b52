// Connections that outlast a ban, and the time-outs and counts that end the others.
import { describe, expect, test, vi } from 'vitest';
import { WebSocketServer } from 'ws';
import { middleware } from '../../bindings/node/index.js';
import { guarded, HEAD, TRANSPORTS, useGuardClock } from '../support/guarded.js';
import { begin, deferred, http2Session, UPGRADE, until } from '../support/sockets.js';

useGuardClock();

const pass = (seconds) => vi.advanceTimersByTime(seconds * 1000);
const UPLOAD = 'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 30\r\n\r\n';

async function webSocket(open, from, opening = UPGRADE) {
  const client = await open(from);
  await client.send(opening);
  await until(() => client.text.includes(' 101 '));
  return client;
}

describe.each([['http'], ['https']])('%s', (name) => {
  test.each([
    ['banned', (limiter) => limiter.ban('127.0.0.2', '1h')],
    ['denied', (limiter) => limiter.configure({ deny: ['127.0.0.2'] })],
  ])("a %s client's WebSocket and idle connection are closed, and no other", async (reason, shutOut) => {
    const { open, server, limiter, watch, events } = await guarded(TRANSPORTS[name], {});
    new WebSocketServer({ server });
    const [socket, other, idle] = [
      await webSocket(open, '127.0.0.2'),
      await webSocket(open, '127.0.0.3'),
      await open('127.0.0.2'),
    ];
    shutOut(limiter);
    pass(1);
    await until(() => socket.closed && idle.closed);
    expect([other.closed, watch.stats().refused[reason], events]).toEqual([false, 2, []]);
  });

  test('idleTimeout spares a long steady upload, and gives a stalled head or body 408', async () => {
    const { open, events } = await guarded(TRANSPORTS[name], { idleTimeout: '5s' });
    const steady = await open();
    await steady.send(UPLOAD);
    for (let byte = 0; byte < 30; byte++) {
      pass(4);
      await steady.send('a');
    }
    await until(() => steady.text.endsWith('ok'));
    const [head, body, unused] = [await open(), await open(), await open()];
    await head.send('GET / HT');
    await body.send(`${UPLOAD}a`);
    pass(6);
    await until(() => head.closed && body.closed && unused.closed);
    expect([head.text.slice(9, 12), body.text.slice(9, 12), steady.closed]).toEqual(['408', '408', false]);
    expect(events).toEqual([408, 408, 'connection:empty']);
  });
});

test("a banned client's WebSocket through a trusted proxy is closed", async () => {
  const { open, server, limiter } = await guarded(TRANSPORTS.http, {});
  const limit = middleware(limiter, { trustProxy: 'loopback' });
  const sockets = new WebSocketServer({ noServer: true });
  server.on('upgrade', (request, socket, head) =>
    limit(request, socket, () => sockets.handleUpgrade(request, socket, head, () => {})),
  );
  const through = (client) => webSocket(open, undefined, UPGRADE.replace('\r\n', `\r\nX-Forwarded-For: ${client}\r\n`));
  const [banned, other] = [await through('192.0.2.1'), await through('192.0.2.2')];
  limiter.ban('192.0.2.1', '1h');
  pass(1);
  await until(() => banned.closed);
  expect(other.closed).toBe(false);
});

test.each([
  ['the guard', { enforce: false }, { rules: [] }],
  ['the limiter', {}, { rules: [], enforce: false }],
])('a dry run of %s closes no WebSocket', async (_which, options, limiterOptions) => {
  const { open, server, limiter, sockets } = await guarded(TRANSPORTS.http, options, { limiterOptions });
  new WebSocketServer({ server });
  await webSocket(open);
  limiter.ban('127.0.0.1', '1h');
  pass(5);
  expect(sockets[0].destroyed).toBe(false);
});

describe.each(Object.entries(TRANSPORTS))('%s', (_name, transport) => {
  test("a ban cuts the client's event stream, and lets a running handler answer", async () => {
    const work = deferred();
    const handler = ({ url }, response) =>
      url === '/events' ? response.write('data: 1\n\n') : work.promise.then(() => response.end('paid'));
    const { port, limiter, requests, events } = await guarded(transport, {}, { handler });
    const client = { ...transport.client, session: transport.client.h2 && http2Session(port, transport.client) };
    const [stream, payment] = [begin(port, '/events', client), begin(port, '/pay', client)];
    await stream.started;
    await until(() => requests.length === 2);
    limiter.ban('127.0.0.1', '1h');
    pass(2);
    expect((await stream.done).complete).toBe(false);
    work.resolve();
    expect([(await payment.done).body, events]).toEqual(['paid', []]);
  });

  test('idleTimeout spares a slow handler', async () => {
    const work = deferred();
    const handler = (_request, response) => work.promise.then(() => response.end('done'));
    const { ask, requests } = await guarded(transport, { idleTimeout: '5s' }, { handler });
    const response = ask();
    await until(() => requests.length === 1);
    pass(60);
    work.resolve();
    expect((await response).body).toBe('done');
  });

  test('a response to an authenticated request makes its client known', async () => {
    const handler = (request, response) => {
      if (request.url !== '/public') request.user = { name: 'ada' };
      response.writeHead(request.url === '/wrong' ? 401 : 200).end();
    };
    const { ask, open } = await guarded(
      transport,
      { maxConnectionsPerIp: 2, known: { authenticated: true } },
      { handler },
    );
    const known = [];
    for (const [index, path] of ['/login', '/public', '/wrong'].entries()) {
      const from = `127.0.0.${index + 2}`;
      await ask(path, { from });
      await open(from);
      await open(from);
      known.push(!(await open(from)).closed);
    }
    expect(known).toEqual([true, false, false]);
  });
});

test('idleTimeout ends a stalled HTTP/2 upload with 408, and a response that is not read', async () => {
  const handler = (request, response) =>
    request.method === 'POST' ? request.resume() : response.end(Buffer.alloc(2 ** 20));
  const { port, watch, requests } = await guarded(TRANSPORTS['http2 without TLS'], { idleTimeout: '5s' }, { handler });
  const session = http2Session(port);
  let status: number;
  session.request({ ':method': 'POST' }).on('response', (headers) => {
    status = headers[':status'];
  });
  await until(() => requests.length === 1 && pass(1) && status);
  expect(status).toBe(408);
  session
    .request({})
    .on('error', () => {})
    .pause();
  await until(() => pass(1) && watch.stats().open === 0);
});

test('a connection is closed after maxKeepAliveRequests', async () => {
  const { open } = await guarded(TRANSPORTS.http, { maxKeepAliveRequests: 3 });
  const client = await open();
  for (let sent = 1; sent <= 3; sent++) {
    await client.send(HEAD);
    await until(() => client.text.split(' 200 ').length > sent);
  }
  await until(() => client.closed);
  expect(client.text.match(/(?<=Connection: )\S+/g)).toEqual(['keep-alive', 'keep-alive', 'close']);
});
