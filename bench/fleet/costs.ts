// What each part of an exchange costs Redis, for sizing a fleet.
import type { Redis } from 'ioredis';
import type { Fleet } from 'slotgate/redis';
import { figure, printTable } from '../support/figures.js';
import { ipv4Of } from '../support/random.js';
import { member, usageOf, WINDOW_MS } from './members.js';

const ROUNDS = 200;
const OPTIONS = { limit: 1000, window: WINDOW_MS };
const BY_HAND = { interval: '1h' };

async function round(fleet: Fleet, first: number, clients: number): Promise<void> {
  await Promise.all(Array.from({ length: clients }, (_, at) => fleet.decide(ipv4Of(first + at))));
  await fleet.flush();
}

const memoryOf = async (redis: Redis): Promise<number> =>
  Number(/used_memory:(\d+)/.exec(await redis.info('memory'))?.[1]);

export async function printCosts(redis: Redis): Promise<void> {
  const rows = [['', 'Redis CPU, µs', 'Bytes on the wire']];
  const measure = async (name: string, work: (at: number) => Promise<unknown>, rounds = ROUNDS): Promise<void> => {
    const { cpuMicros, bytes } = await usageOf(redis, async () => {
      for (let at = 0; at < rounds; at++) await work(at);
    });
    rows.push([name, figure(cpuMicros / rounds), figure(bytes / rounds)]);
  };
  await redis.flushall();
  const fleet = member(redis, OPTIONS, BY_HAND);
  await measure('An exchange with nothing to send', () => fleet.flush(), 5000);
  await measure('An exchange of 100 clients', (at) => round(fleet, at * 100, 100));
  await redis.flushall();
  const empty = await memoryOf(redis);
  await measure('An exchange of 2,000 clients', (at) => round(fleet, at * 2000, 2000));
  const perClient = ((await memoryOf(redis)) - empty) / (ROUNDS * 2000);

  // A limit of 1 makes every client urgent news, which fills both streams.
  const loud = member(redis, { ...OPTIONS, limit: 1 }, BY_HAND);
  for (let at = 0; at < 20; at++) await round(loud, at * 2000, 2000);
  await measure('Reading the most updates that one exchange can take', () => member(redis, OPTIONS, BY_HAND).close());
  const exact = member(redis, OPTIONS, { ...BY_HAND, exact: ['default'] });
  await measure('An exact decision on its own', (at) => exact.decide(ipv4Of(at)), 20_000);
  await Promise.all([fleet, loud, exact].map(({ close }) => close()));
  printTable('Costs to Redis', rows);
  console.log(`\nRedis holds ${figure(perClient)} bytes per IPv4 client and slot.`);
}
