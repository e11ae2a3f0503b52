// Real servers on loopback, under a flood from one address and then from many. Everything printed comes from their responses.
import { Agent, createServer, get } from 'node:http';
import { setTimeout as sleep } from 'node:timers/promises';
import { createLimiter } from 'slotgate';
import { protect } from 'slotgate/node';
import { listenOnLoopback } from './support/child.js';
import { fetchFrom } from './support/client.js';
import { figure, printTable } from './support/figures.js';
import { ipv4Of } from './support/random.js';

const [LIMIT, CAPACITY] = [30, 100];
const [POLITE_REQUESTS, FLOOD_REQUESTS, FLOOD_CONNECTIONS] = [10, 2000, 20];

async function repeat<T>(count: number, pauseMs: number, send: () => Promise<T>): Promise<T[]> {
  const replies: T[] = [];
  while (replies.length < count) {
    replies.push(await send());
    if (pauseMs) await sleep(pauseMs);
  }
  return replies;
}

async function flood<T>(pauseMs: number, send: () => Promise<T>): Promise<T[]> {
  const each = FLOOD_REQUESTS / FLOOD_CONNECTIONS;
  return (await Promise.all(Array.from({ length: FLOOD_CONNECTIONS }, () => repeat(each, pauseMs, send)))).flat();
}

const count = (replies: readonly { status: number }[], wanted: number): number =>
  replies.filter(({ status }) => status === wanted).length;

function printReplies(title: string, refusal: number, clients: Record<string, readonly { status: number }[]>): void {
  printTable(title, [
    ['Client', 'Sent', 'Served (200)', `Refused (${refusal})`],
    ...Object.entries(clients).map(([name, replies]) => [
      name,
      ...[replies.length, count(replies, 200), count(replies, refusal)].map((n) => figure(n)),
    ]),
  ]);
}

async function fromOneAddress(): Promise<boolean> {
  const server = createServer((_request, response) => response.end('Hello\n'));
  protect(server, createLimiter({ limit: LIMIT, window: '1m', algorithm: 'first-hit' }));
  const port = await listenOnLoopback(server);
  // macOS has only 127.0.0.1 until another loopback address is added.
  if ((await fetchFrom('127.0.0.2', port)).status === 0) {
    console.error('The demo needs a second loopback address. On macOS: sudo ifconfig lo0 alias 127.0.0.2');
    process.exit(1);
  }
  const [polite, flooder] = await Promise.all([
    repeat(POLITE_REQUESTS, 150, () => fetchFrom('127.0.0.2', port)),
    flood(0, () => fetchFrom('127.0.0.1', port)),
  ]);
  server.close();

  printReplies(`A flood from one address, against ${LIMIT} requests a minute for each client`, 429, {
    'Polite, 127.0.0.2': polite,
    'Flooder, 127.0.0.1': flooder,
  });
  const refusal = flooder.find(({ status }) => status === 429)?.headers;
  console.log(`\nA refusal said: Retry-After: ${refusal?.['retry-after']}, RateLimit: ${refusal?.ratelimit}`);
  const worked = count(polite, 200) === POLITE_REQUESTS && count(flooder, 200) === LIMIT;
  if (worked) console.log('The polite client was served, and the flooder was stopped.');
  return worked;
}

/** The demo plays a proxy, which names each request's client in a header. */
async function fromManyAddresses(): Promise<boolean> {
  const server = createServer((_request, response) => response.end('Hello\n'));
  protect(server, createLimiter({ limit: LIMIT, window: '1m', shed: { capacity: CAPACITY } }), {
    trustProxy: 'loopback',
  });
  const port = await listenOnLoopback(server);
  const agent = new Agent({ keepAlive: true });
  const forward = (client: string): Promise<{ status: number }> =>
    new Promise((resolve, reject) => {
      get({ host: '127.0.0.1', port, agent, headers: { 'x-forwarded-for': client } }, (response) =>
        response.on('end', () => resolve({ status: response.statusCode ?? 0 })).resume(),
      ).on('error', reject);
    });

  const visit = (): Promise<{ status: number }> => forward('198.51.100.7');
  await repeat(4, 150, visit);
  let sent = 0;
  const [regular, strangers] = await Promise.all([
    repeat(POLITE_REQUESTS, 150, visit),
    flood(15, () => forward(ipv4Of(sent++))),
  ]);
  agent.destroy();
  server.close();

  printReplies(`A flood from many addresses, each under that limit, against a capacity of ${CAPACITY} a second`, 503, {
    'A regular': regular,
    [`${figure(FLOOD_REQUESTS)} new addresses`]: strangers,
  });
  const worked = count(regular, 200) === POLITE_REQUESTS && count(strangers, 503) > 0;
  if (worked) console.log('\nThe regular was served, and the flood got only the capacity that was left.');
  return worked;
}

if (!((await fromOneAddress()) && (await fromManyAddresses()))) {
  console.log('That is not what should have happened.');
  process.exitCode = 1;
}
