// Members of the first release, built from git, beside members of this one.
import { pathToFileURL } from 'node:url';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { buildOf } from '../../bench/decide/earlier-build.js';
import { startRedis } from '../../bench/support/redis.js';
import { EXACT, exchange, fleetOn, IP, passed, perMinute } from '../support/fleets.js';
import { T0 } from '../support/fuzz.js';
import { connectRedis } from '../support/redis-clients.js';

let server: Awaited<ReturnType<typeof startRedis>>;
let redis: Awaited<ReturnType<typeof connectRedis>>;
let released: Record<string, unknown>;
beforeAll(async () => {
  const folder = buildOf('f6819c6');
  const load = (entry) => import(pathToFileURL(`${folder}/dist/${entry}.js`).href);
  released = { ...(await load('index')), ...(await load('redis')) };
  server = await startRedis();
  redis = await connectRedis('ioredis', [server.port]);
});
afterAll(() => {
  redis.close();
  return server.remove();
});

const banned = (member) =>
  member
    .bans(T0)
    .map(({ client, remainingMs }) => `${client} ${remainingMs}`)
    .sort();

async function mixed(options, sharing = {}) {
  const join = fleetOn(redis.sendCommand);
  return [await join(options, sharing, released), await join(options, sharing), join];
}

describe.each([
  ['in the background', {}, {}],
  ['with carry-over', { slots: 3, carry: 1 }, {}],
  ['exact', {}, EXACT],
  ['exact under first-hit', { algorithm: 'first-hit' }, EXACT],
])('%s', (_name, rule, sharing) => {
  const options = perMinute(10, { ...rule, refund: 'manual' });

  test('they share one count, through refunds and resets on either side', async () => {
    const [old, fresh] = await mixed(options, sharing);
    const both = async (count) => {
      await exchange(old, fresh);
      expect([old.count(), fresh.count()]).toEqual([count, count]);
    };
    const [[ofOld], [ofFresh]] = [await old.hit(3), await fresh.hit(2)];
    await both(5);
    for (const [member, other, decision, count] of [
      [old, fresh, ofOld, 4],
      [fresh, old, ofFresh, 4],
    ]) {
      member.refund(decision, T0);
      await both(count);
      await other.hit(1);
      await both(count + 1);
    }
    for (const [member, other] of [
      [fresh, old],
      [old, fresh],
    ]) {
      member.reset(IP, T0);
      await both(0);
      await other.hit(2);
      await member.hit(1);
      await both(3);
    }
    expect([old.stats().fleet.failures, fresh.stats().fleet.failures]).toEqual([0, 0]);
  });

  test('what it stored is read after it has gone', async () => {
    const join = fleetOn(redis.sendCommand);
    const old = await join(options, sharing, released);
    old.refund((await old.hit(8))[0], T0);
    for (const client of ['2001:db8::1', 'some host', '192.0.2.9']) old.ban(client, '1h', T0);
    await old.flush();
    old.unban('192.0.2.9', T0);
    await old.close();
    const fresh = await join(options, EXACT);
    expect(banned(fresh)).toEqual(['2001:db8::/56 3600000', 'some host 3600000']);
    expect(passed(await fresh.hit(10))).toBe(3);
  });
});

test('bans and unbans pass both ways, also after Redis has been emptied', async () => {
  const [old, fresh, join] = await mixed(perMinute(5));
  const both = async (bans) => {
    await exchange(old, fresh);
    for (const member of [old, fresh, await join(perMinute(5))]) expect(banned(member)).toEqual(bans);
  };
  for (const [member, other] of [
    [old, fresh],
    [fresh, old],
  ]) {
    member.ban(IP, '1h', T0);
    await both([`${IP} 3600000`]);
    other.ban(IP, '1m', T0);
    await both([`${IP} 60000`]);
    await server.cli('flushall');
    await both([`${IP} 60000`]);
    other.unban(IP, T0);
    await both([]);
  }
});
