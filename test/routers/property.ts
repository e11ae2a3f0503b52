// Sends odd targets to a server that has the routes of routes.js. What its router serves is the oracle.
import { once } from 'node:events';
import http2 from 'node:http2';
import net from 'node:net';
import fc from 'fast-check';
import { expect } from 'vitest';
import { canonicalPath } from '../../engine/paths/readings.js';
import { costOf, OTHER, ROUTES } from './routes.js';
import { KNOWN, requests } from './targets.js';

const reportIn = (response) => JSON.parse(/\{"route".*\}/.exec(response)?.[0] ?? 'null');

/** Reads until the other side is done. A refused target may end in a reset, which is an answer like any other. */
function readAll(stream) {
  const chunks = [];
  stream.on('data', (chunk) => chunks.push(chunk)).on('error', () => {});
  return new Promise((resolve) => stream.on('close', () => resolve(reportIn(Buffer.concat(chunks).toString()))));
}

export function http1Client(port) {
  return {
    send({ target, host, body = '' }) {
      const socket = net.connect(port, '127.0.0.1');
      const headers = `Host: ${host}\r\nConnection: close\r\nContent-Length: ${body.length}`;
      socket.write(`GET ${target} HTTP/1.1\r\n${headers}\r\n\r\n${body}`, 'latin1');
      return readAll(socket);
    },
    close() {},
  };
}

export function http2Client(port) {
  let session: http2.ClientHttp2Session | undefined;
  return {
    async send({ target, host, scheme }) {
      if (!session || session.closed || session.destroyed) {
        session = http2.connect(`http://127.0.0.1:${port}`).on('error', () => {});
        await once(session, 'connect');
      }
      const report = await readAll(
        session.request({ ':path': target, ':authority': host || 'a', ':scheme': scheme }).end(),
      );
      // Servers end a session after some number of bad requests, which would cost a good one its answer.
      if (!report) session.destroy();
      return report;
    },
    close: () => session?.destroy(),
  };
}

/** The one pair of routes that a path can match together. */
const overlap = (...routes) => routes.includes('/files/*') && routes.includes('/:tenant/admin/panel/open');

export async function checkRouter(client) {
  /** String patterns ignore case and a trailing slash, so they also stand for the paths that differ only in those. */
  async function isRespelling(request, seen, route) {
    // Where the server has made a URL of the request, the router saw only that.
    const target = seen === request.target ? seen : Buffer.from(seen.replace(/^\w+:\/\/[^/]*/, '')).toString('latin1');
    const [, path, query] = /^([^?#]*?)[/\\]?([?#].*)?$/s.exec(
      target.replace(/[A-Z]/g, (letter) => letter.toLowerCase()),
    );
    for (const slash of ['', '/']) {
      if ((await client.send({ ...request, host: 'a', target: path + slash + (query ?? '') }))?.route === route)
        return true;
    }
    return false;
  }

  const served = new Set();
  async function check(request) {
    const report = await client.send(request);
    if (!report) return;
    const { route, counts, target } = report;
    const context = `served as ${route}`;
    served.add(route);
    for (const [index, pattern] of ROUTES.entries()) {
      if (pattern === route) expect(counts[`only ${index}`], `${context}, uncounted`).toBeGreaterThan(0);
      else if (!counts[`all but ${index}`] && !overlap(pattern, route) && pattern !== '/café') {
        expect(await isRespelling(request, target, pattern), `${context}, excepted as ${pattern}`).toBe(true);
      }
    }
    if (!(counts.cost >= costOf(route)) && route !== '/files/*' && !overlap('/files/*', route)) {
      expect(route === OTHER && (await isRespelling(request, target, '/files/*')), `${context}, too cheap`).toBe(true);
    }
    if (route !== OTHER && !/[:*]/.test(route)) {
      const key = canonicalPath(target);
      expect(key === '(ambiguous)' || route.includes(key), `${context}, with the key ${key}`).toBe(true);
    }
  }

  try {
    const plain = ['/', '/login', '/api/login', '/user/7', '/files/a', '/elsewhere'];
    for (const target of plain) await check({ target, host: 'a', scheme: 'http' });
    expect([...served]).toEqual(['/', '/login', '/api/login', '/user/:id', '/files/*', OTHER]);
    const numRuns = fc.readConfigureGlobal().numRuns + KNOWN.length;
    await fc.assert(fc.asyncProperty(requests, check), { examples: KNOWN.map((request) => [request]), numRuns });
  } finally {
    client.close();
  }
}
