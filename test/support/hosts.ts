// The same application on each framework. It serves paths below /api, where the limiter is mounted if `mounted`.
// `app(path, visit)` returns `{ status, body }`, the body being text or an async iterable, or it throws.
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import { pipeline, Readable } from 'node:stream';
import { createAdaptorServer } from '@hono/node-server';
import connect from 'connect';
import express5 from 'express';
import express4 from 'express4';
import Fastify from 'fastify';
import { Hono } from 'hono';
import Koa from 'koa';
import { plugin } from '../../bindings/fastify.js';
import { protect } from '../../bindings/fetch/index.js';
import { middleware as honoMiddleware } from '../../bindings/hono.js';
import { middleware as koaMiddleware } from '../../bindings/koa.js';
import { middleware } from '../../bindings/node/index.js';
import { SERVER_TLS } from './sockets.js';

const CORS = ['Access-Control-Allow-Origin', '*'];
const nodeBody = (body) => (typeof body === 'string' ? body : Readable.from(body));
const webBody = (body) =>
  typeof body === 'string' ? body : Readable.toWeb(Readable.from(body).map((text) => Buffer.from(text)));

async function respond(app, request, response) {
  const { status, body } = await app(request.originalUrl ?? request.url, request.slotgate);
  response.setHeader('Content-Type', 'text/html');
  response.statusCode = status;
  if (typeof body === 'string') response.end(body);
  else pipeline(nodeBody(body), response, () => {});
}

const onNode = {
  header: (request, name) => request.headers[name],
  refuse: (decision, _request, response) => response.end(`no: ${decision.rule}`),
};

const bare = (createServer, transport = {}) => ({
  ...onNode,
  transport,
  create({ limiter, options, app }) {
    const limit = middleware(limiter, options);
    return createServer((request, response) => {
      response.setHeader(...CORS);
      limit(request, response, () => {
        if (!request.url.startsWith('/api')) response.writeHead(404).end();
        else respond(app, request, response).catch(() => response.writeHead(500).end());
      });
    });
  },
});

const stacked = (framework) => ({
  ...onNode,
  create({ limiter, options, app, mounted }) {
    const stack = framework();
    stack.use((_request, response, next) => {
      response.setHeader(...CORS);
      next();
    });
    stack.use(mounted ? '/api' : '/', middleware(limiter, options));
    stack.use('/api', (request, response, next) => respond(app, request, response).catch(next));
    return http.createServer(stack);
  },
});

const fetching = (passOn) => ({
  header: (request, name) => request.headers.get(name) ?? undefined,
  refuse: (decision) => new Response(`no: ${decision.rule}`, { status: decision.status }),
  create({ limiter, options, app }) {
    const handler = async (request) => {
      const { pathname } = new URL(request.url);
      const { status, body } = pathname.startsWith('/api')
        ? await app(pathname, request.slotgate)
        : { status: 404, body: '' };
      return new Response(webBody(body), { status });
    };
    const protectedHandler = protect(handler, limiter, options);
    const fetch = async (request, host) => {
      const response = await protectedHandler(request, passOn(host));
      response.headers.set(...CORS);
      return response;
    };
    return createAdaptorServer({ fetch, overrideGlobalObjects: false });
  },
});

export const HOSTS = {
  'node:http': bare(http.createServer),
  'node:https': bare((handler) => https.createServer(SERVER_TLS, handler), { secure: true }),
  'node:http2': bare((handler) => http2.createSecureServer(SERVER_TLS, handler), { secure: true, h2: true }),
  Connect: stacked(connect),
  'Express 4': stacked(express4),
  'Express 5': stacked(express5),
  Fastify: {
    header: (request, name) => request.headers[name],
    refuse: (decision) => `no: ${decision.rule}`,
    async create({ limiter, options, app, mounted }) {
      const root = Fastify();
      root.addHook('onRequest', async (_request, reply) => void reply.header(...CORS));
      if (!mounted) root.register(plugin(limiter, options));
      const api = async (scope) => {
        if (mounted) scope.register(plugin(limiter, options));
        scope.all('/*', async (request, reply) => {
          const { status, body } = await app(request.url, request.slotgate);
          return reply.code(status).send(nodeBody(body));
        });
      };
      await root.register(api, { prefix: '/api' }).ready();
      return root.server;
    },
  },
  Koa: {
    header: (context, name) => context.headers[name],
    refuse: (decision, context) => Object.assign(context, { body: `no: ${decision.rule}` }),
    create({ limiter, options, app, mounted }) {
      const koa = Object.assign(new Koa(), { silent: true });
      koa.use((context, next) => {
        context.set(...CORS);
        // What koa-mount does.
        if (mounted) context.path = context.path.slice('/api'.length);
        return next();
      });
      koa.use(koaMiddleware(limiter, options));
      koa.use(async (context) => {
        if (!context.originalUrl.startsWith('/api')) return;
        const { status, body } = await app(context.originalUrl, context.state.slotgate);
        Object.assign(context, { status, body: nodeBody(body) });
      });
      return http.createServer(koa.callback());
    },
  },
  Hono: {
    header: (context, name) => context.req.header(name),
    refuse: (decision, context) => context.text(`no: ${decision.rule}`, decision.status),
    create({ limiter, options, app, mounted }) {
      const [root, api] = [new Hono(), new Hono()];
      root.use((context, next) => {
        context.header(...CORS);
        return next();
      });
      (mounted ? api : root).use(honoMiddleware(limiter, options));
      api.all('/*', async (context) => {
        const { status, body } = await app(context.req.path, context.get('slotgate'));
        return context.body(webBody(body), status);
      });
      return createAdaptorServer({ fetch: root.route('/api', api).fetch, overrideGlobalObjects: false });
    },
  },
  'fetch on Node': fetching((host) => host),
  // Told no more than Bun tells, so that the end of a response has to be found from its body.
  'fetch, bodies watched': fetching(({ incoming: { socket } }) => ({
    requestIP: () => socket.remoteAddress && { address: socket.remoteAddress, port: socket.remotePort },
    url: { protocol: socket.remoteAddress ? 'http:' : 'unix:' },
  })),
};
