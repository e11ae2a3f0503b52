// Decisions per second and Redis commands, contestants taking turns.
import { setImmediate as nextTurn } from 'node:timers/promises';
import type { Redis } from 'ioredis';
import { RateLimiterRedis } from 'rate-limiter-flexible';
import { figure, median, printTable } from '../support/figures.js';
import { ipv4Of } from '../support/random.js';
import { member, usageOf, WINDOW_MS } from './members.js';

const [CLIENTS, ROUNDS, ROUND_MS] = [10_000, 7, 1000];
const ADDRESSES = Array.from({ length: CLIENTS }, (_, client) => ipv4Of(client));
const NO_LIMIT = 1_000_000_000;

interface Contestant {
  decide(ip: string): Promise<unknown>;
  close(): Promise<unknown>;
}

function flexible(redis: Redis, points: number, inMemoryBlockOnConsumed?: number): Contestant {
  const limiter = new RateLimiterRedis({
    storeClient: redis,
    points,
    duration: WINDOW_MS / 1000,
    inMemoryBlockOnConsumed,
  });
  const refused = (reason: unknown): void => {
    if (reason instanceof Error) throw reason;
  };
  return { decide: (ip) => limiter.consume(ip).catch(refused), close: async () => {} };
}

const CONTESTANTS: Record<string, (redis: Redis, limit: number) => Contestant> = {
  'rate-limiter-flexible': (redis, limit) => flexible(redis, limit),
  'The same with inMemoryBlockOnConsumed': (redis, limit) => flexible(redis, limit, limit),
  'Slotgate, background': (redis, limit) => member(redis, { limit, window: WINDOW_MS }),
  'Slotgate, exact': (redis, limit) => member(redis, { limit, window: WINDOW_MS }, { exact: ['default'] }),
};

/** Like a server, it returns to the event loop now and then, so that background work is done and paid for. */
async function drive({ decide }: Contestant, inFlight: number): Promise<number> {
  const end = performance.now() + ROUND_MS;
  let made = 0;
  const caller = async (): Promise<void> => {
    while (performance.now() < end) {
      for (let left = 100; left > 0; left--) await decide(ADDRESSES[made++ % CLIENTS] as string);
      await nextTurn();
    }
  };
  await Promise.all(Array.from({ length: inFlight }, caller));
  return made;
}

interface Result {
  perSecond: number;
  sentPerMillion: number;
  executedPerMillion: number;
  sentPerSecond: number;
}

async function exhaust({ decide }: Contestant, limit: number): Promise<void> {
  for (let pass = 0; pass <= limit; pass++) await Promise.all(ADDRESSES.map((ip) => decide(ip)));
}

async function race(redis: Redis, limit: number, inFlight: number, alreadyOver: boolean): Promise<Result[]> {
  const samples: Result[][] = Object.keys(CONTESTANTS).map(() => []);
  for (let round = -1; round < ROUNDS; round++) {
    for (const [at, create] of Object.values(CONTESTANTS).entries()) {
      await redis.flushall();
      const contestant = create(redis, limit);
      if (alreadyOver) await exhaust(contestant, limit);
      let [made, seconds] = [0, 0];
      const { sent, executed } = await usageOf(redis, async () => {
        const start = performance.now();
        made = await drive(contestant, inFlight);
        // What is still unsent belongs to these decisions.
        if ((await contestant.close()) === false) throw new Error('Redis failed during the race.');
        seconds = (performance.now() - start) / 1000;
      });
      const result = {
        perSecond: made / seconds,
        sentPerSecond: sent / seconds,
        sentPerMillion: (1e6 * sent) / made,
        executedPerMillion: (1e6 * executed) / made,
      };
      if (round >= 0) samples[at]?.push(result);
    }
  }
  return samples.map((results) => {
    const names = Object.keys(results[0] ?? {}) as (keyof Result)[];
    return Object.fromEntries(
      names.map((name) => [name, median(results.map((result) => result[name]))]),
    ) as unknown as Result;
  });
}

export async function printRace(redis: Redis): Promise<void> {
  const scenarios: [string, number, number, boolean?][] = [
    ['The first second of a flood: limit 2, 100 requests in flight', 2, 100],
    ['A later second, with every client over the limit', 2, 100, true],
    ['Nobody refused, 100 requests in flight', NO_LIMIT, 100],
    ['Nobody refused, one request at a time', NO_LIMIT, 1],
  ];
  for (const [title, limit, inFlight, alreadyOver = false] of scenarios) {
    const results = await race(redis, limit, inFlight, alreadyOver);
    const peer = results[0] as Result;
    printTable(`${title}. ${figure(CLIENTS)} clients, medians of ${ROUNDS} rounds`, [
      ['', 'Decisions/s', 'Ratio', 'Commands/s', 'Commands per million decisions', 'With those inside scripts'],
      ...results.map((result, at) => [
        Object.keys(CONTESTANTS)[at] as string,
        figure(result.perSecond),
        figure(result.perSecond / peer.perSecond, 2),
        ...[result.sentPerSecond, result.sentPerMillion, result.executedPerMillion].map((value) => figure(value)),
      ]),
    ]);
  }
}
