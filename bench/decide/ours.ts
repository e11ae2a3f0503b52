// Slotgate's loops. They use only what the first release had, because a copy also runs on earlier commits.
import { createLimiter, type LimiterOptions } from 'slotgate';
import { ipv4Of } from '../support/random.js';
import { freshCopy } from './traffic.js';

export interface Run {
  /** Decides on each address in turn and returns how many it allowed. */
  (addresses: readonly string[]): number | Promise<number>;
  /** Makes whatever else the next batch needs. Never timed. */
  prepare?(size: number): void;
}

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

export function slotgateReadingTheClock({ clients, limit }: Policy): Run {
  const limiter = createLimiter({ limit, window: WINDOW_MS, maxClients: clients });
  return (addresses) => {
    let allowed = 0;
    for (let at = 0; at < addresses.length; at++) if (limiter.decide(addresses[at]).allowed) allowed++;
    return allowed;
  };
}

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
];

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
  let targets: string[] = [];
  const run: Run = (addresses) => {
    const now = Date.now();
    let allowed = 0;
    for (let at = 0; at < addresses.length; at++) {
      const method = at % TARGETS.length === TARGETS.length - 1 ? 'POST' : 'GET';
      if (limiter.decide(addresses[at], targets[at], now, { method }).allowed) allowed++;
    }
    return allowed;
  };
  run.prepare = (size) => {
    targets = Array.from({ length: size }, (_, at) => freshCopy(TARGETS[at % TARGETS.length] as string));
  };
  return run;
}
