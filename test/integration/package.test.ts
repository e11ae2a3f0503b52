import { spawnSync } from 'node:child_process';
import { cpSync, readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { basename, join, resolve } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { installPacked, newProject, run } from '../support/installed.js';

const EXPORTS = {
  slotgate: ['createLimiter', 'formatEvent', 'stringifyOptions'],
  'slotgate/admin': ['admin'],
  'slotgate/fastify': ['plugin'],
  'slotgate/fetch': ['protect'],
  'slotgate/hono': ['middleware'],
  'slotgate/koa': ['middleware'],
  'slotgate/lists': ['parseAddressList'],
  'slotgate/node': ['guard', 'middleware', 'persist', 'protect'],
  'slotgate/presets': ['antiDosValve', 'jettyDosFilter', 'modQos', 'sunRequestLimits', 'tomcatRateLimit'],
  'slotgate/redis': ['joinFleet'],
};
const tool = (name) => resolve('node_modules/.bin', name);

/** No framework is installed there, so loading one would fail. The script must also end by itself. */
function expectWorking(folder) {
  for (const [load, type] of [
    ['await import', 'module'],
    ['require', 'commonjs'],
  ]) {
    const script = `
      const names = {};
      for (const entry of ${JSON.stringify(Object.keys(EXPORTS))}) names[entry] = Object.keys(${load}(entry)).sort();
      const limiter = (${load}('slotgate')).createLimiter({ limit: 1, window: '1h' });
      console.log(JSON.stringify([names, [1, 2].map(() => limiter.decide('192.0.2.1', '/', 0).status)]));`;
    const output = run(process.execPath, [`--input-type=${type}`, '-e', script], folder);
    expect(JSON.parse(output)).toEqual([EXPORTS, [200, 429]]);
  }
  expect(run('node_modules/.bin/slotgate', ['--help'], folder)).toContain('replay');
  expect(readdirSync(join(folder, 'node_modules')).filter((name) => !name.startsWith('.'))).toEqual(['slotgate']);
}

let project: ReturnType<typeof installPacked>;
beforeAll(() => {
  project = installPacked();
});
afterAll(() => project.remove());

test('the tarball loads by import and by require, with nothing else installed', () => expectWorking(project.folder));

test('installing the tarball raises no warning', () => {
  const user = newProject();
  onTestFinished(user.remove);
  const { stdout, stderr } = spawnSync(
    'npm',
    ['install', '--offline', '--no-audit', '--loglevel=notice', project.tarball],
    {
      cwd: user.folder,
      encoding: 'utf8',
    },
  );
  expect(stdout).toContain('added 1 package');
  expect(stdout + stderr).not.toMatch(/warn|script/i);
});

test.each([
  ['await import', 'module', /\.js$/],
  ['require', 'commonjs', /\.cjs$/],
])('with %s the kernel ships once and compiles once', (load, type, extension) => {
  const dist = join(project.folder, 'node_modules/slotgate/dist');
  const files = readdirSync(dist).filter((name) => extension.test(name));
  // How a WebAssembly module begins in base64.
  expect(files.filter((name) => readFileSync(join(dist, name), 'utf8').includes('AGFzbQ'))).toHaveLength(1);
  const script = `
    let compiled = 0;
    WebAssembly.Module = new Proxy(WebAssembly.Module, { construct: (Module, args) => (compiled++, new Module(...args)) });
    const limiter = (${load}('slotgate')).createLimiter({ limit: 1, window: '1h' });
    (${load}('slotgate/node')).guard((${load}('node:http')).createServer(), limiter, { maxConnectionsPerIp: 5 });
    (${load}('slotgate/lists')).parseAddressList('192.0.2.0/24');
    console.log(String(compiled));`;
  expect(run(process.execPath, [`--input-type=${type}`, '-e', script], project.folder)).toBe('1\n');
});

test('it installs from a git URL', { timeout: 600_000 }, () => {
  const [repository, user] = [newProject(), newProject()];
  onTestFinished(repository.remove);
  onTestFinished(user.remove);
  cpSync('.', repository.folder, {
    recursive: true,
    filter: (path) => !['node_modules', '.git'].includes(basename(path)),
  });
  const git = (...args) => run('git', ['-c', 'user.name=t', '-c', 'user.email=t@t.test', ...args], repository.folder);
  git('init');
  git('add', '.');
  git('commit', '-m', 'All');
  run('npm', ['install', '--no-audit', '--prefer-offline', `git+file://${repository.folder}`], user.folder, {
    timeout: 590_000,
  });
  expectWorking(user.folder);
});

test('a limiter made by require works in a binding loaded by import', () => {
  const script = `
    const limiter = require('slotgate').createLimiter({ limit: 0, window: '1h' });
    import('slotgate/fetch').then(async ({ protect }) => {
      const handler = protect(() => new Response(), limiter, { address: () => '192.0.2.1' });
      console.log(String((await handler(new Request('http://localhost/'))).status));
    });`;
  expect(run(process.execPath, ['-e', script], project.folder)).toBe('429\n');
});

test('publint and attw find nothing', () => {
  expect(run(tool('publint'), ['--strict', project.tarball])).toContain('All good');
  expect(run(tool('attw'), ['--no-color', '--no-definitely-typed', project.tarball])).toContain('No problems found');
});

test("a user's strict TypeScript compiles against the types", () => {
  const user = installPacked(['@types/node', '@types/express', '@types/koa', 'fastify', 'hono', 'ioredis', 'redis']);
  onTestFinished(user.remove);
  const source = readFileSync('test/integration/apps/typed.ts', 'utf8');
  for (const name of ['user.mts', 'user.cts']) {
    writeFileSync(join(user.folder, name), source);
    const flags = '--strict --noEmit --module nodenext --types node --skipLibCheck'.split(' ');
    expect(run(tool('tsc'), [...flags, name], user.folder)).toBe('');
  }
});

test('the lock files name no registry', () => {
  for (const file of [
    'package-lock.json',
    ...['runtimes', 'frameworks'].map((name) => `test/integration/${name}/package-lock.json`),
  ])
    expect(readFileSync(file, 'utf8')).not.toContain('"resolved"');
});
