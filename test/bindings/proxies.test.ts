import fc from 'fast-check';
import { expect, test } from 'vitest';
import { protect } from '../../bindings/fetch/index.js';
import { HttpLimiter } from '../../bindings/http/http-limiter.js';
import { createLimiter } from '../../engine/index.js';
import { parseAddress } from '../../engine/kernel/addresses.js';
import { more } from '../support/fuzz.js';

const PROXY = '10.0.0.1';

function resolver(options) {
  const http = new HttpLimiter(createLimiter({ rules: [] }), options);
  const name = options.proxyHeader?.toLowerCase() ?? 'x-forwarded-for';
  return (value, peer = PROXY) => http.open({ peer, header: (wanted) => (wanted === name ? value : undefined) }).client;
}

test.each([
  [{ trustProxy: '10.0.0.0/8' }, '198.51.100.1, 203.0.113.7, 10.0.0.2', '203.0.113.7'],
  [{ trustProxy: 'private' }, '10.0.0.3,10.0.0.2', '10.0.0.3'],
  [{ trustProxy: 'loopback' }, '203.0.113.7', PROXY],
  [{ trustProxy: [PROXY] }, undefined, PROXY],
  [{ trustProxy: [PROXY] }, '203.0.113.7:4711', '203.0.113.7'],
  [{ trustProxy: [PROXY] }, '::ffff:203.0.113.7:4711', '::ffff:203.0.113.7'],
  [{ trustProxy: [PROXY] }, '[2001:db8::1]', '2001:db8::1'],
  [{ trustProxy: [PROXY] }, 'fe80::1%eth0.5:1', 'fe80::1%eth0.5:1'],
  [{ trustProxy: [PROXY] }, '203.0.113.7, unknown', PROXY],
  [{ trustProxy: [PROXY] }, '203.0.113.7, ,', '203.0.113.7'],
  [{ trustProxy: 1 }, '198.51.100.1, 203.0.113.7', '203.0.113.7'],
  [{ trustProxy: 2 }, '192.0.2.9, 198.51.100.1, 203.0.113.7', '198.51.100.1'],
  [{ trustProxy: 3 }, '203.0.113.7', '203.0.113.7'],
  [{ trustProxy: 0 }, '203.0.113.7', PROXY],
  [{ trustProxy: 1, proxyHeader: 'CF-Connecting-IP' }, '2001:db8::1', '2001:db8::1'],
  [
    { trustProxy: 1, proxyHeader: 'forwarded' },
    'for=198.51.100.1, proto=https;For="[2001:db8::1]:4711"',
    '2001:db8::1',
  ],
  [{ trustProxy: 1, proxyHeader: 'forwarded' }, 'for="203.0.113.7:_p1"', '203.0.113.7'],
  [{ trustProxy: 1, proxyHeader: 'forwarded' }, 'for=203.0.113.7;host="a\\";for=198.51.100.1,b\\\\"', '203.0.113.7'],
  [{ trustProxy: 1, proxyHeader: 'forwarded' }, 'for=203.0.113.7;for=198.51.100.1', PROXY],
  [{ trustProxy: 1, proxyHeader: 'forwarded' }, 'for=198.51.100.1, for=_hidden', PROXY],
  [{ trustProxy: 1, proxyHeader: 'forwarded' }, 'for=198.51.100.1, by=10.0.0.1', PROXY],
])('with %o, %s is from %s', (options, header, client) => {
  expect(resolver(options)(header)).toBe(client);
});

test('a mapped peer is the same proxy', () => {
  expect(resolver({ trustProxy: [PROXY] })('203.0.113.7', `::ffff:${PROXY}`)).toBe('203.0.113.7');
});

test("a forwarded port tells connections apart, but does not renew a key that is built from the client's address", async () => {
  const statuses = async (rule) => {
    const handle = protect(() => new Response(), createLimiter({ ...rule, limit: 1, window: '1d', algorithm: 'log' }), {
      trustProxy: 1,
      address: () => PROXY,
      key: (_request, { client }) => `${client} ada`,
    });
    const found = [];
    for (const port of [4711, 4712, 4711]) {
      const headers = { 'x-forwarded-for': `203.0.113.7:${port}` };
      found.push((await handle(new Request('http://localhost/', { headers }))).status);
    }
    return found;
  };
  expect(await statuses({ by: 'key' })).toEqual([200, 429, 429]);
  expect(await statuses({ by: 'connection' })).toEqual([200, 200, 429]);
});

const hostile = fc
  .array(fc.constantFrom('"', '\\', ',', ';', ' ', 'for=', '198.51.100.1', PROXY, '[', ']', ':', '\u00ff'))
  .map((parts) => parts.join(''));

test.each([[[PROXY, '10.0.0.2']], [2]])(
  'behind the proxies %o, nothing that a caller sends changes who it is',
  (trustProxy) => {
    const [plain, standard] = [resolver({ trustProxy }), resolver({ trustProxy, proxyHeader: 'forwarded' })];
    fc.assert(
      fc.property(hostile, hostile, (sent, host) => {
        expect(plain(`${sent}, 203.0.113.7, 10.0.0.2`)).toBe('203.0.113.7');
        expect(standard(`${sent}, for=203.0.113.7;host="${host.replace(/["\\]/g, '\\$&')}", for=10.0.0.2`)).toBe(
          '203.0.113.7',
        );
      }),
      more(10),
    );
  },
);

test('whatever a proxy passes on, the client is an address', () => {
  const resolvers = [resolver({ trustProxy: 1 }), resolver({ trustProxy: 'private', proxyHeader: 'forwarded' })];
  fc.assert(
    fc.property(hostile, (sent) => resolvers.every((resolve) => parseAddress(resolve(sent)) !== undefined)),
    more(10),
  );
});

test.each([
  [{}, { 'x-real-ip': '203.0.113.7' }, /x-real-ip, which is ignored.*set trustProxy/],
  [{ trustProxy: 'private' }, { 'x-forwarded-for': '203.0.113.7' }, /add '127.0.0.1' to trustProxy/],
  [{ trustProxy: 'loopback' }, { 'x-real-ip': '203.0.113.7' }, /Set proxyHeader: 'x-real-ip'/],
  [{ trustProxy: 1, proxyHeader: 'x-real-ip' }, { forwarded: 'for=203.0.113.7' }, /Set proxyHeader: 'forwarded'/],
  [{ trustProxy: 'loopback' }, { 'x-forwarded-for': 'unknown' }, /other than an address in x-forwarded-for/],
  [{ trustProxy: 'loopback' }, {}, /sent no client address.*X-Forwarded-For/],
  [{ trustProxy: 1 }, { 'x-forwarded-for': '203.0.113.7, 10.0.0.2' }, /10.0.0.2, a local address.*include it/],
  [{ trustProxy: 2 }, { 'x-forwarded-for': '203.0.113.7' }, /trustProxy is 2.*lower the number/],
  [{ address: () => `${Math.random()}, 203.0.113.7` }, {}, /address hook returned a list/],
  [{ trustProxy: 'loopback' }, { 'x-forwarded-for': '10.0.0.9, 203.0.113.7' }, undefined],
])('with %o and the headers %o, the one warning is %s', async (options, headers, message) => {
  const handler = protect(
    () => new Response(),
    createLimiter({ limit: 1, window: '1h', algorithm: 'first-hit' }),
    options,
  );
  const send = () => handler(new Request('http://a/', { headers }), { remoteAddr: { hostname: '127.0.0.1', port: 1 } });
  expect([(await send()).status, (await send()).status, (await send()).status]).toEqual([200, 429, 429]);
  expect(console.warn.mock.calls).toEqual(message ? [[expect.stringMatching(message)]] : []);
});
