import { spawnSync } from 'node:child_process';
import { mkdtempSync, rmSync, writeFileSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join, resolve } from 'node:path';
import { onTestFinished } from 'vitest';
import { T0 } from './fuzz.js';

/** A folder that lasts for the test, holding `files`. */
export function folderWith(files = {}) {
  const folder = mkdtempSync(join(tmpdir(), 'slotgate-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  for (const [name, content] of Object.entries(files)) writeFileSync(join(folder, name), content);
  return folder;
}

/** Runs the built command among `files`. */
export function slotgate(args, files = {}, input = '') {
  const folder = folderWith(files);
  const { status, stdout, stderr } = spawnSync(process.execPath, [resolve('dist/cli.js'), ...args.split(' ')], {
    cwd: folder,
    input,
    encoding: 'utf8',
  });
  return { status, stdout, stderr, folder, json: args.includes('--json') && stdout ? JSON.parse(stdout) : undefined };
}

export const stamp = (second) =>
  new Date(T0 + second * 1000).toUTCString().replace(/^\w+, (\d+) (\w+) (\d+) (\S+) GMT/, '$1/$2/$3:$4 +0000');

export const logLine = (client, second, { path = '/', method = 'GET', status = 200, extra = '' } = {}) =>
  `${client} - - [${stamp(second)}] "${method} ${path} HTTP/1.1" ${status} 512 "-" "Mozilla/5.0 (X11)"${extra}\n`;
