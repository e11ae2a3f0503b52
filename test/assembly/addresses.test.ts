import { BlockList, isIP, SocketAddress } from 'node:net';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createLimiter } from '../../engine/index.js';
import { formatAddress, parseAddress } from '../../engine/kernel/addresses.js';
import { address, damaged, more, T0 } from '../support/fuzz.js';

const familyOf = (text) => (isIP(text) === 4 ? 'ipv4' : 'ipv6');
const nodeSpelling = (text) =>
  new SocketAddress({ address: text, family: familyOf(text) }).address.replace(/^::ffff:(?=\d+\.)/, '');
const anyAddress = fc.oneof(
  fc.ipV4(),
  fc.ipV6(),
  fc.ipV4().map((quad) => `::ffff:${quad}`),
);

test('takes for an address just what Node does, and reads the same value', () => {
  fc.assert(
    fc.property(damaged(anyAddress, [...'0019afAFgG:::..%/@`\u0131\u0130\u012e\0']), (text) => {
      // Node knows no ports, so one is taken off first.
      const withoutPort = /^([^%]*\.\d+):(\d{1,5})$/.exec(text);
      const bare = withoutPort && Number(withoutPort[2]) < 65_536 ? withoutPort[1] : text;
      const parsed = parseAddress(text);
      expect(parsed !== undefined).toBe(isIP(bare) !== 0);
      if (parsed) expect(nodeSpelling(formatAddress(parsed))).toBe(nodeSpelling(bare.split('%')[0]));
    }),
    more(100),
  );
});

test('reads every value of every IPv4 field, and none beyond', () => {
  for (let field = 0; field < 4; field++) {
    for (let value = 0; value < 1100; value++) {
      for (const spelling of [`${value}`, `0${value}`]) {
        const text = ['1', '22', '133', '4'].with(field, spelling).join('.');
        const parsed = parseAddress(text);
        expect(parsed && formatAddress(parsed)).toBe(isIP(text) ? text : undefined);
      }
    }
  }
});

test('counts as IPv4 just the arrangements of digits and dots that Node takes for it', () => {
  const limiter = createLimiter({ allow: ['0.0.0.0/0'] });
  const wrong = [];
  let quads = 0;
  for (let length = 1; length <= 16; length++) {
    for (let dots = 0; dots < 2 ** length; dots++) {
      const text = Array.from({ length }, (_, at) => (dots & (1 << at) ? '.' : 1 + (at % 2))).join('');
      const isQuad = limiter.peek(text, '/', T0).reason === 'allow-list';
      if (isQuad !== (isIP(text) === 4) || (isQuad && formatAddress(parseAddress(text)) !== text)) wrong.push(text);
      quads += +isQuad;
    }
  }
  expect([wrong, quads]).toEqual([[], 81]);
});

test('reads an IPv6 gap of every length in every position, with and without a dotted end', () => {
  const groups = ['1', 'b2', 'C03', 'd004', '5e', '6', '7f7', '8888'];
  for (let before = 0; before <= 8; before++) {
    for (let after = 0; after <= 8; after++) {
      for (const end of [[], ['9.10.11.12']]) {
        const text = `${groups.slice(0, before).join(':')}::${[...groups.slice(8 - after), ...end].join(':')}`;
        const parsed = parseAddress(text);
        expect(parsed && nodeSpelling(formatAddress(parsed)), text).toBe(isIP(text) ? nodeSpelling(text) : undefined);
      }
    }
  }
});

test('writes IPv6 as a URL does', () => {
  const sparse = fc
    .array(fc.constantFrom('0', '0', '1', 'a0', 'f00d'), { minLength: 8, maxLength: 8 })
    .map((groups) => groups.join(':'));
  fc.assert(
    fc.property(sparse, (text) => {
      expect(`[${formatAddress(parseAddress(text))}]`).toBe(new URL(`http://[${text}]`).hostname);
    }),
    more(10),
  );
});

test.each([
  [
    '192.0.2.1',
    [
      '::ffff:192.0.2.1',
      '::FFFF:c000:201',
      '0:0:0:0:0:ffff:192.0.2.1',
      '192.0.2.1:443',
      '[::ffff:192.0.2.1]:80',
      '::ffff:192.0.2.1:8080',
      ' 192.0.2.1\t',
    ],
  ],
  [
    'fe80::1',
    [
      'FE80::1',
      'fe80:0000:0:0:0:0:0:0001',
      '[fe80::1]',
      '[fe80::1]:65535',
      'fe80::1%eth0',
      '[fe80::1%25br_0]:1',
      `${' '.repeat(200)}fe80::1`,
    ],
  ],
  ['example.org', [' example.org ']],
])('every spelling of %s is one client', (first, spellings) => {
  const limiter = createLimiter({ limit: 100, window: '1m', ipv6Prefix: 128 });
  expect([first, ...spellings].map((text) => limiter.decide(text, '/', T0).count)).toEqual(
    [first, ...spellings].map((_, index) => index + 1),
  );
});

test('other text is a client of its own', () => {
  const limiter = createLimiter({ limit: 1, window: '1m' });
  const long = 'k'.repeat(100_000);
  const texts = [
    '192.0.2.1',
    '192.0.2.01',
    '192.0.2.1:65536',
    '192.0.2.1:',
    '[192.0.2.1',
    '192.0.2.1%eth0',
    '192.0.2.\u0131',
    'key',
    'Key',
    'key\0',
    '\ud800',
    '\ud801',
    `${long}a`,
    `${long}b`,
    `a${long}`,
  ];
  expect(texts.filter((text) => !limiter.decide(text, '/', T0).allowed)).toEqual([]);
  expect(texts.filter((text) => limiter.decide(text, '/', T0).allowed)).toEqual([]);
});

test('two addresses are one client exactly when they share the prefix', () => {
  const format = (value, bits) =>
    bits === 32
      ? [24n, 16n, 8n, 0n].map((shift) => (value >> shift) & 255n).join('.')
      : value.toString(16).padStart(32, '0').match(/.{4}/g).join(':');
  // These count as the IPv4 client inside them, whatever the IPv6 prefix.
  const carriesIpv4 = /^(2002|2001:0000|0064:ff9b|(0000:){5}ffff):/;
  fc.assert(
    fc.property(
      fc.constantFrom(32, 128),
      fc.bigInt(2n ** 125n, 2n ** 126n),
      fc.nat(128),
      fc.nat(127),
      (bits, random, anyPrefix, anyBit) => {
        const [prefix, flipped, value] = [anyPrefix % (bits + 1), anyBit % bits, BigInt.asUintN(bits, random)];
        const [first, second] = [value, value ^ (1n << BigInt(bits - 1 - flipped))].map((each) => format(each, bits));
        fc.pre(!(carriesIpv4.test(first) || carriesIpv4.test(second)));
        const limiter = createLimiter({
          limit: 9,
          window: '1m',
          maxClients: 4,
          [bits === 32 ? 'ipv4Prefix' : 'ipv6Prefix']: prefix,
        });
        limiter.decide(first, '/', T0);
        expect(limiter.decide(second, '/', T0).count).toBe(flipped >= prefix ? 2 : 1);
      },
    ),
    more(4),
  );
});

test("lists agree with Node's BlockList, and deny wins", () => {
  const octet = fc.constantFrom(0, 1, 127, 128, 254, 255);
  const group = fc.constantFrom('0', '1', '8000', 'ffff');
  const ipv4 = fc.array(octet, { minLength: 4, maxLength: 4 }).map((parts) => parts.join('.'));
  const ipv6 = fc.array(group, { minLength: 8, maxLength: 8 }).map((parts) => parts.join(':'));
  const blocks = fc.array(fc.oneof(fc.tuple(ipv4, fc.nat(32)), fc.tuple(ipv6, fc.nat(128))), { maxLength: 12 });
  fc.assert(
    fc.property(
      blocks,
      blocks,
      fc.array(fc.oneof(ipv4, ipv6), { minLength: 30, maxLength: 60 }),
      (allow, deny, others) => {
        const [allowed, denied] = [allow, deny].map((list) => {
          const blockList = new BlockList();
          for (const [host, prefix] of list) blockList.addSubnet(host, prefix, familyOf(host));
          return (client) => blockList.check(client, familyOf(client));
        });
        const written = (list) => list.map((block) => block.join('/'));
        const limiter = createLimiter({ allow: written(allow), deny: written(deny), maxClients: 1 });
        for (const client of [...others, ...[...allow, ...deny].map(([host]) => host)]) {
          expect(limiter.decide(client).reason, client).toBe(
            denied(client) ? 'deny-list' : allowed(client) ? 'allow-list' : 'no-rule',
          );
        }
      },
    ),
    more(2),
  );
});

test('finds the edges of each of 100,000 blocks', () => {
  const ipv6 = (n, tail) => `2001:db8:${(n >> 16).toString(16)}:${(n & 0xffff).toString(16)}:${tail}`;
  const deny = Array.from({ length: 50_000 }, (_, n) => [
    `${address(n * 8 + 4)}/30`,
    `${ipv6(n * 2 + 1, ':')}/64`,
  ]).flat();
  const limiter = createLimiter({ deny: [...deny, '::1', 'fe80::/10', '255.255.255.255'].reverse() });
  const wrong = [];
  for (let n = 0; n < 50_000; n++) {
    const inside = [
      address(n * 8 + 4),
      address(n * 8 + 7),
      ipv6(n * 2 + 1, ':'),
      ipv6(n * 2 + 1, 'ffff:ffff:ffff:ffff'),
    ];
    const outside = [address(n * 8 + 3), address(n * 8 + 8), ipv6(n * 2, 'ffff:ffff:ffff:ffff'), ipv6(n * 2 + 2, ':')];
    wrong.push(
      ...inside.filter((client) => limiter.decide(client).allowed),
      ...outside.filter((client) => !limiter.decide(client).allowed),
    );
  }
  expect(wrong).toEqual([]);
});
