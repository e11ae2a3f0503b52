// Compiled only. Options take values from the environment, and the option types still give numbers to those who read them.
import { createServer } from 'node:http';
import type { Request } from 'express';
import { createLimiter, type LimiterOptions } from 'slotgate';
import { SlotgateModule } from 'slotgate/nest';
import { guard } from 'slotgate/node';

const { env } = process;
const limiter = createLimiter({
  maxClients: env.CLIENTS,
  rules: [{ limit: env.LIMIT, window: env.WINDOW, costs: [{ paths: [/^\/a/], cost: env.COST ?? 2 }] }],
  onEvent: (event) => event.time.toFixed(),
});
guard(createServer(), limiter, { maxConnections: env.CONNECTIONS, maxConnectionsPerIp: { max: env.EACH ?? 9 } });
SlotgateModule.forRoot<Request>(limiter, { key: (request) => request.get('x-user') ?? request.slotgate?.client });

const options: LimiterOptions = { limit: 5, window: '1m' };
limiter.configure({ ...options, limit: (options.limit ?? 0) * 2 });

// @ts-expect-error A misspelled option is still found.
createLimiter({ rules: [{ limt: 5 }] });
// @ts-expect-error So is a string where no number could stand.
createLimiter({ algorithm: env.ALGORITHM });
