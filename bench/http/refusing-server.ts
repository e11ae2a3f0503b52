// An Express application behind one contestant, which refuses every request but the first.
import { createServer, type Server } from 'node:http';
import express, { type RequestHandler } from 'express';
import { rateLimit } from 'express-rate-limit';
import { createLimiter } from 'slotgate';
import { middleware, protect } from 'slotgate/node';
import { listenOnLoopback } from '../support/child.js';

const [limit, window] = [1, 86_400_000];
const limiter = createLimiter({ limit, window, algorithm: 'first-hit' });

function application(...limiters: RequestHandler[]): Server {
  const app = express();
  for (const handler of limiters) app.use(handler);
  return createServer(app.get('/', (_request, response) => response.send('Hello')));
}

// Draft 7, because under draft 8 express-rate-limit also hashes a partition key, which we do not send.
const servers: Record<string, () => Server> = {
  bare: () => createServer((_request, response) => response.writeHead(429, ['Content-Length', '0']).end()),
  protect(): Server {
    const server = application();
    protect(server, limiter, { headers: 'draft-7' });
    return server;
  },
  middleware: () => application(middleware(limiter, { headers: 'draft-7' })),
  peer: () => application(rateLimit({ limit, windowMs: window, standardHeaders: 'draft-7', legacyHeaders: false })),
};

const port = await listenOnLoopback((servers[process.argv[2] as string] as () => Server)());
process.on('message', (question) => {
  const { user, system } = process.cpuUsage();
  process.send?.(question === 'port' ? port : user + system);
});
