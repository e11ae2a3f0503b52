import http from 'node:http';
import express from 'express';
import Fastify from 'fastify';
import { describe, expect, test, vi } from 'vitest';
import { guard, middleware } from '../../bindings/node/index.js';
import { createLimiter } from '../../engine/index.js';
import { guarded, HEAD, TRANSPORTS, useGuardClock } from '../support/guarded.js';
import { get, http2Session, listen, until } from '../support/sockets.js';

useGuardClock();

/** Which of these addresses get a connection, one after the other. They keep it. */
async function admitted(open, ...hosts) {
  const results = [];
  for (const host of hosts) results.push(!(await open(`127.0.0.${host}`)).closed);
  return results;
}

describe.each(Object.entries(TRANSPORTS))('%s', (_name, transport) => {
  test('caps all connections, and takes one again when another closes', async () => {
    const { open, watch, events } = await guarded(transport, { maxConnections: 2 });
    const first = await open();
    expect(await admitted(open, 2, 3)).toEqual([true, false]);
    first.socket.destroy();
    await until(() => watch.stats().open === 1);
    expect(await admitted(open, 3)).toEqual([true]);
    expect(watch.stats()).toMatchObject({ accepted: 3, refused: { full: 1 } });
    expect(events).not.toContain('connection:too-many');
  });

  test('caps each address, and bans the one that keeps trying', async () => {
    const limiterOptions = { bans: [{ on: ['connection:too-many'], after: 2, within: '1m', for: '1h' }] };
    const { open, watch } = await guarded(transport, { maxConnectionsPerIp: 2 }, { limiterOptions });
    expect(await admitted(open, 2, 2, 2, 3, 2, 2)).toEqual([true, true, false, true, false, false]);
    expect(watch.stats().refused).toMatchObject({ perAddress: 2, banned: 1 });
  });

  test('denied and banned clients never reach the server’s own listeners', async () => {
    const { open, limiter, server } = await guarded(transport, {}, { limiterOptions: { deny: ['127.0.0.2'] } });
    const seen = [];
    server.prependListener('connection', (socket) => seen.push(socket.remoteAddress));
    limiter.ban('127.0.0.3', '1h');
    expect(await admitted(open, 2, 3, 4)).toEqual([false, false, true]);
    expect(seen).toEqual(['127.0.0.4']);
  });

  test('a response field makes its client known, and is not sent', async () => {
    const answers = {
      '/set': (response) => response.setHeader('X-Known', 'yes'),
      '/object': (response) => response.writeHead(200, { 'X-KNOWN': 'yes', 'X-Other': ['a', 'b'] }),
      '/list': (response) => response.writeHead(200, ['X-Known', 'yes', 'X-Other', 'a, b']),
      '/wrong': (response) => response.setHeader('X-Known', 'no'),
    };
    const handler = (request, response) => {
      answers[request.url](response);
      response.end();
    };
    const { ask, open } = await guarded(
      transport,
      { maxConnectionsPerIp: 1, known: { header: 'X-Known', value: /^yes$/ } },
      { handler },
    );
    for (const [index, path] of Object.keys(answers).entries()) {
      const { status, headers } = await ask(path, { from: `127.0.0.${index + 2}` });
      expect([status, headers['x-known'], headers['x-other']]).toEqual([
        200,
        undefined,
        index % 3 ? 'a, b' : undefined,
      ]);
      expect((await admitted(open, index + 2, index + 2))[1]).toBe(path !== '/wrong');
    }
  });
});

describe('over plain HTTP', () => {
  const start = (options, rest?) => guarded(TRANSPORTS.http, options, rest);

  test('the cap per address can wait until the server is busy', async () => {
    const { open } = await start({ maxConnections: 10, maxConnectionsPerIp: { max: 1, busy: '40%' } });
    expect(await admitted(open, 2, 2, 2, 2, 3)).toEqual([true, true, true, false, true]);
  });

  test('proxies, allowed and known clients are exempt from it', async () => {
    const { open, watch, limiter } = await start(
      { maxConnectionsPerIp: 1, trustProxy: ['127.0.0.2'] },
      { limiterOptions: { allow: ['127.0.0.3'] } },
    );
    limiter.ban('127.0.0.2', '1h');
    expect([watch.markKnown('::ffff:127.0.0.4'), watch.markKnown(undefined)]).toEqual([true, false]);
    expect(await admitted(open, 2, 2, 3, 3, 4, 4, 5, 5)).toEqual([...Array(7).fill(true), false]);
  });

  test("a binding's proxies are the guard's, unless it names its own", async () => {
    for (const [own, expected] of [
      [{}, [true, true, true, false]],
      [{ trustProxy: false }, [true, false, true, false]],
    ]) {
      const { open, limiter } = await start({ maxConnectionsPerIp: 1, ...own });
      middleware(limiter, { trustProxy: ['127.0.0.2'] });
      expect(await admitted(open, 2, 2, 3, 3)).toEqual(expected);
    }
  });

  test('known clients can be held to it', async () => {
    const { open, watch } = await start({ maxConnectionsPerIp: { max: 1, exemptKnown: false } });
    watch.markKnown('127.0.0.2');
    expect(await admitted(open, 2, 2)).toEqual([true, false]);
  });

  test('keep-alive goes off above its share, and for a client banned since it connected', async () => {
    const { open, limiter, watch } = await start({ maxConnections: 10, keepAliveUpTo: '20%' });
    const connectionField = async (client) => {
      client.text = '';
      await client.send(HEAD);
      await until(() => client.text.endsWith('ok') || client.closed);
      return /Connection: (\S+)/.exec(client.text)[1];
    };
    const [first, second] = [await open(), await open()];
    expect(await connectionField(first)).toBe('keep-alive');
    expect(await connectionField(await open())).toBe('close');
    await until(() => watch.stats().open === 2);
    limiter.ban('127.0.0.1', '1h');
    expect(await connectionField(second)).toBe('close');
  });

  test('when places run short, offenders go first, then strangers, and known clients stay', async () => {
    const { open, watch, limiter } = await start(
      { maxConnections: 14, prefer: { from: 2 } },
      { limiterOptions: { limit: 0, window: '1h' } },
    );
    limiter.decide('127.0.0.66');
    watch.markKnown('127.0.0.99');
    await admitted(open, ...Array(7).fill(2));
    expect(await admitted(open, 66, 66, 3, 3, 3)).toEqual([true, false, true, true, false]);
    expect(await admitted(open, 99, 99, 99, 99, 99)).toEqual([true, true, true, true, false]);
  });

  test('a client with an unusual mix of content goes before a normal one', async () => {
    const handler = (request, response) => response.setHeader('Content-Type', request.url.slice(1)).end('ok');
    const contentTypes = { html: 1, cssAndJs: 0, images: 1, other: 0, notModified: 0 };
    const { open, ask, watch } = await start({ maxConnections: 12, prefer: { from: 0, contentTypes } }, { handler });
    for (let round = 0; round < 20; round++) {
      await ask('/text/html', { from: '127.0.0.66' });
      await ask(round % 2 ? '/text/html' : '/image/png', { from: '127.0.0.77' });
    }
    await until(() => watch.stats().open === 0);
    await admitted(open, ...Array(6).fill(2));
    expect(await admitted(open, 66, 2, 2, 2, 77, 77, 77)).toEqual([false, true, true, false, true, true, false]);
  });

  test.each([
    [false, [true, false, false, true]],
    [true, [true, false, true, true]],
  ])('when busy, only preferred countries connect (allowUnknown: %s)', async (allowUnknown, expected) => {
    const file = Buffer.from('127.0.0.2,127.0.0.2,CH\n127.0.0.3,127.0.0.3,AQ\n');
    const { open } = await start({ countries: { file, prefer: ['ch'], busy: 2, allowUnknown } });
    expect(await admitted(open, 3, 3, 4, 2)).toEqual(expected);
  });

  test('open connections are the load for busy-only rules', async () => {
    const { open, limiter } = await start({}, { limiterOptions: { limit: 0, window: '1m', busy: 2 } });
    await open();
    expect(limiter.decide('192.0.2.1').allowed).toBe(true);
    await open();
    expect(limiter.decide('192.0.2.1').reason).toBe('load');
  });

  test('a dry run counts and refuses nothing', async () => {
    const { open, ask, watch, events } = await start({
      enforce: false,
      maxConnections: 1,
      maxConnectionsPerIp: 1,
      maxBodyBytes: 1,
    });
    expect(await admitted(open, 2, 2)).toEqual([true, true]);
    expect((await ask('/', { method: 'POST', body: 'ab' })).status).toBe(200);
    expect([watch.stats().refused.perAddress, watch.stats().faults.oversized, events]).toEqual([1, 1, []]);
  });

  test('has one timer while connections are open, and none after', async () => {
    const { open, watch } = await start({ minDataRate: 1 });
    expect(vi.getTimerCount()).toBe(0);
    const clients = [await open(), await open(), await open()];
    expect(vi.getTimerCount()).toBe(1);
    for (const { socket } of clients) socket.destroy();
    await until(() => watch.stats().open === 0);
    expect(vi.getTimerCount()).toBe(0);
  });

  test('closing the guard gives the server back', async () => {
    const { open, watch } = await start({ maxConnections: 1, maxConnectionsPerIp: 1 });
    await open();
    watch.close();
    expect([await admitted(open, 1, 1), vi.getTimerCount()]).toEqual([[true, true], 0]);
  });
});

test('above its share an HTTP/2 connection gets its answer and is then closed', async () => {
  const { port, ask, watch } = await guarded(TRANSPORTS['http2 without TLS'], { keepAliveUpTo: 0 });
  expect(await ask('/', { session: http2Session(port) })).toMatchObject({ status: 200, body: 'ok' });
  await until(() => watch.stats().open === 0);
});

test('guards Express and Fastify servers', async () => {
  const fastify = Fastify().post('/', async () => 'ok');
  await fastify.ready();
  for (const server of [
    http.createServer(express().post('/', (_request, response) => response.end())),
    fastify.server,
  ]) {
    guard(server, createLimiter({ rules: [] }), { maxBodyBytes: 2 });
    const port = await listen(server);
    const post = async (body) =>
      (await get(port, '/', { method: 'POST', body, headers: { 'content-type': 'text/plain' } })).status;
    expect([await post('ab'), await post('abc')]).toEqual([200, 413]);
  }
});

test.each([
  [{ keepAliveUpTo: '80%' }, /keepAliveUpTo is "80%"; set maxConnections/],
  [{ maxConnections: 10, keepAliveUpTo: 0.8 }, /keepAliveUpTo is 0.8; .*'80%'/],
  [{ minDataRate: { min: 120, max: 1500 } }, /minDataRate.max is 1500; set maxConnections/],
  [{ prefer: true }, /prefer is true; set maxConnections/],
  [{ maxConnectionsPerIP: 1 }, /did you mean 'maxConnectionsPerIp'/],
  [{ bodyLimits: [{ contentTypes: ['json'], maxBytes: 1 }] }, /bodyLimits\[0\].contentTypes\[0\] is "json"/],
  [{ countries: { file: 'no-such.csv', prefer: ['CH'] } }, /cannot read no-such.csv: there is no such file/],
])('refuses the options %o', (options, message) => {
  expect(() => guard(http.createServer(), createLimiter({ rules: [] }), options)).toThrow(message);
});

test('names the mistake of passing an application for a server', () => {
  expect(() => guard(express(), createLimiter({ rules: [] }))).toThrow(/server is a function; .*listen\(\)/);
});
