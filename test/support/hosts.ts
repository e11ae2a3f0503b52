// The same application on each framework. It serves paths below /api.
//
// `create` takes:
// - `limiter` and `options`; or `mounts`, a list of such pairs, for several bindings in a row
// - `mounted`: whether the bindings are mounted on /api
// - `before(request)`: earlier middleware. It gets Node's request, and may return headers to set
// - `rewrite(path)`: what the path is changed to before the bindings see it
// - `app(path, visit)`: returns `{ status, body }`, the body being a string or an async iterable, or it throws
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
import * as node from '../../bindings/node/index.js';
import { nestHost, PLATFORMS } from './nest.js';
import { SERVER_TLS } from './sockets.js';

const CORS = ['Access-Control-Allow-Origin', '*'];
const nodeBody = (body) => (typeof body === 'string' ? body : Readable.from(body));
const webBody = (body) =>
  typeof body === 'string' ? body : Readable.toWeb(Readable.from(body).map((text) => Buffer.from(text)));

export const mountsOf = ({ limiter, options, mounts = [[limiter, options]] }) => mounts;

/** Runs the earlier middleware, and returns the URL that it asks for. */
async function runBefore({ before, rewrite }, request, setHeader) {
  for (const [name, value] of [CORS, ...Object.entries((await before?.(request)) ?? {})]) setHeader(name, value);
  return rewrite?.(request.url);
}

async function prepare(setup, request, response) {
  const url = await runBefore(setup, request, (name, value) => response.setHeader(name, value));
  if (url) Object.assign(request, { originalUrl: request.url, url });
}

async function respond(app, path, request, response) {
  const { status, body } = await app(path, request.slotgate);
  response.setHeader('Content-Type', 'text/html');
  response.statusCode = status;
  if (typeof body === 'string') response.end(body);
  else pipeline(nodeBody(body), response, () => {});
}

function route(app, request, response) {
  if (!request.url.startsWith('/api')) response.writeHead(404).end();
  else respond(app, request.url, request, response).catch(() => response.writeHead(500).end());
}

const onNode = {
  header: (request, name) => request.headers[name],
  refuse: (decision, _request, response) => response.end(`no: ${decision.rule}`),
};

const bare = (createServer, transport = {}) => ({
  ...onNode,
  transport,
  create(setup) {
    const handle = mountsOf(setup)
      .map((mount) => node.middleware(...mount))
      .reduceRight(
        (next, limit) => (request, response) => limit(request, response, () => next(request, response)),
        (request, response) => route(setup.app, request, response),
      );
    return createServer((request, response) => prepare(setup, request, response).then(() => handle(request, response)));
  },
});

/** Nothing runs before `protect`, so there is no `before` or `rewrite`. */
const first = (createServer, transport = {}) => ({
  ...onNode,
  transport,
  isFirst: true,
  create(setup) {
    const server = createServer((request, response) =>
      route(setup.app, request, response.setHeader(...CORS) ?? response),
    );
    for (const mount of mountsOf(setup)) node.protect(server, ...mount);
    return server;
  },
});

/** An HTTP/2 server that listens for streams. */
function streamServer({ app }) {
  return http2.createServer().on('stream', async (stream, { ':path': path }) => {
    const { status, body } = !path.startsWith('/api')
      ? { status: 404, body: '' }
      : await app(path, stream.slotgate).catch(() => ({ status: 500, body: '' }));
    if (stream.destroyed) return;
    stream.respond({ ':status': status });
    if (stream.writableEnded) return;
    if (typeof body === 'string') stream.end(body);
    else pipeline(nodeBody(body), stream, () => {});
  });
}

const stacked = (framework) => ({
  ...onNode,
  create(setup) {
    const stack = framework();
    stack.use((request, response, next) => prepare(setup, request, response).then(next));
    for (const mount of mountsOf(setup)) stack.use(setup.mounted ? '/api' : '/', node.middleware(...mount));
    stack.use('/api', (request, response, next) =>
      respond(setup.app, `/api${request.url}`, request, response).catch(next),
    );
    return http.createServer(stack);
  },
});

const fetching = (passOn) => ({
  header: (request, name) => request.headers.get(name) ?? undefined,
  refuse: (decision) => new Response(`no: ${decision.rule}`, { status: decision.status }),
  create(setup) {
    const handler = async (request) => {
      const { pathname } = new URL(request.url);
      const { status, body } = pathname.startsWith('/api')
        ? await setup.app(pathname, request.slotgate)
        : { status: 404, body: '' };
      return new Response(webBody(body), { status });
    };
    const protectedHandler = mountsOf(setup).reduceRight((inner, mount) => protect(inner, ...mount), handler);
    const fetch = async (request, host) => {
      const url = await runBefore(setup, host.incoming, () => {});
      const response = await protectedHandler(url ? new Request(new URL(url, request.url)) : request, passOn(host));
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
  'protect on node:http': first(http.createServer),
  'protect on node:https': first((handler) => https.createServer(SERVER_TLS, handler), { secure: true }),
  'protect on node:http2': first(http2.createServer, { h2: true }),
  'protect on HTTP/2 streams': {
    ...onNode,
    transport: { h2: true },
    isFirst: true,
    hasStreamsOnly: true,
    create(setup) {
      const server = streamServer(setup);
      for (const mount of mountsOf(setup)) node.protect(server, ...mount);
      return server;
    },
  },
  Connect: stacked(connect),
  'Express 4': stacked(express4),
  'Express 5': stacked(express5),
  Fastify: {
    header: (request, name) => request.headers[name],
    refuse: (decision) => `no: ${decision.rule}`,
    async create(setup) {
      const root = Fastify({ rewriteUrl: ({ url }) => setup.rewrite?.(url) ?? url });
      root.addHook('onRequest', async (request, reply) => {
        await runBefore(setup, request.raw, (name, value) => reply.header(name, value));
      });
      const register = (scope) => mountsOf(setup).map((mount) => scope.register(plugin(...mount)));
      if (!setup.mounted) register(root);
      const api = async (scope) => {
        if (setup.mounted) register(scope);
        scope.all('/*', async (request, reply) => {
          const { status, body } = await setup.app(request.url, request.slotgate);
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
    create(setup) {
      const koa = Object.assign(new Koa(), { silent: true });
      koa.use(async (context, next) => {
        context.path = (await runBefore(setup, context.req, (name, value) => context.set(name, value))) ?? context.path;
        context.state.path = context.path;
        // What koa-mount does.
        if (setup.mounted) Object.assign(context, { mountPath: '/api', path: context.path.slice('/api'.length) });
        return next();
      });
      for (const mount of mountsOf(setup)) koa.use(koaMiddleware(...mount));
      koa.use(async (context) => {
        if (!context.state.path.startsWith('/api')) return;
        const { status, body } = await setup.app(context.state.path, context.state.slotgate);
        Object.assign(context, { status, body: nodeBody(body) });
      });
      return http.createServer(koa.callback());
    },
  },
  Hono: {
    header: (context, name) => context.req.header(name),
    refuse: (decision, context) => context.text(`no: ${decision.rule}`),
    create(setup) {
      const getPath = setup.rewrite && ((request) => setup.rewrite(new URL(request.url).pathname));
      const [root, api] = [new Hono({ getPath }), new Hono()];
      root.use(async (context, next) => {
        await runBefore(setup, context.env.incoming, context.header);
        return next();
      });
      for (const mount of mountsOf(setup)) (setup.mounted ? api : root).use(honoMiddleware(...mount));
      api.all('/*', async (context) => {
        const { status, body } = await setup.app(context.req.path, context.get('slotgate'));
        return context.body(webBody(body), status);
      });
      return createAdaptorServer({ fetch: root.route('/api', api).fetch, overrideGlobalObjects: false });
    },
  },
  'NestJS on Express': nestHost(mountsOf, PLATFORMS.Express, (express, setup) =>
    express.use((request, response, next) => prepare(setup, request, response).then(next)),
  ),
  'NestJS on Fastify': nestHost(
    mountsOf,
    (setup) => PLATFORMS.Fastify({ rewriteUrl: ({ url }) => setup.rewrite?.(url) ?? url }),
    (fastify, setup) =>
      fastify.addHook('onRequest', async (request, reply) => {
        await runBefore(setup, request.raw, (name, value) => reply.header(name, value));
      }),
  ),
  'fetch on Node': fetching((host) => host),
  // Told no more than Bun tells, so that the end of a response has to be found from its body.
  'fetch, bodies watched': {
    ...fetching(({ incoming: { socket } }) => ({
      requestIP: () => socket.remoteAddress && { address: socket.remoteAddress, port: socket.remotePort },
      url: { protocol: typeof socket.server.address() === 'string' ? 'unix:' : 'http:' },
    })),
    imitatesBun: true,
  },
};
