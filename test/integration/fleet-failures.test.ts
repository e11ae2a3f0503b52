// Sharing while Redis is slow, paused, dead, restarted or emptied.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { afterEach, beforeEach, describe, expect, onTestFinished, test } from 'vitest';
import { startCluster, startRedis } from '../../bench/support/redis.js';
import { EXACT, exchange, fleetOn, IP, passed, perMinute, SHARINGS } from '../support/fleets.js';
import { address, T0 } from '../support/fuzz.js';
import { connectRedis, LIBRARIES } from '../support/redis-clients.js';
import { until } from '../support/sockets.js';

const storeEvents = ({ events }) => events.map(({ type }) => type).filter((type) => type.startsWith('store'));
const recover = (...members) => until(async () => (await Promise.all(members.map((m) => m.flush()))).every(Boolean));

describe.each(LIBRARIES)('%s', (library) => {
  let server: Awaited<ReturnType<typeof startRedis>>;
  let redis: Awaited<ReturnType<typeof connectRedis>>;
  let join: ReturnType<typeof fleetOn>;
  beforeEach(async () => {
    server = await startRedis();
    redis = await connectRedis(library, [server.port]);
    join = fleetOn(redis.sendCommand);
  });
  afterEach(() => {
    redis.close();
    return server.remove();
  });

  describe.each(SHARINGS)('%s', (_name, rule, sharing) => {
    const member = (rest = {}) => join(perMinute(100, rule), { ...sharing, timeout: 300, ...rest });
    /** What Redis has, as a new member learns it. */
    async function stored() {
      const fresh = await join(perMinute(100, rule), EXACT);
      return (await fresh.decide(IP, '/', T0, { cost: 0 })).count;
    }

    test('paused: members go on, say so, and each request is counted once', async () => {
      const [a, b] = [await member(), await member()];
      await a.hit(2);
      await exchange(a, b);
      server.signal('SIGSTOP');
      expect(passed(await Promise.all([a.hit(3), b.hit(4)]))).toBe(7);
      expect(await a.flush()).toBe(false);
      expect(await a.flush()).toBe(false);
      expect(a.stats().fleet).toMatchObject({ up: false, outages: 1 });
      expect(a.metrics()).toContain('slotgate_fleet_up 0');
      server.signal('SIGCONT');
      await recover(a, b);
      expect(await stored()).toBe(9);
      expect(storeEvents(a)).toEqual(['store-down', 'store-up']);
      expect(a.stats().fleet).toMatchObject({ up: true, pending: 0 });
    });

    test('a batch whose answer is lost, or that the client repeats, counts once', async () => {
      const a = await member();
      a.link = (args, key) => redis.sendCommand(args, key).then(() => Promise.reject(new Error('connection lost')));
      await a.hit(3);
      await exchange(a);
      a.link = (args, key) => redis.sendCommand(args, key).then(() => redis.sendCommand(args, key));
      await a.hit(2);
      await exchange(a);
      expect([a.count(), await stored()]).toEqual([5, 5]);
    });

    test('killed and restarted empty: counts and bans come back', async () => {
      const [a, b] = [await member(), await member()];
      await a.hit(6);
      a.ban('192.0.2.9', '1h', T0);
      await exchange(a, b);
      await server.kill();
      await a.hit(2);
      await a.flush();
      await server.start();
      await recover(a);
      await b.hit(1);
      await recover(b);
      expect(await stored()).toBe(9);
      expect((await member()).bans(T0)).toMatchObject([{ client: '192.0.2.9' }]);
    });

    test('emptied without a failure: the next request restores the count', async () => {
      const [a, b] = [await member(), await member()];
      await a.hit(6);
      a.ban('192.0.2.9', '1h', T0);
      await exchange(a, b);
      await server.cli('flushall');
      await a.hit(1);
      await a.flush();
      expect(await stored()).toBe(7);
      // Any member that knew of a ban restores it, not only the one that began it.
      await server.cli('flushall');
      await b.flush();
      expect((await member()).bans(T0)).toHaveLength(1);
    });

    test('restarted from an old snapshot: nothing is lost or doubled', async () => {
      const a = await member();
      await a.hit(2);
      a.ban('192.0.2.8', '1h', T0);
      await a.flush();
      await server.cli('save');
      await a.hit(3);
      a.ban('192.0.2.9', '1h', T0);
      await a.flush();
      await server.kill();
      await server.start();
      await recover(a);
      await a.hit(1);
      await recover(a);
      expect(await stored()).toBe(6);
      expect((await member()).bans(T0)).toHaveLength(2);
    });

    test('set to refuse: shared rules answer 503 until Redis is back', async () => {
      const options = { allow: ['10.0.0.0/8'], ...perMinute(100, { ...rule, except: ['/health'] }) };
      const a = await join(options, { ...sharing, timeout: 300, whenDown: 'refuse' });
      await server.kill();
      await a.flush();
      expect((await a.hit(1))[0]).toMatchObject({ allowed: false, reason: 'store', status: 503, retryAfterMs: 1000 });
      expect(passed([await a.hit(1, T0, IP, '/health'), await a.hit(1, T0, '10.0.0.1')])).toBe(2);
      await server.start();
      await recover(a);
      expect(passed(await a.hit(1))).toBe(1);
    });

    test('out of memory is an outage with Redis’s own words', async () => {
      const a = await member();
      await server.cli('config', 'set', 'maxmemory', '1');
      await a.hit(2);
      expect(await a.flush()).toBe(false);
      expect(a.events[0].message).toContain('OOM');
      await server.cli('config', 'set', 'maxmemory', '0');
      await recover(a);
      expect(await stored()).toBe(2);
    });
  });

  test('a killed member loses only what it had not sent, and a paused one catches up', async () => {
    const setup = {
      library,
      ports: [server.port],
      options: perMinute(100),
      fleetOptions: { prefix: join.prefix, interval: '1h' },
    };
    const [killed, paused] = [0, 1].map(() =>
      fork('test/support/fleet-member.js', [JSON.stringify(setup)], { execArgv: [] }),
    );
    onTestFinished(() => [killed, paused].map((child) => child.kill('SIGKILL')));
    const call = async (child, method, ...calls) => {
      child.send({ method, calls });
      return (await once(child, 'message'))[0];
    };
    await Promise.all([killed, paused].map((child) => once(child, 'message')));
    const request = [IP, '/', T0];
    await call(killed, 'decide', request, request, request);
    await call(killed, 'flush', []);
    await call(killed, 'decide', request);
    await call(paused, 'decide', request);
    killed.kill('SIGKILL');
    paused.kill('SIGSTOP');
    const a = await join(perMinute(100));
    await a.hit(2);
    a.ban('192.0.2.9', '1h', T0);
    await a.flush();
    paused.kill('SIGCONT');
    await call(paused, 'flush', []);
    expect(await call(paused, 'decide', request, ['192.0.2.9', '/', T0])).toMatchObject([
      { count: 7 },
      { reason: 'ban' },
    ]);
  });

  test('what layout version 1 stored is read', async () => {
    const stored = JSON.parse(readFileSync('test/fixtures/redis-v1.json', 'utf8'));
    for (const command of stored.commands) await redis.sendCommand(command);
    const a = await join(stored.options, { prefix: 'slotgate', exact: ['pages', 'login'] });
    expect(await a.decide(IP, '/', stored.now)).toMatchObject({ rule: 'pages', count: 1 + 3 + 10 / 2 });
    expect(await a.decide(IP, '/login', stored.now, { key: 'ann' })).toMatchObject({
      rule: 'login',
      count: 3,
      resetMs: 50_000,
    });
    expect(await a.decide('2001:db8::1', '/', stored.now)).toMatchObject({ reason: 'ban', retryAfterMs: 3_590_000 });
    const b = await join(stored.options, { prefix: 'slotgate' });
    expect((await b.decide('192.0.2.2', '/', stored.now)).allowed).toBe(false);
  });

  test('with one node of a cluster paused, the others still count exactly', async () => {
    const nodes = await startCluster();
    const cluster = await connectRedis(
      library,
      nodes.map(({ port }) => port),
    );
    onTestFinished(() => Promise.all([cluster.close(), ...nodes.map((node) => node.remove())]));
    const joinCluster = fleetOn(cluster.sendCommand);
    const [a, b] = [
      await joinCluster(perMinute(9), { ...EXACT, timeout: 500 }),
      await joinCluster(perMinute(9), EXACT),
    ];
    const counts = async (member) =>
      (await Promise.all(Array.from({ length: 200 }, (_, n) => member.decide(address(n), '/', T0)))).map(
        ({ count }) => count,
      );
    await counts(b);
    nodes[0].signal('SIGSTOP');
    const during = await counts(a);
    expect(new Set(during)).toEqual(new Set([1, 2]));
    expect(a.stats().fleet.inexact).toBe(during.filter((count) => count === 1).length);
    nodes[0].signal('SIGCONT');
    await recover(a);
    expect(new Set(await counts(b))).toEqual(new Set([3]));
  });
});
