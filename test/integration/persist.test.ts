import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { mkdtempSync, readdirSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { afterEach, beforeEach, expect, test } from 'vitest';
import { createLimiter } from '../../engine/index.js';

let [folder, file, children] = ['', '', []];

beforeEach(() => {
  folder = mkdtempSync(join(tmpdir(), 'slotgate-persist-'));
  [file, children] = [join(folder, 'state'), []];
});
afterEach(() => {
  for (const child of children) child.kill('SIGKILL');
  rmSync(folder, { recursive: true, maxRetries: 5 });
});

function run(...args) {
  const child = spawn(process.execPath, ['test/support/persisting.js', file, ...args]);
  const output = { stdout: '', stderr: '' };
  for (const name of ['stdout', 'stderr']) child[name].on('data', (data) => (output[name] += data));
  children.push(child);
  return { child, output, closed: once(child, 'close') };
}

/** The round that the file holds, which must be the same throughout. */
function roundInFile() {
  const limiter = createLimiter({ limit: 1e6, window: '1h', algorithm: 'first-hit' });
  limiter.restore(readFileSync(file));
  const round = limiter.bans().length;
  expect(['10.0.0.0', '10.0.19.135'].map((ip) => limiter.peek(ip).count)).toEqual([round + 1, round + 1]);
  return round;
}

test('a process that is killed at any moment restarts with its last complete snapshot', async () => {
  for (let kill = 0; kill < Number(process.env.FUZZ_RUNS ?? 150) / 25; kill++) {
    const { child, output, closed } = run();
    await Promise.race([once(child.stdout, 'data'), closed]);
    await sleep((kill * 7) % 30);
    child.kill('SIGKILL');
    await closed;
    expect(roundInFile() - Number(output.stdout.trim().split('\n').at(-1))).toBeOneOf([0, 1]);
    expect(output.stderr).toBe('');
  }
});

test('several processes share a file without damaging it, and none is kept alive', async () => {
  const writers = [run('12'), run('12'), run('12')];
  await Promise.race(writers.flatMap(({ child, closed }) => [once(child.stdout, 'data'), closed]));
  while (writers.some(({ child }) => child.exitCode === null)) await sleep(10, roundInFile());
  expect(writers.map(({ child, output }) => [child.exitCode, output.stderr])).toEqual(Array(3).fill([0, '']));
  expect([roundInFile(), readdirSync(folder)]).toEqual([12, ['state']]);
});
