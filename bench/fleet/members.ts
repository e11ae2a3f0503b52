import type { Redis } from 'ioredis';
import { createLimiter, type LimiterOptions } from 'slotgate';
import { type Fleet, type FleetOptions, joinFleet } from 'slotgate/redis';

export const WINDOW_MS = 3_600_000;

export function member(redis: Redis, options: LimiterOptions, rest: Partial<FleetOptions> = {}): Fleet {
  return joinFleet(createLimiter(options), { sendCommand: (args) => redis.call(...args), timeout: '10s', ...rest });
}

export interface Usage {
  /** Scripts that clients have asked for. */
  sent: number;
  /** Those, and the commands that they ran. */
  executed: number;
  cpuMicros: number;
  bytes: number;
}

/** Redis's own account of what `work` made it do. */
export async function usageOf(redis: Redis, work: () => Promise<unknown>): Promise<Usage> {
  const read = async (): Promise<Usage> => {
    const info = await redis.info('everything');
    const sum = (pattern: RegExp): number =>
      [...info.matchAll(pattern)].reduce((all, [, value]) => all + Number(value), 0);
    return {
      sent: sum(/^cmdstat_eval\w*:calls=(\d+)/gm),
      executed: sum(/^cmdstat_(?!info)\w+:calls=(\d+)/gm),
      cpuMicros: 1e6 * sum(/^used_cpu_(?:sys|user):([\d.]+)/gm),
      bytes: sum(/^total_net_(?:in|out)put_bytes:(\d+)/gm),
    };
  };
  const before = await read();
  await work();
  const after = await read();
  for (const name of Object.keys(after) as (keyof Usage)[]) after[name] -= before[name];
  return after;
}
