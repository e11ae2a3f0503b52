import {
  lchownSync,
  mkdirSync,
  mkdtempSync,
  readdirSync,
  readFileSync,
  rmSync,
  statSync,
  symlinkSync,
  utimesSync,
  writeFileSync,
} from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { afterEach, beforeEach, expect, test, vi } from 'vitest';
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
let [folder, file, warnings] = ['', '', []];

beforeEach(() => {
  folder = mkdtempSync(join(tmpdir(), 'slotgate-persist-'));
  [file, warnings, disk.isFull] = [join(folder, 'state'), [], false];
});
afterEach(() => {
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
  const { limiter, saved } = start({ every: '5ms' });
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

test.each([30, '300'])('every: %j, without a unit, raises a warning', async (every) => {
  await start({ every }).saved.close();
  expect(warnings).toMatchObject([{ code: 'bare-every', message: expect.stringContaining(`'${every}s'`) }]);
});

test.skipIf(process.platform === 'win32')('releases that link to one file share its state', async () => {
  for (const release of ['1', '2']) {
    mkdirSync(join(folder, release));
    symlinkSync('../state', join(folder, release, 'state'));
    const { limiter, saved } = start({ file: join(folder, release, 'state') });
    limiter.ban(`192.0.2.${release}`, '1h');
    await saved.close();
  }
  expect([banned(inFile()).sort(), warnings]).toEqual([['192.0.2.1', '192.0.2.2'], []]);
});

test.skipIf(process.platform === 'win32')("another user's link does not redirect the write", async () => {
  const other = join(folder, 'other');
  writeFileSync(other, 'precious');
  symlinkSync(other, file);
  if (process.geteuid() === 0) lchownSync(file, 1, 1);
  else vi.spyOn(process, 'geteuid').mockReturnValue(process.geteuid() + 1);
  await start().saved.close();
  expect([readFileSync(other, 'utf8'), banned(inFile())]).toEqual(['precious', []]);
});
