import { spawn } from 'node:child_process';
import { once } from 'node:events';
import {
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import { pathToFileURL } from 'node:url';
import { afterEach, beforeEach, describe, expect, test, vi } from 'vitest';
import { persist } from '../../bindings/node/index.js';
import { createLimiter } from '../../engine/index.js';

const disk = vi.hoisted(() => ({ isFull: false }));
vi.mock('node:fs/promises', async (original) => {
  const real = await original();
  async function writeFile(path, bytes, options) {
    await real.writeFile(path, disk.isFull ? bytes.subarray(0, 30) : bytes, options);
    if (disk.isFull) throw new Error('ENOSPC: no space left on device, write');
  }
  return { ...real, writeFile };
});

const OPTIONS = { limit: 1e6, window: '1h', algorithm: 'first-hit' };
let [folder, file, warnings, children] = ['', '', [], []];

beforeEach(() => {
  folder = mkdtempSync(join(tmpdir(), 'slotgate-persist-'));
  [file, warnings, children, disk.isFull] = [join(folder, 'state'), [], [], false];
});
afterEach(() => {
  for (const child of children) child.kill('SIGKILL');
  rmSync(folder, { recursive: true, maxRetries: 5 });
});

function start(options = {}) {
  const limiter = createLimiter({ ...OPTIONS, onEvent: (event) => event.type === 'warning' && warnings.push(event) });
  return { limiter, saved: persist(limiter, { file, every: '1h', ...options }) };
}

function inFile() {
  const limiter = createLimiter(OPTIONS);
  limiter.restore(readFileSync(file));
  return limiter;
}
const banned = (limiter) => limiter.bans().map(({ client }) => client);

test('a missing file is a fresh start, and the next start has what close saved, for the owner only', async () => {
  file = join(folder, 'new', 'state');
  const { limiter, saved } = start({ file: pathToFileURL(file) });
  limiter.ban('192.0.2.1', '1h');
  void saved.close();
  expect(banned(start().limiter)).toEqual(['192.0.2.1']);
  if (process.platform !== 'win32') expect(statSync(file).mode & 0o777).toBe(0o600);
  expect([warnings, readdirSync(join(folder, 'new'))]).toEqual([[], ['state']]);
});

test('it saves periodically, until it is closed', async () => {
  const { limiter, saved } = start({ every: 5 });
  for (const count of [1, 2]) {
    limiter.ban(`client ${count}`, '1h');
    await vi.waitFor(() => expect(banned(inFile())).toHaveLength(count), 20_000);
  }
  await saved.close();
  limiter.ban('too late', '1h');
  await saved.close();
  expect([await saved.save(), banned(inFile()).length, warnings]).toEqual([false, 2, []]);
});

test('a save that is under way does not overwrite the last one', async () => {
  const { limiter, saved } = start();
  void saved.save();
  await Promise.resolve();
  limiter.ban('192.0.2.1', '1h');
  await saved.close();
  expect([banned(inFile()), readdirSync(folder), warnings]).toEqual([['192.0.2.1'], ['state'], []]);
});

test.each([
  ['empty', () => '', /cut short/],
  ['cut', (bytes) => bytes.subarray(0, -1), /cut short/],
  ['newer', (bytes) => bytes.fill(2, 8, 9), /format version 2/],
  ['something else', () => '{ "limit": 5 }', /not a snapshot/],
])('a file that is %s raises a warning and is kept aside', async (_, damage, cause) => {
  const bytes = Buffer.from(damage(createLimiter(OPTIONS).snapshot()));
  writeFileSync(file, bytes);
  await start().saved.close();
  expect(warnings).toMatchObject([{ code: 'persist-restore', message: expect.stringMatching(cause) }]);
  expect([readFileSync(`${file}.rejected`), banned(inFile())]).toEqual([bytes, []]);
});

test('a full disk raises a warning, leaves the last snapshot, and does not end the saving', async () => {
  const { limiter, saved } = start();
  await saved.save();
  limiter.ban('192.0.2.1', '1h');
  disk.isFull = true;
  expect([await saved.save(), banned(inFile()), readdirSync(folder)]).toEqual([false, [], ['state']]);
  expect(warnings).toMatchObject([{ code: 'persist-save', message: expect.stringContaining('ENOSPC') }]);
  disk.isFull = false;
  expect([await saved.save(), banned(inFile())]).toEqual([true, ['192.0.2.1']]);
});

test('a folder in place of the file raises warnings and is left alone', async () => {
  mkdirSync(file);
  await start().saved.close();
  expect([warnings.map(({ code }) => code), readdirSync(folder)]).toEqual([
    ['persist-restore', 'persist-save'],
    ['state'],
  ]);
});

test("a killed writer's temporary file goes at a later start, but not a live one's, nor other files", () => {
  const [dead, ...others] = ['state.0123abcd.tmp', 'state.4567abcd.tmp', 'state.backup', 'state2.0123abcd.tmp'];
  for (const name of [dead, ...others]) writeFileSync(join(folder, name), '');
  for (const name of [dead, ...others.slice(1)]) utimesSync(join(folder, name), 0, 0);
  start();
  expect(readdirSync(folder).sort()).toEqual(others);
});

test('bad options are named', () => {
  expect(() => start({ file: undefined })).toThrow(/file is missing/);
  expect(() => start({ every: 'often' })).toThrow(/every is "often"/);
  expect(() => start({ interval: 5 })).toThrow(/interval/);
  expect(() => persist(OPTIONS, { file })).toThrow(/pass what createLimiter/);
});

describe('processes', () => {
  function run(...args) {
    const child = spawn(process.execPath, ['test/support/persisting.js', file, ...args]);
    const output = { stdout: '', stderr: '' };
    for (const name of ['stdout', 'stderr']) child[name].on('data', (data) => (output[name] += data));
    children.push(child);
    return { child, output, closed: once(child, 'close') };
  }

  /** The round that the file holds, which must be the same throughout. */
  function roundInFile() {
    const limiter = inFile();
    const round = limiter.bans().length;
    expect(['10.0.0.0', '10.0.19.135'].map((ip) => limiter.peek(ip).count)).toEqual([round + 1, round + 1]);
    return round;
  }

  test('one that is killed at any moment restarts with its last complete snapshot', async () => {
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

  test('several share a file without damaging it, and none is kept alive', async () => {
    const writers = [run('12'), run('12'), run('12')];
    await Promise.race(writers.flatMap(({ child, closed }) => [once(child.stdout, 'data'), closed]));
    while (writers.some(({ child }) => child.exitCode === null)) await sleep(10, roundInFile());
    expect(writers.map(({ child, output }) => [child.exitCode, output.stderr])).toEqual(Array(3).fill([0, '']));
    expect([roundInFile(), readdirSync(folder)]).toEqual([12, ['state']]);
  });
});
