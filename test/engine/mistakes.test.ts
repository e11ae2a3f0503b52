// Numbers given as strings, and the warnings for options that are valid but hardly meant.
import { createServer } from 'node:http';
import { expect, onTestFinished, test } from 'vitest';
import { guard, middleware } from '../../bindings/node/index.js';
import { createLimiter } from '../../engine/index.js';
import { readSettings } from '../../engine/options/settings.js';
import { CONNECTION_KEYS, Fields, readConnectionSettings } from '../../engine/ports.js';
import { T0 } from '../support/fuzz.js';
import { get, listen } from '../support/sockets.js';

const RATE = { limit: 5, window: '1m' };
const TIER = { after: 1, within: '1m', for: '1m' };
const IP = '192.0.2.1';

const stringified = (options) => JSON.parse(JSON.stringify(options, (_, v) => (typeof v === 'number' ? `${v}` : v)));

test('every number in the options may be a string', () => {
  const options = {
    maxClients: 500,
    ipv4Prefix: 24,
    ipv6Prefix: 64,
    maxBans: 9,
    shed: { capacity: 12.5 },
    rules: [
      { limit: 7, window: 60_000, slots: 3, carry: 0.5, block: 1000, costs: [{ paths: ['/a'], cost: 2 }], status: 420 },
      { limit: 7, window: 1000, algorithm: 'gcra', burst: 3, wait: true, busy: 0.75, refund: [200] },
      { concurrency: 4, hold: 30_000, maxClients: 20 },
    ],
    bans: [{ on: [404, { event: 401, weight: 2 }], after: 3, within: 1000, for: 2000, status: 403 }],
    queue: { delay: 0, places: 2, timeout: 500, maxWaiters: 3 },
    http: { maxRunTime: 9000 },
  };
  const settingsOf = (given) => {
    const [{ rules, ...rest }] = readSettings(given);
    return { ...rest, rules: rules.map((rule) => ({ ...rule, refundsOn: rule.refundsOn?.(200) })) };
  };
  expect(settingsOf(stringified(options))).toEqual(settingsOf(options));
});

test("so may a guard's, and the number of proxies", async () => {
  const options = {
    maxConnections: 100,
    maxConnectionsPerIp: { max: 5, busy: 50 },
    minDataRate: { min: 100, max: 200 },
    maxKeepAliveRequests: 3,
    maxBodyBytes: 1000,
  };
  const read = (given) => readConnectionSettings(new Fields(given, '', CONNECTION_KEYS));
  expect(read(stringified(options))).toEqual(read(options));
  const limiter = createLimiter(RATE);
  const clients = [];
  for (const trustProxy of ['0', '2']) {
    const limit = middleware(limiter, { trustProxy });
    const server = createServer((req, res) => limit(req, res, () => res.end(req.slotgate.client)));
    const guarded = guard(server, limiter, { maxConnectionsPerIp: '5', minDataRate: '100' });
    onTestFinished(() => guarded.close());
    clients.push((await get(await listen(server), '/', { headers: { 'x-forwarded-for': `${IP}, 10.0.0.1` } })).body);
  }
  expect(clients).toEqual(['127.0.0.1', IP]);
});

function listening(options) {
  const warnings = [];
  const onEvent = ({ type, code, message }) => type === 'warning' && warnings.push(`${code} ${message}`);
  return { warnings, onEvent, limiter: createLimiter({ ...options, onEvent }) };
}

const banningOn = (event) => ({ ...RATE, name: 'login', bans: [{ ...TIER, on: [event] }] });
const costing = (cost, rest = {}) => ({ ...RATE, costs: [{ paths: ['/a'], cost }], ...rest });

test.each([
  [{ limit: 5, window: 60 }, /^bare-window:default .* 60 milliseconds. Write '60s'/],
  [{ rules: [RATE, { limit: 5, window: '99' }] }, /^bare-window:rule2/],
  [{ ...RATE, block: 60 }, /^bare-block:default/],
  [{ bans: [{ ...TIER, on: [404], for: 10 }] }, /^bare-for:ban/],
  [{ ...RATE, carry: 0.5 }, /^carry-without-slots:default .*Set slots/],
  [{ ...RATE, carry: 0.5, slots: 1 }, /^carry-without-slots/],
  [costing(6), /^cost-too-high:default a cost of 6 .* limit of rule 'default', which is 5/],
  [costing(3, { algorithm: 'gcra', burst: 2 }), /the burst of rule 'default', which is 2/],
  [banningOn('connection:slwo'), /^unknown-event:connection:slwo .*Did you mean 'connection:slow'\?/],
  [banningOn('connection:tooMany'), /'connection:too-many'\?/],
  [banningOn({ event: 'connections:empty', weight: 2 }), /'connection:empty'\?/],
  [banningOn('Rule:login'), /'rule:login'\?/],
  [banningOn('rules:login'), /'rule:login'\?/],
  [banningOn('blocked:login'), /'block:login'\?/],
  [banningOn('block:signin'), /'block:login'\?/],
  [banningOn('4XX'), /'4xx'\?/],
  [banningOn('40x'), /'4xx'\?/],
])('%j raises a warning before any request', (options, message) => {
  expect(listening(options).warnings).toEqual([expect.stringMatching(message)]);
  expect(console.warn).toHaveBeenCalledOnce();
});

test.each([
  { limit: 5, window: 100 },
  { limit: 5, window: '60ms' },
  { ...RATE, carry: 0.5, slots: 2 },
  { ...RATE, carry: 0 },
  costing(5),
  costing(6, { limit: 0 }),
  costing(6, { algorithm: 'gcra', burst: 6 }),
  costing(6, { algorithm: 'average' }),
  ...['honeypot', 'login', 'failed-login', 'connection:tls-error', 'connection:slow', 'block:login', '4xx', '404'].map(
    banningOn,
  ),
])('%j raises none', (options) => expect(listening(options).warnings).toEqual([]));

test('configure warns once, and not of options that it refuses', () => {
  const { limiter, warnings, onEvent } = listening(RATE);
  expect(() => limiter.configure({ limit: 5, window: 60, maxBans: 0, onEvent })).toThrow('maxBans');
  expect(warnings).toEqual([]);
  for (const window of [60, 30]) limiter.configure({ limit: 5, window, onEvent });
  expect(warnings).toEqual([expect.stringContaining('window: 60')]);
});

test.each(['slots', 'log', 'first-hit', 'gcra'])(
  "under %s, a request's cost that can never fit warns once",
  (algorithm) => {
    const { limiter, warnings } = listening({ ...RATE, algorithm });
    const allowed = (ip, details) => limiter.decide(ip, '/', T0, details).allowed;
    expect([allowed(IP, { cost: 5 }), allowed(IP, { cost: 5 }), warnings]).toEqual([true, false, []]);
    expect([allowed('192.0.2.2', { cost: 6 }), allowed('192.0.2.3', { cost: 7 })]).toEqual([false, false]);
    expect(warnings).toEqual([expect.stringMatching(/^cost-too-high:default a cost of 6/)]);
  },
);
