import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import { afterEach, beforeEach, expect, onTestFinished, vi } from 'vitest';
import { guard } from '../../bindings/node/index.js';
import { createLimiter } from '../../engine/index.js';
import { get, listen, rawClient, SERVER_TLS, until } from './sockets.js';

export const TRANSPORTS = {
  http: { create: (handler, options) => http.createServer(options, handler), client: {} },
  https: {
    create: (handler, options) => https.createServer({ ...SERVER_TLS, ...options }, handler),
    client: { secure: true },
  },
  http2: { create: (handler) => http2.createSecureServer(SERVER_TLS, handler), client: { secure: true, h2: true } },
  'http2 without TLS': { create: (handler) => http2.createServer(handler), client: { h2: true } },
};

export const HEAD = 'GET / HTTP/1.1\r\nHost: a\r\n\r\n';

/** The guard's one timer becomes the test's to turn. */
export function useGuardClock() {
  beforeEach(() => void vi.useFakeTimers({ toFake: ['setInterval', 'clearInterval'] }));
  afterEach(() => vi.clearAllTimers());
}

const readThenAnswer = (request, response) => request.on('end', () => response.end('ok')).resume();

/** A guarded server. `events` gathers what the bans were told. */
export async function guarded(
  transport,
  options,
  { handler = readThenAnswer, limiterOptions = { rules: [] }, serverOptions = {} } = {},
) {
  const limiter = createLimiter(limiterOptions);
  const events = [];
  const { report } = limiter;
  limiter.report = (ip, event, _now, ...rest) => {
    events.push(event);
    report(ip, event, undefined, ...rest);
  };
  const requests = [];
  const server = transport.create((request, response) => {
    requests.push(request);
    handler(request, response);
  }, serverOptions);
  const watch = guard(server, limiter, options);
  // Registered first, so it runs last: once the sockets are closed, nothing may be left.
  onTestFinished(async () => {
    await until(() => watch.stats().open === 0);
    expect(watch.stats().addresses).toBe(0);
  });
  const sockets = [];
  server.on(transport.client.secure ? 'secureConnection' : 'connection', (socket) => sockets.push(socket));
  const port = await listen(server);

  /** A raw connection, once the server has taken it or turned it away. */
  async function open(from?) {
    const before = sockets.length;
    const client = rawClient(port, {
      secure: transport.client.secure,
      from,
      ...(transport.client.h2 && { ALPNProtocols: ['h2'] }),
    });
    await until(() => sockets.length > before || client.closed);
    const served = sockets[before];
    return Object.assign(client, {
      /** Resolves once the server has read it. */
      async send(text) {
        const expected = served.bytesRead + text.length;
        client.socket.write(text, 'latin1');
        await until(() => served.bytesRead >= expected || client.closed);
      },
    });
  }
  const ask = (path = '/', request = {}) => get(port, path, { ...transport.client, ...request });
  return { limiter, server, watch, port, events, requests, sockets, open, ask };
}
