// A real server on loopback, a polite client and a flooder. Everything printed comes from their responses.
import { createServer } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { createLimiter } from 'slotgate';
import { middleware } from 'slotgate/node';
import { listenOnLoopback } from './support/child.js';
import { fetchFrom, type Reply } from './support/client.js';
import { figure, printTable } from './support/figures.js';

const LIMIT = 30;
const [POLITE_REQUESTS, FLOOD_REQUESTS, FLOOD_CONNECTIONS] = [10, 2000, 20];

const limit = middleware(createLimiter({ limit: LIMIT, window: '1m', algorithm: 'first-hit' }));
const server = createServer((request, response) => limit(request, response, () => response.end('Hello\n')));
const port = await listenOnLoopback(server);
console.log(`Serving on 127.0.0.1:${port}, ${LIMIT} requests a minute for each client.`);

async function send(from: string, count: number, pauseMs: number): Promise<Reply[]> {
  const replies: Reply[] = [];
  while (replies.length < count) {
    replies.push(await fetchFrom(from, port));
    if (pauseMs) await sleep(pauseMs);
  }
  return replies;
}

// macOS has only 127.0.0.1 until another loopback address is added.
if ((await fetchFrom('127.0.0.2', port)).status === 0) {
  console.error('The demo needs a second loopback address. On macOS: sudo ifconfig lo0 alias 127.0.0.2');
  process.exit(1);
}
const [polite, ...floods] = await Promise.all([
  send('127.0.0.2', POLITE_REQUESTS, 150),
  ...Array.from({ length: FLOOD_CONNECTIONS }, () => send('127.0.0.1', FLOOD_REQUESTS / FLOOD_CONNECTIONS, 0)),
]);
server.close();

const flood = floods.flat();
const count = (replies: readonly Reply[], status: number): number =>
  replies.filter((reply) => reply.status === status).length;
const row = (name: string, replies: readonly Reply[]): string[] => [
  name,
  ...[replies.length, count(replies, 200), count(replies, 429)].map((n) => figure(n)),
];
printTable('Responses', [
  ['Client', 'Sent', 'Served (200)', 'Refused (429)'],
  row('Polite, 127.0.0.2', polite),
  row('Flooder, 127.0.0.1', flood),
]);
const refusal = flood.find(({ status }) => status === 429)?.headers;
console.log(`\nA refusal said: Retry-After: ${refusal?.['retry-after']}, RateLimit: ${refusal?.ratelimit}`);

const worked = count(polite, 200) === POLITE_REQUESTS && count(flood, 200) === LIMIT;
console.log(
  worked ? 'The polite client was served, and the flooder was stopped.' : 'That is not what should have happened.',
);
process.exitCode = worked ? 0 : 1;
