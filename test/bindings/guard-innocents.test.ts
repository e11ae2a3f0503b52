// Ordinary clients and handlers that the guard must not mistake for an attack, or fail on.
import dns from 'node:dns';
import Fastify from 'fastify';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { guard } from '../../bindings/node/index.js';
import { createLimiter } from '../../engine/index.js';
import { guarded, TRANSPORTS, useGuardClock } from '../support/guarded.js';
import { http2Session, until } from '../support/sockets.js';

useGuardClock();

const RATE = { minDataRate: { min: 100, sample: '5s' } };
const pass = (seconds) => vi.advanceTimersByTime(seconds * 1000);

describe.each([['http'], ['https']])('%s', (name) => {
  test("a connection that is never used is empty when Node's time-out ends it", async () => {
    const serverOptions = { headersTimeout: 100, connectionsCheckingInterval: 20 };
    const { open, events, watch } = await guarded(TRANSPORTS[name], {}, { serverOptions });
    const client = await open();
    await until(() => client.closed);
    expect([events, watch.stats().faults.slow]).toEqual([['connection:empty'], 0]);
  });

  test.each([['\r\n'], ['\n'], ['\r\n\r\n']])('a late %j after a POST is no slow request', async (stray) => {
    const { open, events, sockets } = await guarded(TRANSPORTS[name], { ...RATE, idleTimeout: '5s' });
    const client = await open();
    await client.send('POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\nab');
    await until(() => client.text.endsWith('ok'));
    await client.send(stray);
    pass(60);
    expect([sockets[0].destroyed, events]).toEqual([false, []]);
  });

  test('endless empty lines do not keep a connection', async () => {
    const { open, events } = await guarded(TRANSPORTS[name], RATE);
    const client = await open();
    await client.send('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
    await until(() => client.text.endsWith('ok'));
    for (let line = 0; line < 10 && events.length === 0; line++) {
      await client.send('\r\n');
      pass(2);
    }
    expect(events).toEqual(['connection:slow']);
  });
});

describe.each([['http2'], ['http2 without TLS']])('%s', (name) => {
  const transport = TRANSPORTS[name];

  // After a stall of the event loop, the application's timer and the guard's fire in the same turn.
  test('events that are written just before each tick are no slow response', async () => {
    const responses = [];
    const handler = (_request, response) => responses.push(response);
    const { port, events, watch } = await guarded(transport, { minDataRate: 1000 }, { handler });
    const session = http2Session(port, transport.client);
    let received = 0;
    for (let stream = 0; stream < 4; stream++)
      session
        .request({})
        .on('error', () => {})
        .on('data', () => received++);
    await until(() => responses.length === 4);
    for (let second = 1; second <= 40 && events.length === 0; second++) {
      for (const response of responses) response.write('data: 1\n\n');
      pass(1);
      await until(() => received === 4 * second || events.length > 0);
    }
    expect([events, watch.stats().open]).toEqual([[], 1]);
  });

  test('a reader that opens its window a little each tick is still slow', async () => {
    const handler = (_request, response) => response.end(Buffer.alloc(2 ** 22));
    const options = { minDataRate: { min: 1_000_000, sample: '5s' } };
    const { port, events, watch } = await guarded(transport, options, { handler });
    const stream = http2Session(port, transport.client).request({});
    stream.on('error', () => {}).pause();
    await until(() => stream.readableLength > 0);
    await until(() => {
      stream.read(10_000);
      return pass(1) && watch.stats().open === 0;
    });
    expect(events).toEqual(['connection:slow']);
  });

  test('the pieces of a cookie header are one header, of their whole size', async () => {
    const { ask } = await guarded(transport, { maxHeaderFields: 30, maxHeaderFieldBytes: 206 });
    const withCookies = async (count) => (await ask('/', { headers: { cookie: Array(count).fill('a=b') } })).status;
    expect([await withCookies(40), await withCookies(41)]).toEqual([200, 431]);
  });

  test('a HEAD request gets its 414 or 431', async () => {
    const { ask } = await guarded(transport, { maxRequestLine: 20, maxHeaderFieldBytes: 10 });
    const long = await ask('/a/long/path', { method: 'HEAD' });
    const large = await ask('/', { method: 'HEAD', headers: { x: 'a'.repeat(20) } });
    expect([long.status, large.status]).toEqual([414, 431]);
  });
});

describe.each(Object.entries(TRANSPORTS))('%s', (_name, transport) => {
  const fail = () => {
    throw new Error('from the handler');
  };
  test.each([
    [
      'a status message that cannot be sent',
      (response) => response.stream ?? Object.assign(response, { statusMessage: 'a\nb €' }),
    ],
    ['a trailer without a chunked body', (response) => response.setHeader('Trailer', 'X-Sum')],
    ['a hook on the head that throws', (response) => (response.writeHead = fail)],
    [
      'a hook on the stream that throws',
      (response) => ((response.stream ?? response)[response.stream ? 'respond' : 'end'] = fail),
    ],
  ])('%s does not make the 413 throw', async (_what, prepare) => {
    const handler = (request, response) => {
      if (request.method === 'GET') response.end();
      else prepare(response);
      request.on('error', () => {}).resume();
    };
    const { ask, events } = await guarded(transport, { maxBodyBytes: 10 }, { handler });
    const headers = transport.client.h2 ? {} : { 'transfer-encoding': 'chunked' };
    const { status } = await ask('/', { method: 'POST', body: 'a'.repeat(11), headers });
    expect([status, events, (await ask()).status]).toEqual([413, [413], 200]);
    pass(3);
  });
});

test("Fastify's second server on localhost is guarded, under the same caps", async () => {
  // Not every machine has ::1, so here localhost has two IPv4 addresses.
  const { lookup } = dns;
  const addresses = ['127.0.0.1', '127.0.0.9'].map((address) => ({ address, family: 4 }));
  vi.spyOn(dns, 'lookup').mockImplementation((host, options, callback) => {
    if (host !== 'localhost') return lookup(host, options, callback);
    if (options.all) callback(null, addresses);
    else (callback ?? options)(null, '127.0.0.1', 4);
  });
  const app = Fastify().post('/', async () => 'ok');
  const watch = guard(app.server, createLimiter({ rules: [] }), { maxBodyBytes: 2 });
  onTestFinished(() => app.close());
  await app.listen({ port: 0 });
  const { port } = app.server.address();
  const post = async (host, body) => (await fetch(`http://${host}:${port}/`, { method: 'POST', body })).status;
  const statuses = [await post('127.0.0.9', 'abc'), await post('127.0.0.9', 'ab'), await post('127.0.0.1', 'abc')];
  expect([statuses, watch.stats().accepted]).toEqual([[413, 200, 413], 3]);
});

test('the header that makes a client known is not sent with a refusal either', async () => {
  const handler = (request, response) => {
    response.setHeader('X-Known', 'yes');
    request.on('error', () => {}).resume();
  };
  const { ask } = await guarded(TRANSPORTS.http, { maxBodyBytes: 1, known: { header: 'X-Known' } }, { handler });
  const { status, headers } = await ask('/', {
    method: 'POST',
    body: 'ab',
    headers: { 'transfer-encoding': 'chunked' },
  });
  expect([status, headers['x-known']]).toEqual([413, undefined]);
});
