// Sharing while Redis is well: each client, on one server and on a cluster of three.
import { fork } from 'node:child_process';
import { once } from 'node:events';
import http from 'node:http';
import fc from 'fast-check';
import { afterAll, beforeAll, describe, expect, onTestFinished, test, vi } from 'vitest';
import { startCluster, startRedis } from '../../bench/support/redis.js';
import { middleware } from '../../bindings/node/index.js';
import { createLimiter } from '../../engine/index.js';
import { EXACT, exchange, fleetOn, IP, passed, perMinute } from '../support/fleets.js';
import { address, T0 } from '../support/fuzz.js';
import { connectRedis, LIBRARIES } from '../support/redis-clients.js';
import { get, listen, until } from '../support/sockets.js';

const servers = {};
beforeAll(async () => {
  servers.server = [await startRedis()];
  servers.cluster = await startCluster();
});
afterAll(() => Promise.all(Object.values(servers).flatMap((nodes) => nodes.map((node) => node.remove()))));

const MINUTE = 60_000;

describe.each(['server', 'cluster'].flatMap((shape) => LIBRARIES.map((library) => [library, shape])))(
  '%s on a %s',
  (library, shape) => {
    let redis: Awaited<ReturnType<typeof connectRedis>>;
    const ports = () => servers[shape].map(({ port }) => port);
    const onEachNode = (...args) => Promise.all(servers[shape].map((node) => node.cli(...args)));
    beforeAll(async () => {
      redis = await connectRedis(library, ports());
    });
    afterAll(() => redis.close());

    async function pair(options, fleetOptions?) {
      const join = fleetOn(redis.sendCommand);
      return [await join(options, fleetOptions), await join(options, fleetOptions), join];
    }

    describe('in the background', () => {
      test('decisions send nothing, and counts add up after an exchange', async () => {
        const [a, b] = await pair(perMinute(10));
        await a.hit(4);
        await b.hit(3);
        expect(a.sent).toEqual([]);
        await exchange(a, b);
        expect([a.count(), b.count()]).toEqual([7, 7]);
        expect(passed(await b.hit(10))).toBe(3);
        expect(a.stats().fleet).toMatchObject({ up: true, pending: 0, failures: 0, localRules: [] });
      });

      test('members exchange by themselves', async () => {
        const [a, b] = await pair(perMinute(10), { interval: 10 });
        await Promise.all([a.hit(4), b.hit(3)]);
        await until(() => a.count() === 7 && b.count() === 7);
      });

      test.each([
        ['address', '2001:db8::1', '2001:DB8:0:7::2'],
        ['address', 'host "a" b', ' host "a" b'],
        ['address+path', 'some host', 'some host'],
        ['address+path', IP, `::ffff:${IP}`],
        ['path', IP, '192.0.2.2'],
        ['key', IP, '192.0.2.2'],
        ['global', IP, '192.0.2.2'],
      ])('by %s, a member refuses a client that it has never seen (%s)', async (by, first, second) => {
        const [a, b] = await pair(perMinute(3, { by }));
        await a.hit(3, T0, first, '/a b/%2541', { key: 'ü {k}' });
        await exchange(a, b);
        const [decision] = await b.hit(1, T0, second, '/A b/%2541/?x', { key: 'ü {k}' });
        expect(decision).toMatchObject({ allowed: false, count: 4, retryAfterMs: MINUTE });
      });

      test('long keys are shared, kept apart and cut short', async () => {
        const [a, b] = await pair(perMinute(10, { by: 'key' }));
        const hit = async (member, end) => (await member.hit(1, T0, IP, '/', { key: 'k'.repeat(9000) + end }))[0].count;
        await Promise.all([hit(a, 'x'), hit(a, 'y'), hit(a, 'y'), hit(b, 'x')]);
        await exchange(a, b);
        expect(await hit(b, 'x')).toBe(3);
        expect(Math.max(...a.sent.flatMap((args) => args.slice(2).map(({ length }) => length)))).toBeLessThan(300);
      });

      test('carry-over reaches a member that joins later', async () => {
        const options = perMinute(100, { slots: 4, carry: 1 });
        const [a, b, join] = await pair(options);
        await Promise.all([a.hit(20), b.hit(10)]);
        await exchange(a, b);
        await a.hit(30, T0 + MINUTE);
        await a.flush();
        const late = await join(options);
        await late.hit(1, T0 + 2 * MINUTE);
        await late.flush();
        expect(late.count(T0 + 2 * MINUTE)).toBe(1 + (30 + 30) / 2);
      });

      test('traffic follows the clients, not the requests, and is capped', async () => {
        const [a] = await pair(perMinute(10));
        await a.hit(20_000);
        await a.flush();
        expect(a.sent.length).toBe(3);

        const join = fleetOn(redis.sendCommand);
        const b = await join(perMinute(10), { maxBatch: 50, maxPending: 1000, interval: 20 });
        const rounds = [0];
        b.link = (args, key) => {
          if (key.includes('{news}')) rounds.push(0);
          else rounds[rounds.length - 1] += args.filter((arg) => arg.startsWith('=')).length;
          return redis.sendCommand(args, key);
        };
        for (let n = 0; n < 5000; n++) b.decide(address(n), '/', T0);
        b.hit(1);
        for (let n = 0; n < 10; n++) b.decide(IP, '/', T0);
        expect(b.stats().fleet.pending).toBeLessThanOrEqual(1000);
        expect(b.stats().fleet.dropped).toBeGreaterThanOrEqual(4000);
        await until(() => rounds.length > 3);
        expect(Math.max(...rounds)).toBe(50);
        // The flood has not crowded out the client at its limit, nor lost its first requests.
        expect(b.sent.slice(0, 20).flat()).toContain(`=${IP}`);
        const c = await join(perMinute(10));
        expect((await c.hit(1))[0].count).toBe(12);
      });

      test('refunds and resets reach the others, and stale counts do not undo them', async () => {
        const [a, b] = await pair(perMinute(10, { refund: 'manual' }));
        const decisions = await a.hit(5);
        await b.hit(1);
        await exchange(a, b);
        a.refund(decisions[0], T0);
        a.refund(decisions[1], T0);
        await b.hit(1);
        await exchange(a, b);
        expect([a.count(), b.count()]).toEqual([5, 5]);
        b.reset(IP, T0);
        await a.hit(1);
        await exchange(b, a);
        expect([a.count(), b.count()]).toEqual([1, 1]);
      });

      test('what is counted during an exchange is not lost', async () => {
        const [a, b] = await pair(perMinute(100));
        a.link = async (args, key) => {
          await a.hit(1);
          return redis.sendCommand(args, key);
        };
        await a.hit(5);
        await a.flush();
        a.link = redis.sendCommand;
        const own = 5 + a.sent.length;
        await b.hit(2);
        await exchange(a, b);
        expect([a.count(), b.count()]).toEqual([own + 2, own + 2]);
      });

      test('configure keeps what is waiting; other windows keep apart', async () => {
        const [a, b, join] = await pair(perMinute(10));
        const other = await join({ limit: 10, window: '30s' });
        await Promise.all([a.hit(2), b.hit(1), other.hit(4)]);
        a.configure(perMinute(20));
        await a.hit(1);
        await exchange(a, b, other);
        expect([a.count(), b.count(), other.count()]).toEqual([4, 4, 4]);
        a.configure({ limit: 10, window: '30s' });
        await a.hit(1);
        await exchange(a, b, other);
        expect([a.count(), b.count(), other.count()]).toEqual([5, 4, 5]);
      });

      test('members whose clocks differ keep each slot to itself', async () => {
        const [behind, ahead] = await pair(perMinute(10));
        await behind.hit(4, T0 - 2000);
        await ahead.hit(3, T0 + 2000);
        await exchange(behind, ahead);
        expect([behind.count(T0 - 2000), ahead.count(T0 + 2000)]).toEqual([4, 3]);
        expect((await behind.hit(1, T0 + 1))[0].count).toBe(4);
      });
    });

    describe('bans', () => {
      const banning = perMinute(1, {
        bans: [{ name: 'tier', on: ['rule:default'], after: 1, within: '1m', for: '10m' }],
      });

      test('bans and unbans reach every member, also one that joins later', async () => {
        const [a, b, join] = await pair(banning);
        await a.hit(2);
        a.limiter.ban('2001:db8::1', '1h', T0);
        a.ban('some/host', '1h', T0);
        await exchange(a, b);
        const late = await join(banning);
        for (const member of [b, late]) {
          expect((await member.hit(1, T0 + 1000))[0]).toMatchObject({
            reason: 'ban',
            rule: 'tier',
            retryAfterMs: 599_000,
          });
          expect(member.bans(T0 + 1000).map(({ client }) => client)).toEqual([IP, '2001:db8::/56', 'some/host']);
        }
        expect(late.unban('2001:db8::2', T0 + 1000)).toBe(true);
        await exchange(late, a, b);
        for (const member of [a, b]) {
          expect(member.bans(T0 + 1000)).toHaveLength(2);
          const types = member.events.map(({ type }) => type).filter((type) => type !== 'block');
          expect(types).toEqual(['ban', 'ban', 'ban', 'unban']);
        }
        expect((await b.hit(1, T0 + 10 * MINUTE))[0].allowed).toBe(true);
      });

      test('an unban works from a member that has not heard of the ban, and whose clock is behind', async () => {
        const [a, b] = await pair(banning);
        a.ban(IP, '1h', T0);
        await a.flush();
        expect(b.unban(IP, T0 - 3000)).toBe(false);
        await exchange(b, a);
        expect([a.bans(T0), b.bans(T0)]).toEqual([[], []]);
      });

      test('an automatic ban does not shorten a longer one, and a dry run bans nobody', async () => {
        const [a, b, join] = await pair(banning);
        const dry = await join({ ...banning, enforce: false });
        a.ban(IP, '1h', T0);
        await Promise.all([b.hit(2), dry.hit(2, T0, '192.0.2.9')]);
        await exchange(a, b, dry);
        for (const member of [a, b]) expect(member.bans(T0)).toMatchObject([{ client: IP, remainingMs: 3_600_000 }]);
      });

      test('thousands arrive whole', async () => {
        const [a, b] = await pair(banning);
        for (let n = 0; n < 4321; n++) a.ban(address(n), '1h', T0);
        await exchange(a, b);
        expect(b.bans(T0)).toHaveLength(4321);
      });
    });

    describe.each(['slots', 'first-hit', 'gcra'])('exact, under %s', (algorithm) => {
      test('one command per decision, and none for a client known to be over', async () => {
        const [a, b] = await pair(perMinute(5, { algorithm }), EXACT);
        const decisions = [await a.hit(3), await b.hit(2), await a.hit(100)].flat();
        expect(decisions.slice(0, 6).map(({ count }) => count)).toEqual([1, 2, 3, 4, 5, 6]);
        expect(decisions[6].count).toBe(algorithm === 'gcra' ? 6 : 7);
        expect(passed(decisions)).toBe(5);
        expect([a.sent.length, b.sent.length]).toEqual([4, 2]);
        expect(passed([await a.hit(3, T0 + MINUTE), await b.hit(3, T0 + MINUTE)])).toBe(5);
      });

      test('4 processes, limit 10, 100 requests at once: 10 pass', async () => {
        const { prefix } = fleetOn(redis.sendCommand);
        const fleetOptions = { ...EXACT, prefix, timeout: '20s' };
        const setup = JSON.stringify({ library, ports: ports(), options: perMinute(10, { algorithm }), fleetOptions });
        const members = Array.from({ length: 4 }, () =>
          fork('test/support/fleet-member.js', [setup], { execArgv: [] }),
        );
        onTestFinished(() => members.map((member) => member.kill()));
        const answers = () => Promise.all(members.map(async (member) => (await once(member, 'message'))[0]));
        await answers();
        for (const member of members) member.send({ method: 'decide', calls: Array(25).fill([IP, '/', T0]) });
        expect(passed(await answers())).toBe(10);
      });

      test('only failed logins count, whichever member serves them', async () => {
        const members = (await pair(perMinute(2, { algorithm, refund: 'success' }), EXACT)).slice(0, 2);
        const ports = await Promise.all(
          members.map(({ fleet }) => {
            const limit = middleware(fleet);
            const answer = (request, response) => response.writeHead(Number(request.url.slice(1))).end();
            return listen(
              http.createServer((request, response) => limit(request, response, () => answer(request, response))),
            );
          }),
        );
        vi.useFakeTimers({ toFake: ['Date'], now: T0 });
        const statuses = [];
        for (const [at, status] of [200, 200, 200, 200, 200, 401, 401, 401].entries()) {
          statuses.push((await get(ports[at % 2], `/${status}`)).status);
          await until(() => members[at % 2].stats().fleet.pending === 0);
        }
        expect(statuses).toEqual([200, 200, 200, 200, 200, 401, 401, 429]);
      });

      test('SCRIPT FLUSH between two decisions: no error, count 2', async () => {
        const [a, b] = await pair(perMinute(5, { algorithm }), EXACT);
        // A member sends a script's source until it has worked out the digest, which it does in the background.
        for (let n = 0; n < 1000 && (n < 3 || b.sent.at(-1)[0] !== 'evalsha'); n++)
          await b.hit(1, T0, `198.18.${n >> 8}.${n & 255}`);
        await a.hit(1);
        await onEachNode('script', 'flush');
        expect((await b.hit(1))[0].count).toBe(2);
        expect(b.sent.slice(-2).map(([command]) => command)).toEqual(['evalsha', 'eval']);
        expect(b.stats().fleet).toMatchObject({ failures: 0, inexact: 0 });
      });

      test('a fleet decides as one limiter would', async () => {
        const step = fc.record({
          member: fc.nat(2),
          client: fc.nat(2),
          pause: fc.constantFrom(0, 0, 0, 1, 400, 999, 2500),
          cost: fc.constantFrom(1, 1, 1, 3),
        });
        const rings =
          algorithm === 'slots'
            ? [{}, { slots: 3, carry: 0.7 }, { slots: 2, carry: 1, counts: 'admitted' }]
            : [{}, { counts: 'admitted' }];
        const property = fc.asyncProperty(
          fc.constantFrom(...rings),
          fc.array(step, { maxLength: 60, size: 'max' }),
          async (ring, steps) => {
            const options = { limit: 5, window: 1000, algorithm, ...ring };
            const [a, b, join] = await pair(options, EXACT);
            const [members, single] = [[a, b, await join(options, EXACT)], createLimiter(options)];
            let now = T0;
            for (const { member, client, pause, cost } of steps) {
              now += pause;
              const shared = await members[member].decide(address(client), '/', now, { cost });
              const { allowed, remaining, resetMs } = single.decide(address(client), '/', now, { cost });
              expect(shared).toMatchObject({ allowed, remaining, resetMs });
              // Refusals that needed no round trip, and the age of the ring, travel in the background.
              await exchange(members[member], ...members);
            }
          },
        );
        await fc.assert(property, { numRuns: 8 });
      });
    });

    test('a request keeps the verdict of its own slot when the next begins meanwhile', async () => {
      const [a, b] = await pair(perMinute(2), EXACT);
      await b.hit(2);
      const decisions = await Promise.all([
        a.decide(IP, '/', T0 + MINUTE - 1),
        a.decide('192.0.2.9', '/', T0 + MINUTE),
      ]);
      expect(decisions.map(({ allowed }) => allowed)).toEqual([false, true]);
      expect(passed(await a.hit(3, T0 + MINUTE))).toBe(2);
    });

    test.skipIf(library === 'node-redis')('ioredis adds its keyPrefix, and pipelines as the manual says', async () => {
      await Promise.all([onEachNode('flushall'), onEachNode('config', 'resetstat')]);
      const options = {
        keyPrefix: 'app:',
        enableAutoPipelining: true,
        autoPipeliningIgnoredCommands: ['eval', 'evalsha'],
      };
      const prefixed = await connectRedis(library, ports(), options);
      const a = await fleetOn(prefixed.sendCommand)(perMinute(5, { algorithm: 'first-hit', maxClients: 10 }), EXACT);
      await Promise.all(Array.from({ length: 2000 }, (_, n) => a.decide(address(n), '/', T0)));
      expect(await a.close()).toBe(true);
      prefixed.close();
      expect(a.stats().fleet).toMatchObject({ failures: 0, inexact: 0 });
      const keys = (await onEachNode('keys', '*')).join('\n').split('\n');
      expect(keys.filter((key) => !key.startsWith('app:'))).toEqual([]);
      expect(keys.length).toBeLessThan(700);
      expect((await onEachNode('info', 'errorstats')).join()).not.toContain('MOVED');
    });

    test('every key has the prefix, the version and a TTL, and a cluster’s nodes share them', async () => {
      const rules = [
        perMinute(1, { name: '{a} b', slots: 3, carry: 1 }),
        perMinute(2, { name: 'c', algorithm: 'first-hit' }),
      ];
      await onEachNode('flushall');
      const [a, b, { prefix }] = await pair({ rules }, { exact: ['c'] });
      await Promise.all(Array.from({ length: 200 }, (_, n) => a.hit(2, T0, address(n))));
      a.ban(IP, '1h', T0);
      a.reset(address(1), T0);
      await exchange(a, b);
      expect(a.stats().fleet.failures).toBe(0);
      for (const listing of await onEachNode('keys', '*')) {
        for (const key of listing.split('\n')) {
          expect(key).toMatch(new RegExp(`^${prefix}:v1:{`));
          expect(await redis.sendCommand(['PTTL', key], key)).toBeGreaterThan(0);
        }
      }
    });
  },
);
