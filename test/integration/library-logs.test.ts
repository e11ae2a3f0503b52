// Logs that real libraries write. Those of nginx and HAProxy are in logs.test.ts.
import { createServer } from 'node:http';
import Fastify from 'fastify';
import morgan from 'morgan';
import pinoHttp from 'pino-http';
import { expect, onTestFinished, test, vi } from 'vitest';
import { forwardingOf } from '../../bindings/tools/cli/forwarding.js';
import { behindProxy, read, seen, sent, VISITS, visit } from '../support/logs.js';
import { get, listen } from '../support/sockets.js';

function sink() {
  const lines = [];
  return { lines, write: (line) => void lines.push(line) };
}

async function logOf(loggerFor, linesPerRequest = 1) {
  const stream = sink();
  const logger = loggerFor(stream);
  const server = createServer((request, response) =>
    logger(request, response, () => {
      request.log?.info('a message from the application');
      response.writeHead(request.url === '/missing' ? 404 : 200).end();
    }),
  );
  await visit(await listen(server));
  await vi.waitFor(() => expect(stream.lines).toHaveLength(VISITS.length * linesPerRequest), 10_000);
  return stream.lines.join('');
}

test.each(['combined', 'common'])("morgan's %s", async (format) => {
  expect(seen(await read({ log: await logOf((stream) => morgan(format, { stream })) }))).toEqual(sent());
});

test.each(['dev', 'tiny'])("morgan's %s is refused for having no client", async (format) => {
  const log = await logOf((stream) => morgan(format, { stream }));
  await expect(read({ log })).rejects.toThrow(/morgan's dev or tiny format, but names no client/);
});

test('pino-http, also behind a proxy', async () => {
  const log = await logOf((stream) => pinoHttp({}, stream), 2);
  expect(seen(await read({ log }))).toEqual(sent());
  expect(seen(await read({ log }, {}, forwardingOf({ forwarded: true })))).toEqual(sent(behindProxy));
});

test('Fastify, whose failed requests take three lines and whose unanswered ones take one', async () => {
  const stream = sink();
  const app = Fastify({ logger: { stream }, forceCloseConnections: true });
  onTestFinished(() => app.close());
  app.get('/fails', () => Promise.reject(new Error('broken')));
  app.get('/hangs', (_request, reply) => void reply.hijack().raw.destroy());
  for (const path of ['/', '/search', '/login', '/café']) app.all(path, async () => 'ok');
  await app.listen({ host: '127.0.0.1', port: 0 });
  const { port } = app.addresses()[0];
  await visit(port);
  await get(port, '/hangs').catch(() => {});
  await get(port, '/fails');
  await vi.waitFor(() => expect(stream.lines.at(-1)).toContain('request completed'), 10_000);
  const reading = await read({ log: stream.lines.join('') });
  expect(seen(reading)).toEqual(['127.0.0.1 GET /fails 500', '127.0.0.1 GET /hangs 0', ...sent()]);
  expect(reading.sources).toMatchObject([{ format: 'Fastify' }]);
});
