// Servers and clients on loopback. Everything opened here is closed when its test ends.
import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import tls from 'node:tls';
import { onTestFinished } from 'vitest';

// A pre-shared key gives real TLS without a certificate to keep.
const psk = Buffer.alloc(32, 7);
const TLS = { ciphers: 'PSK-AES128-GCM-SHA256', maxVersion: 'TLSv1.2' };
export const SERVER_TLS = { ...TLS, pskCallback: () => psk };
const CLIENT_TLS = { ...TLS, pskCallback: () => ({ psk, identity: 'test' }), checkServerIdentity: () => undefined };

/** Waits for I/O to bring `condition` about. It works under fake timers, and leaves them alone. */
export async function until(condition, what = String(condition)) {
  for (let tries = 0; tries < 5000; tries++) {
    if (await condition()) return;
    await sleep(2);
  }
  throw new Error(`Never came true: ${what}`);
}

export function deferred() {
  let resolve: (value?: unknown) => void;
  const promise = new Promise((fulfil) => {
    resolve = fulfil;
  });
  return { promise, resolve };
}

/** Returns the port, or the path of a Unix socket if one is given. */
export async function listen(server, socketPath?) {
  const sockets = new Set<net.Socket>();
  server.on('connection', (socket) => sockets.add(socket));
  onTestFinished(() => {
    server.close();
    for (const socket of sockets) socket.destroy();
  });
  await once(socketPath ? server.listen(socketPath) : server.listen(0, '127.0.0.1'), 'listening');
  return socketPath ?? server.address().port;
}

/** A connection that gathers what it receives in `text`. */
export function connect(port, { from = '127.0.0.1', secure = false, ...rest } = {}) {
  const where = typeof port === 'string' ? { path: port } : { port, host: '127.0.0.1', localAddress: from };
  const socket = secure ? tls.connect({ ...where, ...CLIENT_TLS, ...rest }) : net.connect(where);
  socket.on('error', () => {});
  onTestFinished(() => socket.destroy());
  return socket;
}

export function rawClient(port, options?) {
  const client = { socket: connect(port, options), text: '', closed: false };
  client.socket.on('data', (data) => {
    client.text += data.toString('latin1');
  });
  client.socket.on('close', () => {
    client.closed = true;
  });
  return client;
}

export function http2Session(port, options = {}) {
  const session = http2.connect('http://localhost', {
    createConnection: () => connect(port, { ...options, ALPNProtocols: ['h2'] }),
  });
  session.on('error', () => {});
  return session;
}

/**
 * Sends one request. `started` resolves with the response's head, `done` when its body has ended or was cut.
 * Several header lines of one name are given as a list.
 */
export function begin(port, path, { method = 'GET', headers = {}, body, h2 = false, session, ...options } = {}) {
  const [started, done] = [deferred(), deferred()];
  const result = { status: 0, headers: {}, body: '', complete: false };
  const read = (stream, status, fields, isComplete) => {
    started.resolve(Object.assign(result, { status, headers: fields }));
    stream.on('data', (data) => {
      result.body += data;
    });
    stream.on('error', () => {}).on('close', () => done.resolve(Object.assign(result, { complete: isComplete() })));
  };
  const overHttp2 = h2 || session;
  const request = overHttp2
    ? (session ?? http2Session(port, options)).request({ ':path': path, ':method': method, ...headers })
    : http.request({ path, method, headers, createConnection: () => connect(port, options) });
  request.on('response', (head) =>
    overHttp2
      ? read(request, head[':status'], head, () => request.rstCode === 0)
      : read(head, head.statusCode, head.headers, () => head.complete),
  );
  request.on('error', () => {}).on('close', () => result.status || done.resolve(result));
  request.end(body);
  const abort = () => (overHttp2 ? request.close(http2.constants.NGHTTP2_CANCEL) : request.destroy());
  return { started: started.promise, done: done.promise, abort };
}

export const get = (port, path, options?) => begin(port, path, options).done;

export const UPGRADE =
  'GET /socket HTTP/1.1\r\nHost: a\r\nConnection: Upgrade\r\nUpgrade: websocket\r\nSec-WebSocket-Version: 13\r\nSec-WebSocket-Key: AAAAAAAAAAAAAAAAAAAAAA==\r\n\r\n';
