// `shed: true` on each runtime's own server and event loop.
import { cpSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, describe, expect, test } from 'vitest';
import { installPacked, run, runtime } from '../support/installed.js';

let project: ReturnType<typeof installPacked>;
beforeAll(() => {
  project = installPacked(['hono', '@hono/node-server']);
  cpSync('test/integration/apps/overload.js', join(project.folder, 'overload.mjs'));
});
afterAll(() => project.remove());

describe.each([
  ['Node', () => [process.execPath]],
  ['current Node', () => [runtime('node')]],
  ['Deno', () => [runtime('deno'), 'run', '--allow-net', '-RE']],
  ['Bun', () => [runtime('bun')]],
])('%s', (_name, command) => {
  test.each(['cpu', 'pool'])(
    'sheds when the %s is full, serves a regular, and keeps no process alive',
    (BOTTLENECK) => {
      const [program, ...flags] = command();
      const output = run(program, [...flags, 'overload.mjs'], project.folder, { env: { ...process.env, BOTTLENECK } });
      const [result, events] = output
        .trim()
        .split('\n')
        .map((line) => JSON.parse(line));
      expect([result, events[0]]).toEqual([{ calm: [200], wasShed: true, regular: 200 }, 'overload-start']);
      // A timer that held the process would have let the overload end first. So may a pool, while it drains.
      if (BOTTLENECK === 'cpu') expect(events).toHaveLength(1);
    },
  );
});
