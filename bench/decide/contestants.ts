// Each contestant has a loop of its own, so that none shares a call site with another.
import { createRequire } from 'node:module';
import { memoryStore, type StoreResult } from '@joint-ops/hitlimit';
import { ipKeyGenerator, MemoryStore, type Options } from 'express-rate-limit';
import { RateLimiterMemory } from 'rate-limiter-flexible';
import { type Policy, type Run, slotgate, slotgateReadingTheClock, WINDOW_MS } from './ours.js';

const require = createRequire(import.meta.url);

/** Its key function and its store, without the middleware around them. */
function expressRateLimit({ limit }: Policy): Run {
  const store = new MemoryStore();
  store.init({ windowMs: WINDOW_MS } as Options);
  return async (addresses) => {
    let allowed = 0;
    for (let at = 0; at < addresses.length; at++) {
      if ((await store.increment(ipKeyGenerator(addresses[at] as string))).totalHits <= limit) allowed++;
    }
    return allowed;
  };
}

function rateLimiterFlexible({ limit }: Policy): Run {
  const limiter = new RateLimiterMemory({ points: limit, duration: WINDOW_MS / 1000 });
  return async (addresses) => {
    let allowed = 0;
    for (let at = 0; at < addresses.length; at++) {
      try {
        await limiter.consume(addresses[at] as string);
        allowed++;
      } catch (refusal) {
        if (refusal instanceof Error) throw refusal;
      }
    }
    return allowed;
  };
}

function fastRatelimit({ limit }: Policy): Run {
  const { FastRateLimit } = require('fast-ratelimit');
  const limiter = new FastRateLimit({ threshold: limit, ttl: WINDOW_MS / 1000 });
  return (addresses) => {
    let allowed = 0;
    for (let at = 0; at < addresses.length; at++) if (limiter.consumeSync(addresses[at])) allowed++;
    return allowed;
  };
}

/** Its memory store, called without a promise as its middleware calls it. */
function hitlimit({ limit }: Policy): Run {
  const store = memoryStore();
  return (addresses) => {
    let allowed = 0;
    for (let at = 0; at < addresses.length; at++) {
      if ((store.hit(addresses[at] as string, WINDOW_MS, limit) as StoreResult).count <= limit) allowed++;
    }
    return allowed;
  };
}

/** Its key function and its store, with a `cache` large enough for every client, without the plugin around them. */
function fastifyRateLimit({ clients, limit }: Policy): Run {
  const { normalizeIP } = require('@fastify/rate-limit');
  const LocalStore = require('@fastify/rate-limit/store/LocalStore.js');
  const store = new LocalStore(false, false, clients);
  let allowed = 0;
  const counted = (_error: null, { current }: { current: number }): void => {
    if (current <= limit) allowed++;
  };
  return (addresses) => {
    allowed = 0;
    for (let at = 0; at < addresses.length; at++) store.incr(normalizeIP(addresses[at]), counted, WINDOW_MS, limit);
    return allowed;
  };
}

/** No windows, no bound on memory: just a count. */
function bareMap({ limit }: Policy): Run {
  const counts = new Map<string, number>();
  return (addresses) => {
    let allowed = 0;
    for (let at = 0; at < addresses.length; at++) {
      const address = addresses[at] as string;
      const count = (counts.get(address) ?? 0) + 1;
      counts.set(address, count);
      if (count <= limit) allowed++;
    }
    return allowed;
  };
}

/** The floor for anything that parses an address in JavaScript. */
function readingOnly({ limit }: Policy): Run {
  return (addresses) => {
    let allowed = 0;
    for (let at = 0; at < addresses.length; at++) {
      const address = addresses[at] as string;
      let sum = 0;
      for (let index = 0; index < address.length; index++) sum += address.charCodeAt(index);
      if (sum <= limit) allowed++;
    }
    return allowed;
  };
}

export const OURS = 'Slotgate, given `now`';
export const OURS_WITH_CLOCK = 'Slotgate, reading the clock';
export const FLOOR = 'Only reading the string';

export const CONTESTANTS: Record<string, (policy: Policy) => Run> = {
  [FLOOR]: readingOnly,
  [OURS]: (policy) => slotgate(policy),
  [OURS_WITH_CLOCK]: slotgateReadingTheClock,
  'Bare Map': bareMap,
  'fast-ratelimit': fastRatelimit,
  '@joint-ops/hitlimit': hitlimit,
  '@fastify/rate-limit': fastifyRateLimit,
  'express-rate-limit': expressRateLimit,
  'rate-limiter-flexible': rateLimiterFlexible,
};
