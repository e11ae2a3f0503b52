// Floods a server of its own with `shed: true`, prints what happened, and must then exit by itself.
import { createLimiter } from 'slotgate';
import { protect } from 'slotgate/fetch';

let queue = Promise.resolve();
const BOTTLENECKS = {
  cpu() {
    for (const until = performance.now() + 10; performance.now() < until; );
  },
  pool() {
    queue = queue.then(() => new Promise((resolve) => setTimeout(resolve, 10)));
    return queue;
  },
};

const events = [];
const limiter = createLimiter({ shed: true, onEvent: ({ type }) => events.push(type) });
const handler = protect(
  async () => {
    await BOTTLENECKS[process.env.BOTTLENECK]();
    return new Response('ok');
  },
  limiter,
  { trustProxy: 'loopback' },
);

async function start() {
  const local = { port: 0, hostname: '127.0.0.1' };
  if (globalThis.Deno) {
    const server = Deno.serve({ ...local, onListen() {} }, handler);
    return [server.addr.port, () => server.shutdown()];
  }
  if (globalThis.Bun) {
    const server = Bun.serve({ ...local, fetch: handler });
    return [server.port, () => server.stop(true)];
  }
  const { serve } = await import('@hono/node-server');
  return new Promise((resolve) => {
    const server = serve({ ...local, fetch: handler }, ({ port }) => resolve([port, () => server.close()]));
  });
}

const [port, stop] = await start();
async function ask(client) {
  const response = await fetch(`http://127.0.0.1:${port}/`, { headers: { 'x-forwarded-for': client } });
  await response.text();
  return response.status;
}

const calm = [];
while (calm.length < 20) calm.push(await ask('192.0.2.1'));
await new Promise((resolve) => setTimeout(resolve, 2000));

// Up to 200 at a time, until 200 have been shed.
let [sent, shed] = [0, 0];
async function keepAsking() {
  while (shed < 200 && sent < 2000) if ((await ask(`10.${sent % 250}.${sent++ >> 7}.1`)) === 503) shed++;
}
await Promise.all(Array.from({ length: 200 }, keepAsking));
const regular = await ask('192.0.2.1');
await stop();
console.log(JSON.stringify({ calm: [...new Set(calm)], wasShed: shed > 0, regular }));
process.on('exit', () => console.log(JSON.stringify(events)));
