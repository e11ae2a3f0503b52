// The same Express application behind each contestant, each on a port of its own.
import { createServer } from 'node:http';
import express, { type RequestHandler } from 'express';
import { rateLimit } from 'express-rate-limit';
import { createLimiter } from 'slotgate';
import { middleware } from 'slotgate/node';
import { listenOnLoopback } from '../support/child.js';

const [limit, window] = [1_000_000_000, 3_600_000];

// Draft 7, because under draft 8 express-rate-limit also hashes a partition key, which we do not send.
const contestants: Record<string, RequestHandler[]> = {
  'No limiter': [],
  'Only the two headers': [
    (_request, response, next): void => {
      response.setHeader('RateLimit-Policy', '1000000000;w=3600');
      response.setHeader('RateLimit', 'limit=1000000000, remaining=999999999, reset=3600');
      next();
    },
  ],
  Slotgate: [middleware(createLimiter({ limit, window }), { headers: 'draft-7' })],
  'express-rate-limit': [rateLimit({ limit, windowMs: window, standardHeaders: 'draft-7', legacyHeaders: false })],
};

const ports: Record<string, number> = {};
for (const [name, handlers] of Object.entries(contestants)) {
  const app = express();
  for (const handler of handlers) app.use(handler);
  app.get('/', (_request, response) => response.send('Hello'));
  ports[name] = await listenOnLoopback(createServer({ keepAliveTimeout: 0 }, app));
}

process.on('message', (question) => {
  const { user, system } = process.cpuUsage();
  process.send?.(question === 'ports' ? ports : user + system);
});
