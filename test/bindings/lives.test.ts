// Random lives of requests on real servers. Whatever one request does, nothing is thrown where nobody catches it,
// no other request is harmed, and no permit, waiter or socket is left over.
import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import { pipeline, Readable } from 'node:stream';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import { gunzipSync } from 'node:zlib';
import websocket from '@fastify/websocket';
import { createAdaptorServer } from '@hono/node-server';
import compression from 'compression';
import express5 from 'express';
import session from 'express-session';
import express4 from 'express4';
import fc from 'fast-check';
import Fastify from 'fastify';
import { Hono } from 'hono';
import Koa from 'koa';
import { beforeEach, expect, onTestFinished, test, vi } from 'vitest';
import { WebSocketServer } from 'ws';
import { plugin } from '../../bindings/fastify.js';
import { middleware as forHono } from '../../bindings/hono.js';
import { middleware as forKoa } from '../../bindings/koa.js';
import { guard, middleware, protect } from '../../bindings/node/index.js';
import { createLimiter } from '../../engine/index.js';
import { portsOf } from '../../engine/ports.js';
import { deferred, listen, UPGRADE, until } from '../support/sockets.js';

const [MAX_RUN_TIME, MAX_BODY] = [60_000, 1000];
const BODY = 'x'.repeat(2000);
const ODD_HEADERS = [
  ['X-Name', 'Łukasz'],
  ['X-Name', 'a\r\nb'],
  ['Trailer', 'Expires'],
  ['Content-Length', '999999'],
  ['Content-Encoding', 'br'],
  ['Keep-Alive', 'timeout=5'],
  ['Age', ['1', '2']],
];

const life = fc.record({
  kind: fc.constantFrom('GET', 'GET', 'HEAD', 'POST', 'oversized', 'upgrade'),
  /** Requests over this rule's limit wait, and those over the next are refused. */
  rule: fc.constantFrom('none', 'none', 'none', 'waits', 'refuses'),
  handler: fc.constantFrom('answers', 'throws', 'streams'),
  /** What the handler is still busy with when it has begun. */
  fate: fc.constantFrom('finishes', 'client leaves', 'client leaves at once', 'times out'),
  oddHeader: fc.option(fc.constantFrom(...ODD_HEADERS), { freq: 2 }),
});

/** The same on every framework: returns the body, or throws. */
async function handle(lives, url, setHeader) {
  const own = lives.get(url.split('/').at(-1));
  if (!own) return BODY;
  own.started = true;
  // The framework's own trouble with such a header is not under test, so only a response of ours follows one.
  if (own.oddHeader && own.fate === 'times out' && own.handler !== 'streams') setHeader(...own.oddHeader);
  if (own.handler === 'streams') {
    return Readable.from(
      (async function* () {
        yield Buffer.from(BODY);
        await own.resume.promise;
        yield Buffer.from(BODY);
      })(),
    );
  }
  await own.resume.promise;
  if (own.handler === 'throws') throw new Error('broken on purpose');
  return BODY;
}

function ignoringErrors(action) {
  try {
    action();
  } catch {}
}

async function respond(lives, request, response) {
  const body = await handle(lives, request.url, (...header) => ignoringErrors(() => response.setHeader(...header)));
  response.setHeader('Content-Type', 'text/plain');
  if (typeof body === 'string') response.end(body);
  else pipeline(body, response, () => {});
}

function withWebSockets(server, limit = (_request, _socket, next) => next()) {
  const sockets = new WebSocketServer({ noServer: true });
  return server.on('upgrade', (request, socket, head) =>
    limit(request, socket, () => sockets.handleUpgrade(request, socket, head, (ws) => ws.on('error', () => {}))),
  );
}

const onExpress = (express, order) => (limiter, options, lives) => {
  const limit = middleware(limiter, options);
  const stack = [limit, compression(), session({ secret: 'secret', resave: true, saveUninitialized: true })];
  const app = express().use(order === 'first' ? stack : stack.reverse());
  app.use((request, response, next) => respond(lives, request, response).catch(next));
  return withWebSockets(http.createServer(app), limit);
};

const onNode = (createServer) => (limiter, options, lives) => {
  const server = createServer((request, response) =>
    respond(lives, request, response).catch(() => response.writeHead(500).end()),
  );
  protect(server, limiter, options);
  return withWebSockets(server);
};

const onFastify = (h2) => async (limiter, options, lives) => {
  const app = await Fastify({ http2: h2 }).register(plugin(limiter, options)).register(websocket);
  app.get('/socket/*', { websocket: true }, () => {});
  app.all('/*', (request, reply) => handle(lives, request.url, (...header) => reply.header(...header)));
  return (await app.ready()).server;
};

const onKoa = (createServer) => (limiter, options, lives) => {
  const app = Object.assign(new Koa(), { silent: true }).use(forKoa(limiter, options));
  app.use(async (ctx) => {
    ctx.body = await handle(lives, ctx.url, (...header) => ignoringErrors(() => ctx.set(...header)));
  });
  return withWebSockets(createServer(app.callback()));
};

const onHono = (createServer) => (limiter, options, lives) => {
  const app = new Hono().use(forHono(limiter, options)).all('*', async (c) => {
    const body = await handle(lives, c.req.path, (...header) => ignoringErrors(() => c.header(...header)));
    return c.body(typeof body === 'string' ? body : ReadableStream.from(body));
  });
  return withWebSockets(createAdaptorServer({ fetch: app.fetch, createServer, overrideGlobalObjects: false }));
};

const SERVERS = {
  'Express 4, limiter first': onExpress(express4, 'first'),
  'Express 4, limiter last': onExpress(express4, 'last'),
  'Express 5, limiter first': onExpress(express5, 'first'),
  'Express 5, limiter last': onExpress(express5, 'last'),
  protect: onNode(http.createServer),
  'protect, HTTP/2': onNode(http2.createServer),
  Fastify: onFastify(false),
  'Fastify, HTTP/2': onFastify(true),
  Koa: onKoa(http.createServer),
  'Koa, HTTP/2': onKoa(http2.createServer),
  Hono: onHono(http.createServer),
  'Hono, HTTP/2': onHono(http2.createServer),
};

/** A client whose requests share connections, so that one request can harm another. */
function clientOf(port, h2) {
  const agent = new http.Agent({ keepAlive: true });
  const connection = h2 && http2.connect(`http://127.0.0.1:${port}`).on('error', () => {});
  const upgrades = [];

  function upgrade(path) {
    const socket = net.connect(port, '127.0.0.1').on('error', () => {});
    const result = { over: false, leave: () => socket.destroy() };
    upgrades.push(socket);
    socket.write(UPGRADE.replace('/socket', `/socket${path}`));
    socket.once('data', (data) =>
      Object.assign(result, { status: Number(data.toString('latin1', 9, 12)), over: data.includes(' 101 ') }),
    );
    socket.on('close', () => Object.assign(result, { over: true }));
    return result;
  }

  function send(path, kind) {
    if (kind === 'upgrade' && !h2) return upgrade(path);
    const method = { HEAD: 'HEAD', POST: 'POST', oversized: 'POST' }[kind] ?? 'GET';
    const headers = { 'accept-encoding': 'gzip', ...(method === 'POST' && { 'content-type': 'text/plain' }) };
    // A server that has answered already can stop an oversized body only by closing, so that connection is not shared.
    const own = kind === 'oversized' ? { agent: false } : { agent };
    const request = h2
      ? connection.request({ ':path': path, ':method': method, ...headers })
      : http.request({ host: '127.0.0.1', port, path, method, headers, ...own });
    const result = {
      over: false,
      chunks: [],
      leave: () => (h2 ? request.close(http2.constants.NGHTTP2_CANCEL) : request.destroy()),
    };
    request.on('response', (head) => {
      Object.assign(result, { status: head.statusCode ?? head[':status'], headers: head.headers ?? head });
      (h2 ? request : head).on('error', () => {}).on('data', (chunk) => result.chunks.push(chunk));
    });
    request.on('error', () => {}).on('close', () => Object.assign(result, { over: true }));
    if (method === 'POST') request.write('a'.repeat(kind === 'oversized' ? 3 * MAX_BODY : 10));
    request.end();
    return result;
  }

  const close = () => [agent, connection || agent, ...upgrades].map((each) => each.destroy());
  return { send, close };
}

async function expectServed(result) {
  await until(() => result.over, 'an ordinary request is answered');
  const bytes = Buffer.concat(result.chunks);
  const body = String(result.headers?.['content-encoding'] === 'gzip' ? gunzipSync(bytes) : bytes);
  expect([result.status, body === BODY]).toEqual([200, true]);
}

beforeEach(() => {
  vi.useFakeTimers({ toFake: ['setTimeout', 'clearTimeout'] });
  vi.spyOn(console, 'error').mockImplementation(() => {});
  vi.spyOn(console, 'info').mockImplementation(() => {});
});

test.each(Object.entries(SERVERS))('%s', async (name, create) => {
  const uncaught = [];
  for (const event of ['uncaughtException', 'unhandledRejection']) {
    const note = (error) => uncaught.push(error);
    process.on(event, note);
    onTestFinished(() => void process.off(event, note));
  }
  const limiter = createLimiter({ rules: [] });
  const lives = new Map();
  const server = await create(limiter, { maxRunTime: MAX_RUN_TIME }, lives);
  guard(server, limiter, { maxBodyBytes: MAX_BODY });
  const port = await listen(server);
  const openSockets = () => new Promise((resolve) => server.getConnections((_error, count) => resolve(count)));
  let serial = 0;

  async function live(batch, hold) {
    limiter.configure({
      maxClients: 16,
      rules: [
        { name: 'permits', concurrency: 100, hold },
        { name: 'waits', paths: ['/waits/*', '/socket/waits/*'], limit: 0, window: '1h', wait: true },
        { name: 'refuses', paths: ['/refuses/*', '/socket/refuses/*'], limit: 0, window: '1h' },
      ],
      queue: { delay: 0, places: 1, timeout: MAX_RUN_TIME / 2 },
      maxBans: 16,
      bans: [{ on: [418], after: 1, within: '1h', for: '1h' }],
    });
    const client = clientOf(port, name.includes('HTTP/2'));
    try {
      const all = batch.map((own) => ({ ...own, id: String(serial++), resume: deferred(), started: false }));
      for (const own of all) {
        lives.set(own.id, own);
        const waiting = limiter.stats().queue.waiting;
        own.result = client.send(`/${own.rule}/${own.id}`, own.kind);
        if (own.fate === 'client leaves at once') await nextTurn().then(own.result.leave);
        else
          await until(
            () => own.started || own.result.over || limiter.stats().queue.waiting !== waiting,
            `${own.id} arrives`,
          );
      }
      for (const own of all) {
        if (own.fate === 'client leaves') own.result.leave();
        if (own.fate === 'finishes') own.resume.resolve();
      }
      await expectServed(client.send('/bystander', 'GET'));
      // A request that the queue lets in at one step times out at a later one.
      await until(() => {
        vi.advanceTimersByTime(MAX_RUN_TIME);
        return all.every(({ result }) => result.over);
      }, 'every request is answered or cut');
      for (const { result, rule, kind, fate, handler, started } of all) {
        if (fate === 'times out' && started && handler !== 'streams' && kind !== 'oversized')
          expect(result.status).toBe(503);
        if (
          rule === 'refuses' &&
          !fate.startsWith('client') &&
          kind !== 'oversized' &&
          !(kind === 'upgrade' && /Koa|Hono/.test(name))
        )
          expect(result.status).toBe(429);
      }

      // The late handlers end while other requests use the connections that are left.
      const late = { handler: 'answers', resume: deferred() };
      lives.set('late', late);
      const bystander = client.send('/none/late', 'GET');
      await until(() => late.started || bystander.over, 'the late bystander arrives');
      for (const own of all) own.resume.resolve();
      await sleep(1);
      late.resume.resolve();
      await expectServed(bystander);
    } finally {
      client.close();
      for (const own of lives.values()) own.resume.resolve();
    }
    await until(async () => (await openSockets()) === 0, 'no socket is left');
    // Express and Fastify may not tell when a handler ends whose response was sent for it. Its `hold` then runs out.
    const overruled = batch.some(({ fate, kind }) => fate === 'times out' || kind === 'oversized');
    await until(() => {
      if (overruled && /Express|Fastify/.test(name)) vi.advanceTimersByTime(3_600_000);
      const { rules, queue } = limiter.stats();
      return rules[0].clients + queue.waiting + queue.serving + portsOf(limiter).http.inFlight === 0;
    }, 'no permit or waiter is left');
    lives.clear();
    expect(uncaught).toEqual([]);
  }

  const numRuns = Math.ceil(fc.readConfigureGlobal().numRuns / 25);
  const batches = fc.array(life, { minLength: 1, maxLength: 6 });
  await fc.assert(fc.asyncProperty(batches, fc.constantFrom(undefined, '1h'), live), { numRuns, endOnFailure: true });
});
