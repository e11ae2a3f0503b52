// How far one client gets past a background limit by spreading its requests over the members.
import { setTimeout as sleep } from 'node:timers/promises';
import type { Redis } from 'ioredis';
import { figure, median, printTable } from '../support/figures.js';
import { ipv4Of } from '../support/random.js';
import { member, WINDOW_MS } from './members.js';

const [MEMBERS, LIMIT, INTERVAL_MS, TRIES] = [10, 100, 250, 8];

export async function printOvershoot(redis: Redis): Promise<void> {
  await redis.flushall();
  const members: ReturnType<typeof member>[] = [];
  while (members.length < MEMBERS) {
    members.push(member(redis, { limit: LIMIT, window: WINDOW_MS }, { interval: INTERVAL_MS }));
    await sleep(INTERVAL_MS / MEMBERS);
  }
  const now = Date.now();
  let clients = 0;
  const overshoot = async (rate: number): Promise<number> => {
    const ip = ipv4Of(clients++);
    await sleep((clients % TRIES) * (INTERVAL_MS / TRIES));
    const start = performance.now();
    let passed = 0;
    for (let sent = 0; sent < LIMIT + rate * 1.5; await sleep(1)) {
      for (; sent < ((performance.now() - start) / 1000) * rate; sent++) {
        if ((await members[sent % MEMBERS]?.decide(ip, '/', now))?.allowed) passed++;
      }
    }
    return passed - LIMIT;
  };
  const rows = [['Requests/s', 'Median', 'Worst', 'Bound, without latency']];
  for (const rate of [40, 200, 1000, 10_000]) {
    const overshoots = await Promise.all(Array.from({ length: TRIES }, () => overshoot(rate)));
    const bound = Math.min((rate * 2 * INTERVAL_MS) / 1000, (MEMBERS - 1) * LIMIT);
    rows.push([rate, median(overshoots), Math.max(...overshoots), bound].map((value) => figure(value)));
  }
  await Promise.all(members.map(({ close }) => close()));
  printTable(
    `Requests admitted beyond a limit of ${LIMIT}: ${MEMBERS} members, interval ${INTERVAL_MS} ms, ${TRIES} tries`,
    rows,
  );
}
