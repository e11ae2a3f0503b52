// Each contestant has a loop of its own, so that none shares a call site with another.
import { createRequire } from 'node:module';
import { ipKeyGenerator, MemoryStore, type Options } from 'express-rate-limit';
import { RateLimiterMemory } from 'rate-limiter-flexible';
import { createLimiter, type LimiterOptions } from 'slotgate';
import { ipv4Of } from '../support/random.js';
import { freshCopy } from './traffic.js';

/** Decides on each address in turn and returns how many it allowed. */
export type Run = (addresses: readonly string[]) => number | Promise<number>;

export interface Policy {
  readonly clients: number;
  readonly limit: number;
}

/** So long that no window ends during a run. */
export const WINDOW_MS = 20 * 86_400_000;

/** The time that passes with each batch, where the caller supplies it. */
const BATCH_MS = 250;

export function slotgate({ clients, limit }: Policy, options: LimiterOptions = {}): Run {
  const limiter = createLimiter({ limit, window: WINDOW_MS, maxClients: clients, ...options });
  let now = Date.now();
  return (addresses) => {
    now += BATCH_MS;
    let allowed = 0;
    for (let at = 0; at < addresses.length; at++) if (limiter.decide(addresses[at], '/', now).allowed) allowed++;
    return allowed;
  };
}

function slotgateReadingTheClock({ clients, limit }: Policy): Run {
  const limiter = createLimiter({ limit, window: WINDOW_MS, maxClients: clients });
  return (addresses) => {
    let allowed = 0;
    for (let at = 0; at < addresses.length; at++) if (limiter.decide(addresses[at]).allowed) allowed++;
    return allowed;
  };
}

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
  const { FastRateLimit } = createRequire(import.meta.url)('fast-ratelimit');
  const limiter = new FastRateLimit({ threshold: limit, ttl: WINDOW_MS / 1000 });
  return (addresses) => {
    let allowed = 0;
    for (let at = 0; at < addresses.length; at++) if (limiter.consumeSync(addresses[at])) allowed++;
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
  'express-rate-limit': expressRateLimit,
  'rate-limiter-flexible': rateLimiterFlexible,
};

/** A shop's mix: pages, API calls, static files and logins. */
const TARGETS = [
  '/',
  '/products/4711',
  '/api/cart',
  '/static/app.js',
  '/search?q=blue+shoes',
  '/api/products/4711',
  '/images/4711.png',
  '/login',
].map(freshCopy);

/** Three path rules, both lists and a ban tier, with some bans running. */
export function realisticPolicy({ clients, limit }: Policy): Run {
  const limiter = createLimiter({
    maxClients: clients,
    allow: ['2001:db8:1::/48', '10.0.0.0/30'],
    deny: ['2001:db8:2::/48', '203.0.113.0/30'],
    rules: [
      { name: 'login', paths: ['/login'], methods: ['POST'], limit, window: WINDOW_MS },
      { name: 'api', paths: ['/api/*'], limit, window: WINDOW_MS },
      { name: 'pages', except: ['*.png', '/static/*', '/api/*'], limit, window: WINDOW_MS },
    ],
    bans: [{ on: [400, 'rule:login'], after: 20, within: '5m', for: '10m' }],
  });
  for (let banned = 1; banned <= 100; banned++) limiter.ban(ipv4Of(-banned - 1), '1d');
  return (addresses) => {
    const now = Date.now();
    let allowed = 0;
    for (let at = 0; at < addresses.length; at++) {
      const target = at % TARGETS.length;
      const method = target === TARGETS.length - 1 ? 'POST' : 'GET';
      if (limiter.decide(addresses[at], TARGETS[target], now, { method }).allowed) allowed++;
    }
    return allowed;
  };
}
