// The examples that need another runtime or Redis. The service worker's is in browser.test.ts.
import { writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, onTestFinished, test } from 'vitest';
import { freePort, startCluster, startRedis } from '../../bench/support/redis.js';
import { checkExample, examplesFor, expectServedThenRefused } from '../support/examples.js';
import { installPacked, latestWorkerdDate, runtime, serve, workerdArgs } from '../support/installed.js';

let project: ReturnType<typeof installPacked>;
let servers = [];
beforeAll(async () => {
  project = installPacked(['express', 'redis', 'ioredis']);
  servers = [await startRedis(), ...(await startCluster())];
});
afterAll(async () => {
  project.remove();
  await Promise.all(servers.map((server) => server.remove()));
});

test.each(examplesFor('deno'))('$where runs on Deno', async ({ code }) => {
  await checkExample(project.folder, code, { command: [runtime('deno'), 'run', '--allow-net'] });
});

test.each(examplesFor('bun'))('$where runs on Bun', async ({ code }) => {
  await checkExample(project.folder, code, { command: [runtime('bun')] });
});

test.each(examplesFor('workerd'))('$where runs on workerd', async ({ code }) => {
  const port = await freePort();
  writeFileSync(join(project.folder, 'worker.js'), code);
  const args = workerdArgs(project.folder, 'worker.js', port, latestWorkerdDate());
  onTestFinished((await serve(runtime('workerd'), args, project.folder, port)).stop);
  await expectServedThenRefused(port);
});

test.each(examplesFor('redis'))('$where runs with Redis', async ({ code }) => {
  await servers[0].cli('flushall');
  const [REDIS_URL, REDIS_CLUSTER_URL] = servers.map(({ port }) => `redis://127.0.0.1:${port}`);
  await checkExample(project.folder, code, { env: { REDIS_URL, REDIS_CLUSTER_URL } });
});
