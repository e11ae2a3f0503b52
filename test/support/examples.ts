// The manual's examples, run as written. Each `js` or `ts` block is a whole module: a server if it has port 3000,
// else a script whose `// prints` comments give its output.
import { readdirSync, readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { transformSync } from 'esbuild';
import { expect, onTestFinished } from 'vitest';
import { freePort } from '../../bench/support/redis.js';
import { run, serve } from './installed.js';
import { get } from './sockets.js';

const isPage = (path) => path.endsWith('.md') && !path.startsWith('api');
export const PAGES = [
  'README.md',
  ...readdirSync('docs', { recursive: true })
    .filter(isPage)
    .map((path) => join('docs', path)),
];

export const blocksIn = (language, pages = PAGES) =>
  pages.flatMap((page) => {
    const text = readFileSync(page, 'utf8');
    return [...text.matchAll(new RegExp(`^\`\`\`${language}\\n([^]*?)^\`\`\`$`, 'gm'))].map((match) => ({
      where: `${page}:${text.slice(0, match.index).split('\n').length}`,
      code: match[1],
    }));
  });

const HOSTS = {
  frameworks: /from '(next|@sveltejs|h3|socket\.io)\b/,
  deno: /Deno\.serve/,
  bun: /Bun\.serve/,
  workerd: /^export default/m,
  browser: /self\.addEventListener/,
  redis: /REDIS_URL/,
  node: /^/,
};

export const examplesFor = (host) =>
  [...blocksIn('js'), ...blocksIn('ts')].filter(
    ({ code }) => Object.keys(HOSTS).find((name) => HOSTS[name].test(code)) === host,
  );

/** Enough for four workers that each see two windows. */
const MOST_REQUESTS = 1000;

export async function expectServedThenRefused(port) {
  const statuses = [];
  while (statuses.length < MOST_REQUESTS && (statuses.at(-1) ?? 200) === 200)
    statuses.push((await get(port, '/')).status);
  expect([statuses[0], statuses.at(-1)]).toEqual([200, 429]);
}

export const asJavaScript = (code) =>
  transformSync(code, { loader: 'ts', tsconfigRaw: { compilerOptions: { experimentalDecorators: true } } }).code;

/** The example as a module that listens on loopback only, whatever it binds. */
export const onPort = (code, port) =>
  asJavaScript(
    code
      .replace('listen(3000)', "listen(3000, '127.0.0.1')")
      .replace('port: 3000', "port: 3000, host: '127.0.0.1', hostname: '127.0.0.1'")
      .replace(/\b3000\b/, port),
  );

export async function checkExample(folder, code, { command = [process.execPath], env = {} } = {}) {
  const [program, ...flags] = command;
  const [port, adminPort] = [await freePort(), await freePort()];
  writeFileSync(join(folder, 'example.mjs'), onPort(code.replace(/\b9090\b/, adminPort), port));
  if (/\b3000\b/.test(code)) {
    onTestFinished((await serve(program, [...flags, 'example.mjs'], folder, port, env)).stop);
    await expectServedThenRefused(port);
    return { adminPort };
  }
  const promised = [...code.matchAll(/\/\/ prints (.*)/g)].map(([, line]) => line);
  expect(promised).not.toEqual([]);
  const output = run(program, [...flags, 'example.mjs'], folder, { env: { ...process.env, NO_COLOR: '1', ...env } });
  expect(output.trimEnd().split('\n')).toEqual(promised);
}
