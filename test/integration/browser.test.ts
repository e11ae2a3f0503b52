import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { buildSync } from 'esbuild';
import { afterAll, beforeAll, expect, test } from 'vitest';
import { site, useChromium } from '../support/browser.js';
import { examplesFor } from '../support/examples.js';
import { installPacked } from '../support/installed.js';

const open = useChromium();
let project: ReturnType<typeof installPacked>;
beforeAll(() => {
  project = installPacked();
});
afterAll(() => project.remove());

const bundled = (contents) =>
  buildSync({ stdin: { contents, resolveDir: project.folder }, bundle: true, write: false }).outputFiles[0].text;

const PAGE = '<!doctype html><script type="module" src="/main.js"></script>';
const script = (from) => `
  import { createLimiter } from '${from}';
  try {
    const limiter = createLimiter({ limit: 2, window: '1m' });
    document.title = ['::1', '::1', '0::1', 'text'].map((ip) => limiter.decide(ip, '/', 0).status).join();
  } catch (error) {
    document.title = error.message;
  }`;

async function titleOf(files, headers?) {
  const { page } = await open((await site({ '/': PAGE, ...files }, headers)).url);
  return page.title();
}

test('a page imports the package with no bundler', async () => {
  const core = readFileSync(join(project.folder, 'node_modules/slotgate/dist/index.js'));
  expect(await titleOf({ '/main.js': script('/slotgate.js'), '/slotgate.js': core })).toBe('200,200,429,200');
});

test('a policy that forbids WebAssembly gives an error whose advice works', async () => {
  const files = { '/main.js': bundled(script('slotgate')) };
  const error = await titleOf(files, { 'content-security-policy': "script-src 'self'" });
  const [, advice] = /add ('\S+') to script-src/.exec(error);
  expect(await titleOf(files, { 'content-security-policy': `script-src 'self' ${advice}` })).toBe('200,200,429,200');
});

test.each(examplesFor('browser'))('$where limits a page from its service worker', async ({ code }) => {
  const { url, hits } = await site({ '/worker.js': bundled(code) });
  const { page } = await open(url);
  await page.evaluate('navigator.serviceWorker.register("/worker.js").then(() => navigator.serviceWorker.ready)');
  await page.reload();
  const replies = await page.evaluate(`Promise.all(
    [...Array(25).keys()].map((n) => '/api/' + n).concat('/other').map(async (path) => {
      const { status, headers } = await fetch(path);
      return { status, waits: headers.has('retry-after') };
    }))`);
  expect(replies.filter(({ status }) => status !== 200)).toEqual(Array(5).fill({ status: 429, waits: true }));
  expect(hits.filter((path) => path.startsWith('/api/'))).toHaveLength(20);
  expect(hits).toContain('/other');
});
