// Three members on a real Redis, against a plain model of one limiter that sees every change as it is made.
import fc from 'fast-check';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { startRedis } from '../../bench/support/redis.js';
import { exchange, fleetOn, unreachable } from '../support/fleets.js';
import { T0 } from '../support/fuzz.js';
import { connectRedis } from '../support/redis-clients.js';

let server: Awaited<ReturnType<typeof startRedis>>;
let redis: Awaited<ReturnType<typeof connectRedis>>;
beforeAll(async () => {
  server = await startRedis();
  redis = await connectRedis('ioredis', [server.port]);
});
afterAll(() => {
  redis.close();
  return server.remove();
});

const CLIENTS = ['192.0.2.1', '2001:db8::1', 'some host'];
const MINUTE = 60_000;
const TIERS = { short: 10 * MINUTE, long: 40 * MINUTE };

/** No limit is reached, and all happens within one window, so the counts show every request. */
const optionsWith = (limit) => ({
  rules: [
    { name: 'background', limit, window: '1h', refund: 'manual' },
    { name: 'exact', limit, window: '1h', refund: 'manual' },
    { name: 'window', limit, window: '1h', refund: 'manual', algorithm: 'first-hit' },
  ],
  bans: Object.entries(TIERS).map(([name, duration]) => ({ name, on: [name], after: 1, within: '1m', for: duration })),
});

class Model {
  counts = new Map();
  bans = new Map();

  add(client, amount) {
    this.counts.set(client, (this.counts.get(client) ?? 0) + amount);
  }

  strike(client, tier, now) {
    if (TIERS[tier] > (this.bans.get(client)?.duration ?? 0)) this.ban(client, TIERS[tier], now, tier);
  }

  ban(client, duration, now, tier = 'manual') {
    this.bans.set(client, { tier, duration, until: now + duration });
  }

  stateOf(client, now) {
    const ban = this.bans.get(client);
    const counts = Array(3).fill(this.counts.get(client) ?? 0);
    return { counts, ban: ban ? { tier: ban.tier, remainingMs: ban.until - now } : null };
  }
}

const kinds = {
  decide: 10,
  refund: 3,
  reset: 2,
  ban: 2,
  unban: 2,
  strike: 3,
  flush: 6,
  partition: 2,
  loseAnswers: 1,
  heal: 2,
  configure: 1,
  replace: 1,
  save: 1,
  restart: 1,
  compare: 1,
};
const step = fc.record({
  kind: fc.oneof(...Object.entries(kinds).map(([kind, weight]) => ({ arbitrary: fc.constant(kind), weight }))),
  at: fc.nat(2),
  client: fc.constantFrom(...CLIENTS),
  choice: fc.boolean(),
});

test('once they have exchanged, members answer as one limiter would', async () => {
  const property = fc.asyncProperty(fc.array(step, { maxLength: 70, size: 'max' }), async (steps) => {
    const fleet = fleetOn(redis.sendCommand);
    const join = () => fleet(optionsWith(1000), { exact: ['exact', 'window'] });
    const members = [await join(), await join(), await join()];
    const model = new Model();
    let refundable = [];
    let now = T0;

    const stateOf = (member, client) => {
      const { rules, ban } = member.inspect(client, now);
      return { counts: rules.map(({ count }) => count), ban };
    };
    const compare = async () => {
      for (const member of members) member.link = redis.sendCommand;
      await exchange(...members);
      await exchange(...members);
      for (const member of members)
        expect(CLIENTS.map((client) => stateOf(member, client))).toEqual(
          CLIENTS.map((client) => model.stateOf(client, now)),
        );
    };

    for (const { kind, at, client, choice } of steps) {
      const member = members[at];
      now += 1;
      if (kind === 'decide') {
        // A member counts a request unless it knows of a ban, which is its verdict to make.
        const decision = await member.decide(client, '/', now);
        if (decision.allowed) model.add(client, 1);
        if (decision.allowed) refundable.push({ member, client, decision });
      } else if (kind === 'refund') {
        const request = choice ? refundable.pop() : refundable.shift();
        if (request?.member.refund(request.decision, now)) model.add(request.client, -1);
      } else if (kind === 'reset') {
        member.reset(client, now);
        model.counts.delete(client);
        model.bans.delete(client);
        refundable = refundable.filter((request) => request.client !== client);
      } else if (kind === 'ban') {
        member.ban(client, choice ? 5 * MINUTE : 20 * MINUTE, now);
        model.ban(client, choice ? 5 * MINUTE : 20 * MINUTE, now);
      } else if (kind === 'unban') {
        member.unban(client, now);
        model.bans.delete(client);
      } else if (kind === 'strike') {
        const [tier, before] = [choice ? 'short' : 'long', stateOf(member, client).ban];
        member.report(client, tier, now);
        // Likewise, it starts no ban under a longer one that it has not yet heard was lifted.
        if (stateOf(member, client).ban?.remainingMs !== before?.remainingMs) model.strike(client, tier, now);
      } else if (kind === 'flush') await member.flush();
      else if (kind === 'partition') member.link = unreachable;
      else if (kind === 'loseAnswers') member.link = (args) => redis.sendCommand(args).then(unreachable);
      else if (kind === 'heal') member.link = redis.sendCommand;
      else if (kind === 'configure') member.configure(optionsWith(choice ? 1000 : 2000));
      else if (kind === 'save') await redis.sendCommand(['SAVE']);
      else if (kind === 'replace') {
        // A reset that arrives late needs the members that have counted since, so none is left outstanding.
        await compare();
        await member.close();
        refundable = refundable.filter((request) => request.member !== member);
        members[at] = await join();
      } else if (kind === 'restart') {
        // Counts that are made before the members have put theirs back can be lost.
        await compare();
        await server.kill();
        await server.start();
        await redis.sendCommand(['PING']);
        if (choice) await redis.sendCommand(['FLUSHALL']);
        await compare();
      } else await compare();
    }
    await compare();
    await Promise.all(members.map((member) => member.close()));
    await redis.sendCommand(['FLUSHALL']);
  });
  await fc.assert(property, { numRuns: Math.ceil(fc.readConfigureGlobal().numRuns / 5) });
});
