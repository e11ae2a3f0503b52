// The package as a user has it, in a folder outside the checkout, and the programs that run it.
import { execFileSync, spawn } from 'node:child_process';
import { existsSync, mkdirSync, mkdtempSync, readdirSync, rmSync, symlinkSync, writeFileSync } from 'node:fs';
import net from 'node:net';
import { tmpdir } from 'node:os';
import { dirname, join, resolve } from 'node:path';
import { buildSync } from 'esbuild';
import { until } from './sockets.js';

export const run = (command, args, cwd = '.', options = {}) =>
  execFileSync(command, args, { cwd, encoding: 'utf8', stdio: 'pipe', timeout: 170_000, ...options });

export function runtime(name) {
  const path = resolve('test/integration/runtimes/node_modules/.bin', name);
  if (!existsSync(path)) throw new Error(`${name} is missing. Run: npm ci --prefix test/integration/runtimes`);
  return path;
}

export function newProject() {
  const folder = mkdtempSync(join(tmpdir(), 'slotgate-user-'));
  writeFileSync(join(folder, 'package.json'), '{ "private": true }');
  return { folder, remove: () => rmSync(folder, { recursive: true, force: true }) };
}

/** Links packages into a project. */
export function lend(folder, names, from = 'node_modules') {
  for (const name of names) {
    mkdirSync(dirname(join(folder, 'node_modules', name)), { recursive: true });
    symlinkSync(resolve(from, name), join(folder, 'node_modules', name));
  }
}

export const FRAMEWORKS = resolve('test/integration/frameworks');

export function lendFrameworks(folder) {
  const modules = join(FRAMEWORKS, 'node_modules');
  if (!existsSync(modules))
    throw new Error('The frameworks are missing. Run: npm ci --prefix test/integration/frameworks');
  lend(
    folder,
    readdirSync(modules).filter((name) => name[0] !== '.' && name !== '@types'),
    modules,
  );
}

/** `others` are lent from the checkout's own modules. */
export function installPacked(others = []) {
  const project = newProject();
  const { folder } = project;
  const tarball = join(
    folder,
    run('npm', ['pack', '--ignore-scripts', '--silent', '--pack-destination', folder]).trim(),
  );
  run('npm', ['install', '--offline', '--no-audit', tarball], folder);
  lend(folder, others);
  return { ...project, tarball };
}

/** Bundles as wrangler does, and returns the arguments that serve the result. */
export function workerdArgs(folder, entry, port, date, flags = []) {
  const options = {
    bundle: true,
    format: 'esm',
    conditions: ['workerd'],
    loader: { '.wasm': 'copy' },
    assetNames: '[name]',
  };
  buildSync({ ...options, absWorkingDir: folder, entryPoints: { worker: entry }, outdir: 'bundled' });
  const modules =
    '(name = "worker.js", esModule = embed "worker.js"), (name = "kernel.wasm", wasm = embed "kernel.wasm")';
  const worker = `modules = [${modules}], bindings = [(name = "SELF", service = "main")],
    compatibilityDate = "${date}", compatibilityFlags = ${JSON.stringify(flags)}`;
  writeFileSync(
    join(folder, 'bundled/config.capnp'),
    `using Workerd = import "/workerd/workerd.capnp";
     const config :Workerd.Config = (services = [(name = "main", worker = (${worker}))],
       sockets = [(name = "http", address = "127.0.0.1:${port}", http = (), service = "main")]);`,
  );
  return ['serve', 'bundled/config.capnp'];
}

/** The latest compatibility date that the installed workerd knows. */
export const latestWorkerdDate = () => /\d{4}-\d\d-\d\d/.exec(run(runtime('workerd'), ['--version']))[0];

/** Starts a program and waits until it listens. Returns what stops it. */
export async function serve(command, args, cwd, port, env = {}) {
  const quiet = { NO_COLOR: '1', DENO_NO_UPDATE_CHECK: '1', DO_NOT_TRACK: '1' };
  const child = spawn(command, args, { cwd, env: { ...process.env, ...quiet, ...env }, detached: true });
  const server = { log: '', stop: () => child.exitCode === null && process.kill(-child.pid, 'SIGKILL') };
  for (const stream of [child.stdout, child.stderr]) {
    stream.on('data', (data) => {
      server.log += data;
    });
  }
  const listens = () =>
    new Promise((done) => {
      const socket = net.connect(port, '127.0.0.1', () => done(socket.destroy()));
      socket.on('error', () => done(false));
    });
  try {
    await until(() => child.exitCode !== null || listens());
    if (child.exitCode !== null) throw new Error('It exited.');
  } catch (cause) {
    server.stop();
    throw new Error(`${command} does not listen:\n${server.log}`, { cause });
  }
  return server;
}
