import { describe, expect, test, vi } from 'vitest';
import { WebSocketServer } from 'ws';
import { guarded, HEAD, TRANSPORTS, useGuardClock } from '../support/guarded.js';
import { http2Session, rawClient, UPGRADE, until } from '../support/sockets.js';

useGuardClock();

const RATE = { minDataRate: { min: 100, sample: '5s' } };
const UPLOAD = 'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 10000000\r\n\r\n';
/** More than the operating system buffers. */
const DOWNLOAD = Buffer.alloc(32 * 2 ** 20);
const pass = (seconds) => vi.advanceTimersByTime(seconds * 1000);

async function trickle(client, bytesPerSecond, seconds) {
  for (let second = 0; second < seconds && !client.closed; second++) {
    await client.send('a'.repeat(bytesPerSecond));
    pass(1);
  }
}

describe.each([['http'], ['https']])('%s', (name) => {
  const start = (options = RATE, rest?) => guarded(TRANSPORTS[name], options, rest);

  test.each([
    ['headers', 'GET / HTTP/1.1\r\nX-Slow: '],
    ['headers after a first request', `${HEAD}GET / HTTP/1.1\r\nX-Slow: `],
    ['a body', UPLOAD],
  ])('cuts slow %s, and spares them at the rate', async (_part, opening) => {
    const { open, events, watch } = await start();
    const client = await open();
    await client.send(opening);
    await trickle(client, 100, 21);
    expect(watch.stats().faults.slow).toBe(0);
    await trickle(client, 60, 11);
    await until(() => client.closed);
    expect(events).toEqual(['connection:slow']);
  });

  test('cuts a client that does not read its response', async () => {
    const { open, events, watch, requests } = await start(RATE, {
      handler: (_request, response) => response.end(DOWNLOAD),
    });
    const client = await open();
    client.socket.pause();
    await client.send(HEAD);
    await until(() => requests.length === 1);
    pass(15);
    expect(events).toEqual([]);
    await until(() => pass(5) && watch.stats().open === 0);
    expect(events).toEqual(['connection:slow']);
  });

  test('spares a client that reads a long response in steps', async () => {
    const { open, events } = await start(RATE, { handler: (_request, response) => response.end(DOWNLOAD) });
    const client = await open();
    let received = 0;
    client.socket.removeAllListeners('data').on('data', (data) => {
      if (Math.floor((received + data.length) / 2 ** 21) > Math.floor(received / 2 ** 21)) pass(4);
      received += data.length;
    });
    await client.send(HEAD);
    await until(() => received > DOWNLOAD.length || client.closed);
    expect([client.closed, events]).toEqual([false, []]);
  });

  test.each([
    ['a slow handler or long poll', HEAD, () => {}],
    ['an upload that the application has not read yet', `${UPLOAD}some`, () => {}],
    [
      'an upload that the application has paused',
      `${UPLOAD}some`,
      (request) => request.once('data', () => request.pause()),
    ],
    ['an idle keep-alive', HEAD, (_request, response) => response.end()],
    [
      'an idle keep-alive after an unread body',
      'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\nab',
      (_request, response) => response.end(),
    ],
    [
      'server-sent events',
      HEAD,
      (_request, response) => response.writeHead(200, { 'Content-Type': 'text/event-stream' }).write(': hello\n\n'),
    ],
  ])('never cuts %s', async (_case, request, handler) => {
    const { open, watch, events } = await start(RATE, { handler });
    await (await open()).send(request);
    for (let minute = 0; minute < 5; minute++) await until(() => pass(60));
    expect([watch.stats().open, events]).toEqual([1, []]);
  });

  test('never cuts a WebSocket', async () => {
    const { open, server, watch, events } = await start();
    new WebSocketServer({ server });
    const client = await open();
    await client.send(UPGRADE);
    await until(() => client.text.includes(' 101 '));
    await client.send('\x81');
    pass(300);
    expect([watch.stats().open, events]).toEqual([1, []]);
  });

  test('tells the bans of empty and broken connections, and not of complete ones', async () => {
    const { open, events, watch } = await start(RATE, {
      handler: (request, response) => request.url === '/' && response.end(),
    });
    for (const sent of [HEAD, '', 'GET / HT', HEAD.replace('/', '/wait')]) {
      const client = await open();
      await client.send(sent);
      await until(() => sent !== HEAD || client.text);
      client.socket.end();
      await until(() => watch.stats().open === 0);
    }
    await open();
    pass(6);
    expect(events).toEqual(['connection:empty', 'connection:broken', 'connection:broken', 'connection:empty']);
  });

  test.each([
    [400, 'NONSENSE\r\n\r\n'],
    [431, `GET / HTTP/1.1\r\nX-Long: ${'a'.repeat(20_000)}`],
    [408, 'GET / HTTP/1.1\r\n'],
  ])("tells the bans of Node's own %i, which is still sent", async (status, sent) => {
    const serverOptions = status === 408 ? { headersTimeout: 100, connectionsCheckingInterval: 20 } : {};
    const { open, events } = await start({}, { serverOptions });
    const client = await open();
    client.socket.write(sent);
    await until(() => client.closed);
    expect([client.text.slice(9, 12), events]).toEqual([String(status), [status]]);
  });
});

test('cuts a slow TLS handshake', async () => {
  const { port, watch, events, server } = await guarded(TRANSPORTS.https, RATE);
  const accepted = [];
  server.on('connection', (socket) => accepted.push(socket));
  rawClient(port).socket.write('\x16\x03\x01', 'latin1');
  await until(() => accepted[0]?.bytesRead === 3);
  pass(6);
  await until(() => watch.stats().open === 0);
  expect(events).toEqual(['connection:slow']);
});

test('the required rate rises with the load', async () => {
  const { open, events } = await guarded(TRANSPORTS.http, {
    maxConnections: 4,
    minDataRate: { min: 100, max: 500, busy: 2 },
    trustProxy: '127.0.0.2',
  });
  const client = await open();
  await client.send(UPLOAD);
  await trickle(client, 1, 11);
  await open('127.0.0.2');
  await trickle(client, 200, 10);
  expect(events).toEqual([]);
  await open('127.0.0.2');
  await trickle(client, 200, 5);
  expect(events).toEqual(['connection:slow']);
});

test.each([
  ['a known client', {}, true],
  ['a known client that is not exempt', { exemptKnown: false }, false],
  ['an excepted path', { exemptKnown: false, except: ['/'] }, true],
])('a slow upload from %s', async (_who, options, spared) => {
  const { open, watch } = await guarded(TRANSPORTS.http, { minDataRate: { min: 100, ...options } });
  watch.markKnown('127.0.0.1');
  await (await open()).send(UPLOAD);
  pass(60);
  expect(watch.stats().faults.slow).toBe(spared ? 0 : 1);
});

test("a proxy's slow upload is cut, but the proxy earns no strike", async () => {
  const { open, events } = await guarded(TRANSPORTS.http, { ...RATE, trustProxy: 'loopback' });
  const client = await open();
  await client.send(UPLOAD);
  pass(6);
  await until(() => client.closed);
  expect(events).toEqual([]);
});

describe.each([['http2'], ['http2 without TLS']])('%s', (name) => {
  async function start(handler) {
    const started = await guarded(TRANSPORTS[name], RATE, { handler });
    const session = http2Session(started.port, TRANSPORTS[name].client);
    const request = async (headers) => {
      const before = started.requests.length;
      const stream = session.request(headers).on('error', () => {});
      await until(() => started.requests.length > before);
      return stream;
    };
    return { ...started, session, request };
  }

  test('cuts a stream with a slow body, and leaves its neighbour', async () => {
    const { request, events, watch } = await start((incoming) => incoming.resume());
    const [poll, upload] = [await request({ ':path': '/poll' }), await request({ ':method': 'POST' })];
    await until(() => pass(1) && upload.destroyed);
    expect([poll.destroyed, watch.stats().open, events]).toEqual([false, 1, ['connection:slow']]);
  });

  test('cuts a client that gives its response no window', async () => {
    const { request, events, watch } = await start((_incoming, response) => response.end(DOWNLOAD));
    (await request({})).pause();
    await until(() => pass(1) && watch.stats().open === 0);
    expect(events).toEqual(['connection:slow']);
  });

  test('cuts a connection that opens no stream', async () => {
    const { events, watch, sockets } = await start(() => {});
    await until(() => sockets.length === 1);
    await until(() => pass(1) && watch.stats().open === 0);
    expect(events).toEqual(['connection:empty']);
  });

  test('never cuts a long poll, events, an unread upload or an idle connection', async () => {
    const handler = ({ url }, response) =>
      url === '/events' ? response.write('hello') : url === '/done' && response.end();
    const { request, events, watch, session } = await start(handler);
    const idle = async () => {
      for (let minute = 0; minute < 5; minute++) await new Promise((resolve) => session.ping(() => resolve(pass(60))));
    };
    (await request({ ':path': '/done' })).resume();
    await idle();
    const streams = [
      await request({ ':path': '/poll' }),
      await request({ ':path': '/events' }),
      await request({ ':method': 'POST' }),
    ];
    await idle();
    expect([streams.some(({ destroyed }) => destroyed), watch.stats().open, events]).toEqual([false, 1, []]);
  });
});
