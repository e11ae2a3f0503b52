// Shedding on real servers. The simulation in test/engine/shed covers the controller's judgement.
import { createServer } from 'node:http';
import { describe, expect, test, vi } from 'vitest';
import { protect } from '../../bindings/fetch/index.js';
import { guard } from '../../bindings/node/index.js';
import { createLimiter } from '../../engine/index.js';
import { CapacityController, portsOf } from '../../engine/ports.js';
import { T0 } from '../support/fuzz.js';
import { HOSTS } from '../support/hosts.js';
import { begin, deferred, get, listen, until } from '../support/sockets.js';

describe.each(Object.entries(HOSTS))('%s', (_name, host) => {
  test('a shed request gets 503 with Retry-After, and is no strike', async () => {
    vi.useFakeTimers({ toFake: ['Date'], now: T0 });
    const limiter = createLimiter({
      shed: { capacity: 1 },
      bans: [{ on: ['5xx'], after: 1, within: '1m', for: '1m' }],
    });
    const port = await listen(
      await host.create({ limiter, options: {}, app: async () => ({ status: 200, body: 'ok' }) }),
    );
    const ask = () => get(port, '/api/a', host.transport);
    expect((await ask()).status).toBe(200);
    for (const { status, headers } of [await ask(), await ask()])
      expect([status, headers['retry-after'], headers.ratelimit]).toEqual([503, '5', undefined]);
    vi.setSystemTime(T0 + 5000);
    expect([(await ask()).status, limiter.bans()]).toEqual([200, []]);
  });

  test('shed: true times a response to its headers, also if its client has left', async () => {
    const [answer, warn] = [vi.spyOn(CapacityController.prototype, 'answer'), vi.spyOn(console, 'warn')];
    const [limiter, streamed, held, seen] = [createLimiter({ shed: true }), deferred(), deferred(), []];
    async function* stream() {
      yield 'first';
      await streamed.promise;
    }
    async function app(path) {
      seen.push(path);
      if (path.endsWith('hold')) await held.promise;
      return { status: 200, body: path.endsWith('stream') ? stream() : 'ok' };
    }
    const port = await listen(await host.create({ limiter, options: {}, app }));
    const streaming = begin(port, '/api/stream', host.transport);
    await until(() => answer.mock.calls.length === 1);
    streamed.resolve();
    await streaming.done;

    const leaving = begin(port, '/api/hold', host.transport);
    await until(() => seen.length === 2);
    leaving.abort();
    await until(() => portsOf(limiter).http.inFlight === 0);
    expect(answer).toHaveBeenCalledTimes(1);
    held.resolve();
    if (!host.hasStreamsOnly) await until(() => answer.mock.calls.length === 2);
    expect(warn).not.toHaveBeenCalled();
  });
});

test("shed: true leaves a Request's signal unread, at which Deno prints a notice, and weighs by a rule's costs", async () => {
  const answer = vi.spyOn(CapacityController.prototype, 'answer');
  const limiter = createLimiter({ shed: true, limit: 100, window: '1m', costs: [{ paths: ['/export'], cost: 7 }] });
  const request = new Request('http://localhost/export');
  const signal = vi.spyOn(request, 'signal', 'get');
  const remoteAddr = { hostname: '192.0.2.1', port: 4000 };
  const response = await protect(() => new Response('ok'), limiter)(request, { remoteAddr });
  expect([response.status, signal.mock.calls.length]).toEqual([200, 0]);
  expect(answer.mock.calls.map(([{ cost }]) => cost)).toEqual([7]);
});

test('a client that the limiter or a guard marks is known to both', async () => {
  vi.useFakeTimers({ toFake: ['Date'], now: T0 });
  const limiter = createLimiter({ shed: { capacity: 100 } });
  const waiting = [];
  const server = createServer(
    (_request, response) => waiting.push(response) === 2 && waiting.map((each) => each.end()),
  );
  const watch = guard(server, limiter, { maxConnectionsPerIp: 1 });
  const port = await listen(server);
  limiter.markKnown('127.0.0.2');
  const both = await Promise.all([1, 2].map(() => get(port, '/', { from: '127.0.0.2' })));
  expect(both.map(({ status }) => status)).toEqual([200, 200]);

  watch.markKnown('192.0.2.1');
  for (let n = 0; n < 1000; n++) limiter.decide(`10.${n % 250}.${n >> 8}.1`);
  expect(['192.0.2.1', '192.0.2.2'].map((client) => limiter.decide(client).allowed)).toEqual([true, false]);
});
