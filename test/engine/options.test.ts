import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createLimiter, stringifyOptions } from '../../engine/index.js';
import { more } from '../support/fuzz.js';

const RATE = { limit: 1, window: '1m' };
const TIER = { on: [404], after: 1, within: '1m', for: '1m' };

test.each([
  [undefined, /limit is missing; use a whole number/],
  ['100', /options is "100"; use an object/],
  [{ ...RATE, limit: -1 }, /limit is -1; use a whole number from 0/],
  [{ ...RATE, limit: Number.NaN }, /limit is NaN/],
  [{ ...RATE, limit: '' }, /limit is ""/],
  [{ ...RATE, limit: '5 a minute' }, /limit is "5 a minute"/],
  [{ ...RATE, limit: '0x10' }, /limit is "0x10"/],
  [{ ...RATE, limit: '1.5' }, /limit is "1.5"/],
  [{ ...RATE, window: '' }, /window is ""/],
  [{ ...RATE, blockDuration: 60 }, /did you mean 'block', with a unit/],
  [{ limit: 1 }, /window is missing/],
  [{ ...RATE, window: '1 fortnight' }, /window is "1 fortnight"; use whole milliseconds or a string such as '500ms'/],
  [{ ...RATE, window: 0 }, /window is 0/],
  [{ limit: 1, windowMs: 60_000 }, /unknown option "windowMs" \(set to 60000\); did you mean 'window'/],
  [{ rules: [{ ...RATE, path: ['/'] }] }, /"rules\[0\]\.path".*did you mean 'paths'/],
  [{ limit: 1, duration: 60 }, /did you mean 'window', with a unit/],
  [{ ...RATE, keyGenerator() {} }, /give 'key' to the binding/],
  [{ ...RATE, trustProxy: 1 }, /give 'trustProxy' to the binding/],
  [{ ...RATE, colour: 1 }, /remove it or use one of limit, window/],
  [{ ...RATE, paths: '/login' }, /paths is "\/login"; use an array/],
  [{ ...RATE, paths: [] }, /paths is an empty array/],
  [{ ...RATE, paths: ['login'] }, /paths\[0\] is "login"; use a path such as/],
  [{ ...RATE, paths: ['/users/:id.json'] }, /:name is a whole segment/],
  [{ ...RATE, paths: ['/a/*/b'] }, /or else a RegExp/],
  [{ ...RATE, except: [{ regex: '(' }] }, /except\[0\]\.regex is "\("; correct it/],
  [{ ...RATE, deny: ['10.0.0.0/33'] }, /deny\[0\] is "10.0.0.0\/33"; use an address or a CIDR block/],
  [{ ...RATE, allow: ['localhost'] }, /allow\[0\] is "localhost"/],
  [{ ...RATE, algorithm: 'gcra', slots: 3 }, /slots is 3; remove it, or set algorithm: 'slots'/],
  [{ ...RATE, status: 200 }, /status is 200; use a whole number from 400 to 599/],
  [{ ...RATE, name: 'a\r\nb' }, /name is "a\\r\\nb"/],
  [
    {
      rules: [
        { ...RATE, name: 'a' },
        { ...RATE, name: 'a' },
      ],
    },
    /rules\[1\]\.name is "a"; that name is taken/,
  ],
  [{ rules: [RATE], methods: ['GET'] }, /methods is an array; move it into the rules/],
  [{ ...RATE, queue: {} }, /set wait: true/],
  [
    { ...RATE, bans: [{ ...TIER, on: ['rule:logn'] }] },
    /on\[0\] is "rule:logn"; name a rule or another tier: rule:default/,
  ],
  [{ ...RATE, bans: [{ ...TIER, for: undefined }] }, /bans\[0\]\.for is missing/],
  [
    { ...RATE, algorithm: 'log', limit: 1_000_000 },
    /limit is 1000000; with 'log' and 100000 clients that takes 406,\d+ MiB\. .*'gcra'/,
  ],
  [{ ...RATE, algorithm: 'log', limit: 2_000_000_000 }, /limit is 2000000000; with 'log'/],
  [{ rules: [RATE, RATE], maxClients: 50_000_000 }, /maxClients is 50000000; these rules would take 2,\d{3} MiB/],
  [{ ...RATE, version: 2, future: true }, /version is 2; this release reads version 1/],
])('%o is refused with its cause', (options, message) => expect(() => createLimiter(options)).toThrow(message));

test.each([
  ['500ms', 500],
  ['15s', 15_000],
  ['1.1s', 1100],
  ['1m', 60_000],
  ['2h', 7_200_000],
  ['30d', 2_592_000_000],
  [7, 7],
])('the duration %s is %i ms', (window, resetMs) =>
  expect(createLimiter({ limit: 1, window }).decide('192.0.2.1', '/', 0).resetMs).toBe(resetMs),
);

test('version 1 of the JSON form opens, and is written back the same', () => {
  const stored = {
    version: 1,
    deny: [{ regex: '^BOT', flags: 'i' }],
    rules: [{ name: 'a', paths: [{ regex: '^\\/a' }], limit: 0, window: '1m' }],
  };
  const limiter = createLimiter(stored);
  expect([limiter.decide('bot-7', '/').reason, limiter.decide('x', '/ab').rule]).toEqual(['deny-list', 'a']);
  const written = { deny: [/^BOT/i], rules: [{ name: 'a', paths: [/^\/a/], limit: 0, window: '1m' }], onEvent() {} };
  expect(JSON.parse(stringifyOptions(written))).toEqual(stored);
});

test('any value for any option gives a working limiter or an error of ours', () => {
  const rule = {
    ...RATE,
    name: 'r',
    paths: ['/a'],
    costs: [{ paths: ['/a'], cost: 2 }],
    wait: true,
    concurrency: 2,
    refund: [200],
    slots: 2,
    carry: 1,
  };
  const valid = {
    maxClients: 9,
    ipv6Prefix: 64,
    allow: ['::1'],
    deny: [{ regex: 'x' }],
    rules: [rule],
    bans: [{ ...TIER, on: [{ event: 404, weight: 1 }] }],
    queue: { delay: 1 },
    http: { headers: ['legacy'] },
  };
  const placesIn = (value, path = []) =>
    typeof value === 'object'
      ? Object.entries(value).flatMap(([key, inner]) => [[...path, key], ...placesIn(inner, [...path, key])])
      : [];
  fc.assert(
    fc.property(
      fc.constantFrom(...placesIn(valid)),
      fc.anything({ withBigInt: true, withNullPrototype: true, withUnicodeString: true }),
      (place, value) => {
        const options = structuredClone(valid);
        place.slice(0, -1).reduce((inner, key) => inner[key], options)[place.at(-1)] = value;
        let outcome = '';
        try {
          outcome = `decided ${createLimiter(options).decide('192.0.2.1', '/a').allowed}`;
        } catch (error) {
          outcome = error.message;
        }
        expect(outcome).toMatch(/^(decided (true|false)$|slotgate: )/);
      },
    ),
    more(10),
  );
});
