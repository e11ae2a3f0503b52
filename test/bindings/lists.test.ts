import { BlockList } from 'node:net';
import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { parseAddressList } from '../../bindings/lists/index.js';
import { createLimiter } from '../../engine/index.js';
import { damaged, more } from '../support/fuzz.js';
import { SAVED_AS } from '../support/saved-as.js';

const [V4, V6] = ['192.0.2.0/24', '2001:db8::/32'];
const indented = (value) => JSON.stringify(value, null, 2);
const aws = (prefix) =>
  indented({
    syncToken: '1',
    prefixes: ['AMAZON', 'EC2'].map((service) => ({ ip_prefix: prefix, region: 'eu-west-1', service })),
    ipv6_prefixes: [{ ipv6_prefix: V6, region: 'GLOBAL', service: 'AMAZON' }],
  });

const LISTS = [
  ["Cloudflare's ranges", `${V4}\n${V6}`, [V4, V6]],
  ["Cloudflare's API", JSON.stringify({ result: { ipv4_cidrs: [V4], ipv6_cidrs: [V6], etag: 'a' } }), [V4, V6]],
  ['Spamhaus DROP', `; Spamhaus DROP List 2026/01/27 - (c)\n${V4} ; SBL1\n${V6} ; SBL2\n`, [V4, V6]],
  ["Spamhaus's JSON", `{"cidr":"${V4}","sblid":"SBL1"}\n{"type":"metadata","records":1}\n`, [V4]],
  ['FireHOL', `#\n# Entries : 2 subnets, 10.0.0.1\n#\n${V4}\n198.51.100.7\n`, [V4, '198.51.100.7']],
  [
    "Tor's exit addresses",
    'ExitNode 0011BD\nPublished 2026-01-26 10:00:00\nLastStatus 2026-01-26 11:00:00\nExitAddress 192.0.2.1 2026-01-26 11:05:00\n',
    ['192.0.2.1'],
  ],
  ['AWS', aws(V4), [V4, V6]],
  ['Googlebot', indented({ creationTime: '2026', prefixes: [{ ipv6Prefix: V6 }, { ipv4Prefix: V4 }] }), [V6, V4]],
  ['an array', indented([V4, V6]), [V4, V6]],
  ['ranges', '192.0.2.0-192.0.2.255\n2001:db8::1 - 2001:db8::3\n', [V4, '2001:db8::1', '2001:db8::2/127']],
  ['everything', '0.0.0.0-255.255.255.255', ['0.0.0.0/0']],
  ['further columns', `ip,reason\n"192.0.2.1",café\n198.51.100.7\t5\n`, ['192.0.2.1', '198.51.100.7']],
  ['one line', `${V4}, ${V6};198.51.100.7`, [V4, V6, '198.51.100.7']],
  ['only comments', '# none today\n', []],
];

test.each(LISTS)('reads %s, however it was saved', (_name, list: string, entries) => {
  expect(parseAddressList(list)).toEqual(entries);
  for (const [how, save] of Object.entries(SAVED_AS)) expect(parseAddressList(save(list)), how).toEqual(entries);
  expect(parseAddressList(new TextEncoder().encode(list).buffer)).toEqual(entries);
});

test.each([
  [`# a\n\n${V4}\n192.0.2.256`, /line 4 of the list is "192.0.2.256"; write an address/],
  ['192.0.2.0/33', /line 1 /],
  ['192.0.2.0 /24', /line 1 /],
  ['192.0.2.1 -', /line 1 /],
  ['192.0.2.1-9', /line 1 /],
  ['192.0.2.1 - 9', /line 1 /],
  ['192.0.2.9-192.0.2.1', /lower address first/],
  ['192.0.2.1-2001:db8::1', /two IPv4 addresses or two IPv6/],
  ['192.0.2.0,192.0.2.255,CH', /first-last for a range/],
  ['192.0.2.0 255.255.255.0', /line 1 /],
  ['<!DOCTYPE html>', /line 1 .*a web page/],
  [aws('192.0.2/24'), /line 5 of the list is "192.0.2\/24"/],
  [aws(V4).slice(0, 60), /line 5 .*cut short/],
  [`{"cidr":"${V4}"}\n{"cidr":"19`, /line 2 /],
  ['{"message":"Forbidden"}', /JSON without addresses/],
  [gzipSync(V4), /packed with gzip/],
  [undefined, /pass the list's content as a string or as bytes/],
])('names the fault in %j', (list, message) => {
  expect(() => parseAddressList(list)).toThrow(message);
});

test('ports and brackets are dropped, and so are the repeats that they hid', () => {
  expect(parseAddressList('192.0.2.1:80\n192.0.2.1:8080\n[2001:db8::1]:80')).toEqual(['192.0.2.1', '2001:db8::1']);
});

test("a range denies exactly what Node's BlockList does", () => {
  const spellings = {
    ipv4: (n) => `192.0.${n >> 8}.${n & 255}`,
    ipv6: (n) => `2001:db8::${(n >> 8).toString(16)}:${(0xff00 + (n & 255)).toString(16)}`,
  };
  fc.assert(
    fc.property(fc.nat(500), fc.nat(500), fc.constantFrom('ipv4', 'ipv6'), (start, size, family: 'ipv4' | 'ipv6') => {
      const spell = spellings[family];
      const [first, last] = [spell(start + 1), spell(start + 1 + size)];
      const oracle = new BlockList();
      oracle.addRange(first, last, family);
      const limiter = createLimiter({ deny: parseAddressList(`${first}-${last}`), maxClients: 1 });
      for (const address of [0, 1, 1 + (size >> 1), 1 + size, 2 + size].map((step) => spell(start + step)))
        expect(limiter.decide(address).allowed).toBe(!oracle.check(address, family));
    }),
  );
});

test('a damaged list gives entries that a limiter takes, or an error of its own', () => {
  fc.assert(
    fc.property(damaged(fc.constantFrom(...LISTS.map(([, list]) => list)), [...'09a.:,;-/"#{[\n\r \0é']), (list) => {
      try {
        createLimiter({ deny: parseAddressList(list), maxClients: 1 });
      } catch (error) {
        expect(error.message).toMatch(/^slotgate: (line \d+ of the list|the list) is /);
      }
    }),
    more(2),
  );
});
