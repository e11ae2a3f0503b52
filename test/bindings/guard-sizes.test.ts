import http from 'node:http';
import express from 'express';
import { describe, expect, test, vi } from 'vitest';
import { guard, middleware } from '../../bindings/node/index.js';
import { createLimiter } from '../../engine/index.js';
import { guarded, HEAD, TRANSPORTS, useGuardClock } from '../support/guarded.js';
import { get, listen, until } from '../support/sockets.js';

useGuardClock();

describe.each(Object.entries(TRANSPORTS))('%s', (_name, transport) => {
  /** A body whose length is not declared. */
  const undeclared = transport.client.h2 ? {} : { 'transfer-encoding': 'chunked' };

  test('limits the request line and the fields, to the byte', async () => {
    const { ask, events, requests } = await guarded(transport, {
      maxRequestLine: 20,
      maxHeaderFields: 5,
      maxHeaderFieldBytes: 30,
    });
    // Over HTTP/1 the client adds Host and Connection.
    const fields = (count) =>
      Object.fromEntries(Array.from({ length: count - (transport.client.h2 ? 0 : 2) }, (_, at) => [`x-${at}`, '1']));
    const responses = [
      await ask('/234567'),
      await ask('/2345678'),
      await ask('/', { headers: fields(5) }),
      await ask('/', { headers: fields(6) }),
      await ask('/', { headers: { x: 'a'.repeat(27) } }),
      await ask('/', { headers: { x: 'a'.repeat(28) } }),
    ];
    expect(responses.map(({ status }) => status)).toEqual([200, 414, 200, 431, 200, 431]);
    expect([events, requests.length]).toEqual([[414, 431, 431], 3]);
  });

  test.each([
    ['declared', {}],
    ['undeclared', undeclared],
  ])("a tier's paths and except apply to the 413 of a body with %s length", async (_kind, headers) => {
    const tier = { on: [413], after: 1, within: '1m', for: '1m' };
    const bans = [
      { ...tier, name: 'others', except: ['/upload/*'] },
      { ...tier, name: 'uploads', paths: ['/upload/*'], for: '1s' },
    ];
    const started = [];
    const onEvent = ({ type, rule }) => type === 'ban' && started.push(rule);
    const { ask } = await guarded(transport, { maxBodyBytes: 1 }, { limiterOptions: { bans, onEvent } });
    const length = headers === undeclared ? headers : { 'content-length': 2 };
    expect((await ask('/upload/a', { method: 'POST', headers: length, body: 'ab' })).status).toBe(413);
    expect(started).toEqual(['uploads']);
  });

  test('limits the body by path and content type', async () => {
    const bodyLimits = [
      { paths: ['/upload/*'], contentTypes: ['image/*'], maxBytes: 100 },
      { contentTypes: ['application/json'], maxBytes: 5 },
    ];
    const { ask } = await guarded(transport, { maxBodyBytes: 10, bodyLimits });
    for (const [path, type, limit] of [
      ['/', 'text/plain', 10],
      ['/upload/a', 'IMAGE/png', 100],
      ['/upload/a', 'text/plain', 10],
      ['/upload/../login', 'image/png', 10],
      ['/', 'application/json; charset=utf-8', 5],
    ]) {
      for (const size of [limit, limit + 1]) {
        for (const length of [{ 'content-length': size }, undeclared]) {
          const { status } = await ask(path, {
            method: 'POST',
            body: 'a'.repeat(size),
            headers: { 'content-type': type, ...length },
          });
          expect(status, `${size} bytes of ${type} to ${path}`).toBe(size > limit ? 413 : 200);
        }
      }
    }
  });

  test('a large upload still gets its 413, and the application an error instead of a short body', async () => {
    const outcomes = [];
    const handler = async (request, response) => {
      let size = 0;
      try {
        for await (const chunk of request) size += chunk.length;
        outcomes.push('whole');
      } catch {
        outcomes.push(size <= 100_000 ? 'failed' : 'too much');
      }
      response.setHeader('X-Late', '1');
      response.end('late');
    };
    const { ask, events } = await guarded(transport, { maxBodyBytes: 100_000 }, { handler });
    const response = await ask('/', { method: 'POST', body: Buffer.alloc(8 * 2 ** 20), headers: undeclared });
    expect(response).toMatchObject({ status: 413, body: 'Content Too Large' });
    await until(() => vi.advanceTimersByTime(1000) && outcomes.length > 0);
    expect([outcomes, events]).toEqual([['failed'], [413]]);
  });
});

test('nothing is served on a connection after its refusal, and it does not stay', async () => {
  const { open, requests, watch } = await guarded(TRANSPORTS.http, { maxBodyBytes: 1 });
  const [smuggler, stayer] = [await open(), await open()];
  const tooLarge = 'POST / HTTP/1.1\r\nHost: a\r\nContent-Length: 2\r\n\r\n';
  stayer.socket.allowHalfOpen = true;
  await smuggler.send(`${tooLarge}ab${HEAD}`);
  await stayer.send(tooLarge);
  await until(() => smuggler.closed && stayer.text.includes(' 413 '));
  vi.advanceTimersByTime(3000);
  await until(() => watch.stats().open === 0);
  expect([requests, smuggler.text.slice(9, 12)]).toEqual([[], '413']);
});

test('limits the head of an upgrade', async () => {
  const { open, server } = await guarded(TRANSPORTS.http, { maxRequestLine: 20 });
  server.on('upgrade', (_request, socket) => socket.end('upgraded'));
  const client = await open();
  await client.send('GET /a/long/path HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\n\r\n');
  await until(() => client.closed);
  expect(client.text).toMatch(/^HTTP\/1.1 414 /);
});

test('with the middleware and a body parser, a 413 is one strike', async () => {
  const limiter = createLimiter({ bans: [{ on: [413], after: 9, within: '1h', for: '1h' }] });
  const server = http.createServer(
    express().use(middleware(limiter), express.text(), (_request, response) => response.end()),
  );
  const watch = guard(server, limiter, { maxBodyBytes: 2 });
  const headers = { 'content-type': 'text/plain', 'transfer-encoding': 'chunked' };
  expect((await get(await listen(server), '/', { method: 'POST', body: 'abc', headers })).status).toBe(413);
  await until(() => watch.stats().open === 0);
  expect(limiter.inspect('127.0.0.1').strikes[0].count).toBe(1);
});
