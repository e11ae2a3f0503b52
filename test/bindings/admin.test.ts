import http from 'node:http';
import { createAdaptorServer } from '@hono/node-server';
import express from 'express';
import { describe, expect, test, vi } from 'vitest';
import { admin } from '../../bindings/admin/index.js';
import { guard } from '../../bindings/node/index.js';
import { createLimiter } from '../../engine/index.js';
import { get, listen } from '../support/sockets.js';

const token = 'sixteen-or-more-characters';
const IP = '192.0.2.1';
const RULE = { limit: 2, window: '1h', algorithm: 'first-hit' };

test.each([undefined, {}, { token: '' }, { token: 'short-secret' }, { token: 12_345_678_901_234_560 }])(
  'cannot be made with %o',
  (options) => {
    expect(() => admin(createLimiter(RULE), options)).toThrow(/^slotgate: token is (missing|not usable); /);
  },
);

describe.each([
  ['node:http', ({ node }) => http.createServer(node)],
  [
    'Express with a body parser',
    ({ node }) =>
      http.createServer(
        express().use(
          '/admin',
          express.json({ limit: '20mb', type: (request) => request.headers['content-length'] < 1000 }),
          node,
        ),
      ),
  ],
  ['fetch', ({ fetch }) => createAdaptorServer({ fetch, overrideGlobalObjects: false })],
])('%s', (_name, serve) => {
  async function start() {
    const onEvent = vi.fn();
    const limiter = createLimiter({ ...RULE, onEvent });
    const port = await listen(serve(admin(limiter, { token, guard: guard(http.createServer(), limiter) })));
    const call = async (method, route, body?, authorization = `Bearer ${token}`) => {
      const response = await get(port, `/admin/${route}`, {
        method,
        headers: { authorization },
        body: body && JSON.stringify(body),
      });
      return {
        ...response,
        json: response.headers['content-type'] === 'application/json' && JSON.parse(response.body),
      };
    };
    return { limiter, call, onEvent };
  }

  test('tells and changes nothing without the token', async () => {
    const { call, limiter } = await start();
    for (const guess of ['', token, 'Bearer ', `Bearer ${token.slice(0, -1)}`, `Bearer ${token}${token}`]) {
      expect([
        (await call('POST', 'bans', { ip: IP, for: '1h' }, guess)).status,
        (await call('GET', 'nothing', undefined, guess)).status,
      ]).toEqual([401, 401]);
    }
    expect(limiter.bans()).toEqual([]);
  });

  test('reports statistics, metrics and clients, and resets one', async () => {
    const { call, limiter } = await start();
    for (const client of [IP, IP, IP, '\u009b<b>']) limiter.decide(client);
    expect((await call('GET', 'stats')).json).toMatchObject({ allowed: 3, refused: 1, connections: { open: 0 } });
    expect((await call('GET', 'metrics')).body).toMatch(/outcome="refused"} 1\n[\s\S]*slotgate_connections_open 0/);
    expect((await call('GET', 'heaviest?top=1')).json).toMatchObject([{ client: IP, count: 3 }]);
    expect((await call('GET', 'heaviest')).body).toContain('\\u009b');
    expect((await call('GET', `client?ip=${IP}`)).json.rules[0].blocked).toBe(true);
    await call('DELETE', `client?ip=${IP}`);
    expect(limiter.decide(IP).count).toBe(1);
  });

  test('finds and resets a key without an address', async () => {
    const { call, limiter } = await start();
    limiter.configure({ ...RULE, by: 'key' });
    limiter.decide(IP, '/', undefined, { key: 'ada' });
    expect((await call('GET', 'client?key=ada')).json.rules[0].count).toBe(1);
    expect((await call('DELETE', 'client?key=ada')).json.rules[0].count).toBe(0);
  });

  test('bans, lists and unbans', async () => {
    const { call, limiter } = await start();
    await call('POST', 'bans', { ip: '2001:db8::1', for: '1h' });
    expect((await call('GET', 'bans?format=plain')).body).toBe('2001:db8::/56\n');
    expect((await call('DELETE', 'bans?ip=2001:db8::/56')).json).toEqual({ lifted: true });
    expect(limiter.bans()).toEqual([]);
  });

  test('changes options, keeping counts and the hook; bad ones change nothing', async () => {
    const { call, limiter, onEvent } = await start();
    limiter.decide(IP);
    expect(await call('PUT', 'options', { ...RULE, limit: -1 })).toMatchObject({
      status: 400,
      json: { error: expect.stringContaining('limit is -1') },
    });
    const { json: current } = await call('GET', 'options');
    expect(current).toEqual({ version: 1, ...RULE });
    expect((await call('PUT', 'options', { ...current, limit: 1 })).status).toBe(200);
    expect(limiter.decide(IP)).toMatchObject({ allowed: false, count: 2 });
    expect(onEvent).toHaveBeenCalledWith(expect.objectContaining({ type: 'block' }));
  });

  test('names what is wrong with a request', async () => {
    const { call } = await start();
    const responses = [
      await call('GET', 'constructor'),
      await call('POST', 'stats'),
      await call('GET', 'client'),
      await call('POST', 'bans', { ip: IP }),
      await call('PUT', 'options', { deny: ['x'.repeat(2 ** 23)] }),
    ];
    expect(responses.map(({ status }) => status)).toEqual([404, 405, 400, 400, 413]);
  });
});
