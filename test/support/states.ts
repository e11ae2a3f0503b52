// A limiter with every kind of state, and a way to look at all of it.
import { createLimiter } from '../../engine/index.js';
import { T0 } from './fuzz.js';

const rate = { limit: 6, window: '10m' };

export const EVERY_RULE = {
  maxClients: 200,
  rules: [
    { name: 'fixed', ...rate },
    { name: 'carried', ...rate, slots: 3, carry: 0.5 },
    { name: 'first-hit', ...rate, algorithm: 'first-hit', refund: 'manual' },
    { name: 'log', ...rate, algorithm: 'log' },
    { name: 'average', ...rate, algorithm: 'average' },
    { name: 'gcra', ...rate, algorithm: 'gcra' },
    { name: 'key', ...rate, by: 'key' },
    { name: 'login', limit: 1, window: '1m', by: 'address+path', paths: ['/login'], block: '1h' },
  ],
  bans: [{ name: 'probing', on: [404], after: 3, within: '1h', for: '2h' }],
};

export const CLIENTS = ['192.0.2.1', '192.0.2.2', '2001:db8::1', 'ada', '198.51.100.7', '2001:db8:1::1', 'Zoë'];

/** Its last call is at T0 + 2 s. */
export function busyLimiter(options = EVERY_RULE) {
  const limiter = createLimiter(options);
  for (const now of [T0 - 599_000, T0 - 300_000, T0 + 1000, T0 + 2000])
    for (const client of CLIENTS.slice(0, 4)) limiter.decide(client, '/', now, { key: `user ${client}` });
  const now = T0 + 2000;
  for (let tries = 0; tries < 2; tries++) limiter.decide('192.0.2.2', '/login', now);
  limiter.report('192.0.2.1', 404, now, 2);
  limiter.report('198.51.100.7', 404, now, 3);
  for (const client of CLIENTS.slice(5)) limiter.ban(client, '1h', now);
  return limiter;
}

export const stateOf = (limiter, now) => ({
  bans: limiter.bans(now),
  clients: CLIENTS.map((client) => limiter.inspect(client, now, { key: `user ${client}`, path: '/login' })),
});
