// IPv6 addresses that carry an IPv4 client. The Teredo address follows the example in RFC 4380, section 4.
import { describe, expect, test } from 'vitest';
import { createLimiter } from '../../engine/index.js';
import { portsOf } from '../../engine/ports.js';
import { T0 } from '../support/fuzz.js';

const CLIENT = '192.0.2.45';

describe.each([
  ['NAT64', '64:ff9b::192.0.2.45', '64:ff9b::c000:22e', '64:ff9b::/96'],
  ['local NAT64', '64:ff9b:1:7::c000:22d', '64:ff9b:1:7::c000:22e', '64:ff9b:1::/48'],
  ['6to4', '2002:c000:22d:1::9', '2002:c000:22e:1::9', '2002::/16'],
  ['Teredo', '2001:0:4136:e378:8000:63bf:3fff:fdd2', '2001:0:4136:e378:8000:63bf:3fff:fdd1', '2001::/32'],
])('%s', (_name, carrier, neighbour, block) => {
  test('shares the count of its IPv4 client, and not that of its neighbour', () => {
    const limiter = createLimiter({ limit: 9, window: '1m' });
    const clients = [carrier, CLIENT, `[${carrier.toUpperCase()}]:80`, neighbour, '192.0.2.46'];
    expect(clients.map((client) => limiter.decide(client, '/', T0).count)).toEqual([1, 2, 3, 1, 2]);
  });

  test.each(['allow', 'deny'])('meets %s in either spelling', (list) => {
    const listed = (entry) => {
      const limiter = createLimiter({ limit: 9, window: '1m', [list]: [entry] });
      return [carrier, neighbour, CLIENT].map((client) => limiter.decide(client).reason === `${list}-list`);
    };
    expect(listed(CLIENT)).toEqual([true, false, true]);
    expect(listed(/^192\.0\.2\.45$/)).toEqual([true, false, true]);
    expect(listed(carrier)).toEqual([true, false, false]);
    expect(listed(block)).toEqual([true, true, false]);
  });

  test('deny wins over allow across the spellings', () => {
    expect(createLimiter({ allow: [block], deny: [CLIENT] }).decide(carrier).reason).toBe('deny-list');
    expect(createLimiter({ allow: [CLIENT], deny: [block] }).decide(carrier).reason).toBe('deny-list');
  });

  test('is banned and exported as its IPv4 client', () => {
    const limiter = createLimiter({ bans: [{ on: [404], after: 2, within: '1m', for: '1h' }] });
    for (const client of [CLIENT, carrier]) limiter.report(client, 404);
    const reasons = [carrier, CLIENT, neighbour].map((client) => limiter.decide(client).reason);
    expect(reasons).toEqual(['ban', 'ban', 'no-rule']);
    expect(limiter.exportBans('plain')).toBe(`${CLIENT}\n`);
    expect(limiter.exportBans('ipset')).toContain(`add slotgate4 ${CLIENT} `);
    expect(limiter.exportBans('nftables')).toMatch(/element .*banned4 \{\s*192\.0\.2\.45 /);
  });

  test("is not in a set of proxies for its IPv4 client's sake", () => {
    const { http } = portsOf(createLimiter({ limit: 1, window: '1m' }));
    const isProxy = (entry, peer) => Boolean(http.addressSet([entry], 'trustProxy').classOf(peer));
    expect([isProxy(CLIENT, carrier), isProxy(CLIENT, CLIENT), isProxy(block, carrier)]).toEqual([false, true, true]);
  });
});
