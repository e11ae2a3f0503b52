// The examples that need only Node, from the packed package. The others are in integration/docs.test.ts.
import { existsSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { createLimiter } from '../engine/index.js';
import { logLine } from './support/cli.js';
import { blocksIn, checkExample, examplesFor, PAGES } from './support/examples.js';
import { address } from './support/fuzz.js';
import { installPacked, run } from './support/installed.js';
import { get } from './support/sockets.js';

const ADMIN_TOKEN = 'a-token-for-the-examples';

let project: ReturnType<typeof installPacked>;
const save = (name, content) => writeFileSync(join(project.folder, name), content);
const saveOptions = () => save('options.json', blocksIn('json', ['docs/choosing-limits.md'])[0].code);
beforeAll(() => {
  project = installPacked(['express', 'fastify', 'koa', 'hono', '@hono/node-server', 'ws', '@nestjs']);
  saveOptions();
  save('countries.csv', '192.0.2.0,192.0.2.255,CH\n');
  save('access.log', Array.from({ length: 600 }, (_, n) => logLine(address(n % 2 ? 0 : n), n >> 4)).join(''));
}, 60_000);
afterAll(() => project.remove());

test.each(examplesFor('node'))('$where runs as it says', async ({ code }) => {
  const server = await checkExample(project.folder, code, { env: { ADMIN_TOKEN } });
  if (!code.includes('ADMIN_TOKEN')) return;
  const { body } = await get(server.adminPort, '/stats', { headers: { authorization: `Bearer ${ADMIN_TOKEN}` } });
  expect(JSON.parse(body).refused).toBe(1);
});

test.each(blocksIn('json'))('$where is an options file', ({ code }) => {
  expect(createLimiter(JSON.parse(code)).stats().rules).not.toEqual([]);
});

const commands = blocksIn('sh').flatMap(({ code }) => code.match(/(?<=^npx )slotgate .*?(?= *(#|$))/gm) ?? []);
test.each(commands)('npx %s', (command) => {
  const [name, ...args] = command.split(' ');
  const [, written] = /--(?:out|html) (\S+)/.exec(command) ?? [];
  saveOptions();
  if (written) rmSync(join(project.folder, written), { force: true });
  const output = run(join(project.folder, 'node_modules/.bin', name), args, project.folder);
  if (written) expect(readFileSync(join(project.folder, written), 'utf8')).toMatch(/"version": 1|<\/html>/);
  else expect(output).toContain('600');
});

const anchorsOf = (page) =>
  [...readFileSync(page, 'utf8').matchAll(/^#+ (.*)/gm)].map(([, heading]) =>
    heading
      .toLowerCase()
      .replace(/[^\w -]/g, '')
      .replaceAll(' ', '-'),
  );

test('every link leads somewhere, and every script that is named exists', () => {
  const { scripts } = JSON.parse(readFileSync('package.json', 'utf8'));
  const broken = PAGES.flatMap((page) => {
    const text = readFileSync(page, 'utf8');
    const links = [...text.matchAll(/\]\((?!https:)([^)#\s]*)#?([^)\s]*)\)/g)].filter(([, path, anchor]) => {
      const target = path ? join(dirname(page), path) : page;
      return !existsSync(target) || (anchor && !anchorsOf(target).includes(anchor));
    });
    const unknown = [...text.matchAll(/npm run ([\w:]+)/g)].filter(([, name]) => !scripts[name]);
    return [...links, ...unknown].map(([found]) => `${page}: ${found}`);
  });
  expect(broken).toEqual([]);
});

test('the demo serves the polite client and the regular, and stops the flooder', () => {
  const output = run('npm', ['run', '--silent', 'demo']);
  expect(output).toMatch(/Polite, 127.0.0.2\W+10\W+10\W+0\W/);
  expect(output).toMatch(/Flooder, 127.0.0.1\W+2,000\W+30\W+1,970\W/);
  expect(output).toMatch(/A regular\W+10\W+10\W+0\W/);
});
