// Whatever a real router serves as a route, that route's rule has counted. Deno and Bun are in test/integration.
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import { getRequestListener } from '@hono/node-server';
import Router from '@koa/router';
import express5 from 'express';
import express4 from 'express4';
import Fastify from 'fastify';
import { Hono } from 'hono';
import Koa from 'koa';
import { expect, onTestFinished, test } from 'vitest';
import { plugin } from '../../bindings/fastify.js';
import { middleware as honoMiddleware } from '../../bindings/hono.js';
import { middleware as koaMiddleware } from '../../bindings/koa.js';
import { guard, middleware } from '../../bindings/node/index.js';
import { createLimiter } from '../../engine/index.js';
import { checkRouter, http1Client, http2Client } from './property.js';
import { honoApp, OPTIONS, OTHER, ROUTES, report, routeOf } from './routes.js';
import { KNOWN } from './targets.js';

/** With `mounted`, each segment of a route but the last is a router of its own, behind middleware on the same path. */
const expressHost = (express, star, mounted) => (limiter) => {
  const app = express().use(middleware(limiter));
  const answer = (route) => (request, response) => response.end(report(limiter, route, request.originalUrl));
  for (const route of ROUTES) {
    const segments = encodeURI(route).match(/\/[^/]*/g);
    let router = app;
    while (mounted && segments.length > 1) {
      const inner = express.Router();
      router.use(segments.shift(), (_request, _response, next) => next(), inner);
      router = inner;
    }
    router.all(segments.join('').replace('/*', star), answer(route));
  }
  // Express would print each broken escape.
  return app.use(answer(OTHER)).use((_error, _request, response, _next) => {
    limiter.reset('127.0.0.1');
    response.end();
  });
};

function koaHost(limiter) {
  const router = new Router();
  const answer = (route) => (context) => {
    context.body = report(limiter, route, context.originalUrl);
  };
  for (const route of ROUTES) router.all(encodeURI(route).replace('/*', '{/*rest}'), answer(route));
  const app = new Koa().use(koaMiddleware(limiter)).use(router.routes()).use(answer(OTHER));
  return app.on('error', () => limiter.reset('127.0.0.1')).callback();
}

const fastifyHost = (routerOptions) => async (limiter, version) => {
  const app = Fastify({ routerOptions, http2: version === 2 });
  await app.register(plugin(limiter));
  const answer = (route) => async (request) => report(limiter, route, request.originalUrl);
  for (const route of ROUTES) app.get(route, answer(route));
  app.get('/files', answer('/files/*'));
  await app.setNotFoundHandler(answer(OTHER)).ready();
  return app.routing;
};

const honoHost = (options) => (limiter) =>
  getRequestListener(honoApp(Hono, honoMiddleware(limiter), limiter, options).fetch, { overrideGlobalObjects: false });

const urlHost = (parse) => (limiter) => {
  const limit = middleware(limiter);
  return (request, response) =>
    limit(request, response, () => {
      try {
        response.end(report(limiter, routeOf(parse(request.url)), request.url));
      } catch {
        limiter.reset('127.0.0.1');
        response.end();
      }
    });
};

const FASTIFY_OPTIONS = {
  ignoreTrailingSlash: true,
  ignoreDuplicateSlashes: true,
  caseSensitive: false,
  useSemicolonDelimiter: true,
};
const HOSTS = [
  ['Express 4', [1], expressHost(express4, '/*', false)],
  ['Express 4 with mounted routers', [1], expressHost(express4, '/*', true)],
  ['Express 5', [1], expressHost(express5, '{/*rest}', false)],
  ['Express 5 with mounted routers', [1], expressHost(express5, '{/*rest}', true)],
  ['Koa', [1, 2], koaHost],
  ['Fastify', [1, 2], fastifyHost({})],
  ...Object.entries(FASTIFY_OPTIONS).map(([name, value]) => [
    `Fastify with ${name}`,
    [1],
    fastifyHost({ [name]: value }),
  ]),
  ['Fastify with every router option', [1, 2], fastifyHost(FASTIFY_OPTIONS)],
  ['Hono', [1, 2], honoHost({})],
  ['Hono without strict', [1], honoHost({ strict: false })],
  ['new URL with a base', [1, 2], urlHost((target) => new URL(target, 'http://localhost'))],
  [
    'new URL after the origin',
    [1, 2],
    urlHost((target) => new URL(target.replace(/^(?!https?:\/\/)/i, 'http://localhost'))),
  ],
];

test.each(HOSTS.flatMap(([name, versions, host]) => versions.map((version) => [name, version, host])))(
  '%s, HTTP/%i',
  async (_name, version, host) => {
    const listener = await host(createLimiter(OPTIONS), version);
    const server = (version === 1 ? http : http2).createServer(listener).listen(0, '127.0.0.1');
    onTestFinished(() => void server.close());
    await once(server, 'listening');
    await checkRouter((version === 1 ? http1Client : http2Client)(server.address().port));
  },
);

test("no spelling of a route escapes that route's body limit", async () => {
  const serve = async (bodyLimits) => {
    const limiter = createLimiter(OPTIONS);
    const server = http.createServer(expressHost(express5, '{/*rest}', true)(limiter));
    guard(server, limiter, { bodyLimits });
    onTestFinished(() => void server.close());
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const client = http1Client(server.address().port);
    const routes = [];
    for (const request of KNOWN) routes.push((await client.send({ ...request, body: 'ab' }))?.route);
    return routes;
  };
  expect(await serve([{ paths: ['/api/login'], maxBytes: 2 }])).toContain('/api/login');
  expect(await serve([{ paths: ['/api/login'], maxBytes: 1 }])).not.toContain('/api/login');
});
