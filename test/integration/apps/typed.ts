// Compiled against the packed package, and never run.
import { createServer } from 'node:http';
import express, { type Request, type Response } from 'express';
import Fastify from 'fastify';
import { Hono } from 'hono';
import { Redis } from 'ioredis';
import Koa from 'koa';
import { createClient } from 'redis';
import { createLimiter, type Decision } from 'slotgate';
import { admin } from 'slotgate/admin';
import { plugin } from 'slotgate/fastify';
import { protect } from 'slotgate/fetch';
import { middleware as forHono } from 'slotgate/hono';
import { middleware as forKoa } from 'slotgate/koa';
import { guard, middleware, protect as protectServer } from 'slotgate/node';
import { sunRequestLimits } from 'slotgate/presets';
import { joinFleet } from 'slotgate/redis';

const limiter = createLimiter({ limit: 100, window: '1m' });
export const decision: Decision = createLimiter(sunRequestLimits({ 'max-rps': 10 })).decide('192.0.2.1');
// @ts-expect-error
createLimiter({ limit: 100, windowMs: 1000 });

const [redis, ioredis] = [createClient(), new Redis()];
const fleet = joinFleet(limiter, { sendCommand: (args) => redis.sendCommand(args) });
joinFleet(limiter, { sendCommand: (args) => ioredis.call(...args) });

const limit = middleware(limiter);
const server = createServer((req, res) => limit(req, res, () => res.end(req.slotgate?.client)));
guard(server, fleet, { maxConnections: 896, keepAliveUpTo: '70%' });
protectServer(server, fleet, { rules: ['default'], key: (req, { client }) => req.headers.host ?? client }).close();
createServer(admin(fleet, { token: 'sixteen-characters' }).node);

express()
  .use(middleware(fleet))
  .use(middleware<Request, Response>(limiter, { key: (req) => req.ip, refuse: (why, _, res) => res.json(why) }))
  .get('/', (req, res) => void res.json(req.slotgate?.decision.remaining));
// Hooks get Express's types from where the middleware is put.
const app = express();
app.use(middleware(limiter, { key: (req) => req.get('x-key'), refuse: (why, _, res) => res.json(why) }));
app.use(
  '/api',
  middleware(limiter, { key: (req) => ({ user: req.get('x-user') }), limit: (req) => (req.secure ? 9 : 1) }),
);
app.post(
  '/login/:name',
  middleware(limiter, { key: (req) => req.body.name }),
  (req, res) => void res.send(req.params.name.length),
);
express.Router().use(middleware(limiter, { skip: (req) => req.path === '/health', message: { error: 'slow down' } }));
// @ts-expect-error
app.use(middleware(limiter, { key: (req) => req.nothing }));
const stored = middleware(limiter, { key: (req: Request) => req.get('x-key') });
app.use(stored).use(limit);
server.on('upgrade', (req, socket) => limit(req, socket, () => {}));
Fastify().get('/', { config: { slotgate: { rules: ['default'] } } }, () => '');
Fastify()
  .register(plugin(limiter, { refuse: ({ retryAfterMs }) => ({ retryAfterMs }) }))
  .get('/', (request) => request.slotgate?.client);
new Koa().use(forKoa(limiter, { key: (ctx) => ctx.get('x-key') }));
new Hono()
  .use(forHono(limiter, { refuse: ({ status }, c) => new globalThis.Response(c.req.path, { status }) }))
  .get('/', (c) => c.text(`${c.get('slotgate')?.client}`));
protect((request) => new globalThis.Response(request.slotgate?.client), limiter);
