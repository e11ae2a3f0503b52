// The property of test/routers, on the servers of Deno and Bun.
import { onTestFinished, test } from 'vitest';
import { freePort } from '../../bench/support/redis.js';
import { checkRouter, http1Client, http2Client } from '../routers/property.js';
import { runtime, serve } from '../support/installed.js';

const APP = 'test/integration/apps/routes.js';
const ARGUMENTS = { deno: ['run', '--allow-net=127.0.0.1', '-RE', APP], bun: [APP] };

test.each(
  ['Hono', 'new URL'].flatMap((router) => [
    [router, 'deno', 1],
    [router, 'deno', 2],
    [router, 'bun', 1],
  ]),
)('%s on %s, HTTP/%i', async (router, name, version) => {
  const port = await freePort();
  const server = await serve(runtime(name), ARGUMENTS[name], '.', port, { PORT: port, ROUTER: router });
  onTestFinished(() => void server.stop());
  await checkRouter((version === 1 ? http1Client : http2Client)(port));
});
