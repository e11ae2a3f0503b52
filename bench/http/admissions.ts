// The server's CPU time per admitted request, in many short rounds so that each pair shares its noise.
import { connect, type Socket } from 'node:net';
import { ask, startChild } from '../support/child.js';
import { fetchFrom } from '../support/client.js';
import { figure, machine, median, printTable, quantile } from '../support/figures.js';
import { scramble } from '../support/random.js';

const [CONNECTIONS, REQUESTS_EACH, WARM_UP_ROUNDS, ROUNDS] = [10, 10, 200, 3000];
/** Rounds are summed in blocks, so that each figure includes its share of garbage collection. */
const BLOCK = 100;
const REQUEST = 'GET / HTTP/1.1\r\nHost: localhost\r\nAccept: */*\r\n\r\n';

function exchange(socket: Socket): Promise<void> {
  return new Promise((resolve, reject) => {
    let left = REQUESTS_EACH;
    const onData = (data: Buffer): void => {
      if (data.toString('latin1', 9, 12) !== '200') reject(new Error(`Unexpected response: ${data}`));
      else if (--left > 0) socket.write(REQUEST);
      else resolve(void socket.off('data', onData));
    };
    socket.on('data', onData).write(REQUEST);
  });
}

const server = startChild('bench/http/admitting-server.ts');
const ports = Object.entries(await ask<Record<string, number>>(server, 'ports'));
const fieldNames = await Promise.all(
  ports.slice(1).map(async ([, port]) =>
    Object.keys((await fetchFrom('127.0.0.1', port)).headers)
      .sort()
      .join(),
  ),
);
if (new Set(fieldNames).size !== 1)
  throw new Error(`The contestants send different headers: ${fieldNames.join(' / ')}`);

const contestants = ports.map(([name, port]) => ({
  name,
  sockets: Array.from({ length: CONNECTIONS }, (_, at) =>
    connect({ port, host: '127.0.0.1', localAddress: `127.0.1.${at + 1}`, noDelay: true }),
  ),
  micros: [] as number[],
}));
for (let round = -WARM_UP_ROUNDS; round < ROUNDS; round++) {
  // In a fixed order, collections would keep falling on the same contestant.
  const order = contestants
    .map((contestant, at) => ({ ...contestant, rank: scramble(round * 8 + at) }))
    .sort((a, b) => a.rank - b.rank);
  const block = Math.floor(round / BLOCK);
  for (const { sockets, micros } of order) {
    const before = await ask<number>(server, 'cpu');
    await Promise.all(sockets.map(exchange));
    const spent = (await ask<number>(server, 'cpu')) - before;
    if (round >= 0) micros[block] = (micros[block] ?? 0) + spent / (CONNECTIONS * REQUESTS_EACH * BLOCK);
  }
}

const bare = contestants[0]?.micros ?? [];
const added = contestants.map(({ micros }) => micros.map((spent, block) => spent - (bare[block] as number)));
console.log(`Node ${process.versions.node} on ${machine()}`);
printTable(`Microseconds of server CPU per request, medians of ${ROUNDS / BLOCK} paired blocks`, [
  ['', 'In all', 'Added', 'Middle half of the pairs'],
  ...contestants.map(({ name, micros }, at) => {
    const [low, middle, high] = [0.25, 0.5, 0.75].map((share) => figure(quantile(added[at] ?? [], share), 1));
    return [name, figure(median(micros), 1), ...(at ? [`${middle}`, `${low} to ${high}`] : [])];
  }),
]);
