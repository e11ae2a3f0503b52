import { createServer } from 'node:http';
import { chromium } from 'playwright-core';
import { afterAll, beforeAll, onTestFinished } from 'vitest';
import { run } from './installed.js';
import { listen } from './sockets.js';

function launchChromium() {
  const executablePath = run('sh', ['-c', 'command -v chromium || true']).trim();
  if (!executablePath) throw new Error('chromium is missing. On Debian: apt-get install chromium');
  const args = ['--disable-gpu', '--disable-quic', '--disable-background-networking', '--disable-component-update'];
  return chromium.launch({ executablePath, args });
}

/** Returns a function that opens a page. `problems` gathers its errors, and `requests` what it asked for. */
export function useChromium() {
  let browser: Awaited<ReturnType<typeof launchChromium>>;
  beforeAll(async () => {
    browser = await launchChromium();
  });
  afterAll(() => browser?.close());
  return async (url, options = {}) => {
    const context = await browser.newContext(options);
    onTestFinished(() => context.close());
    const opened = { page: await context.newPage(), problems: [], requests: [] };
    opened.page
      .on('pageerror', ({ message }) => opened.problems.push(message))
      .on('console', (message) => message.type() === 'error' && opened.problems.push(message.text()))
      .on('request', (request) => opened.requests.push(request.url()));
    await opened.page.goto(url);
    return opened;
  };
}

/** Serves `files` by path, and an empty answer for any other. `hits` has the paths that were asked for. */
export async function site(files, headers = {}) {
  const hits = [];
  const server = createServer(({ url }, response) => {
    hits.push(url);
    response.writeHead(200, { 'content-type': url.endsWith('.js') ? 'text/javascript' : 'text/html', ...headers });
    response.end(files[url]);
  });
  return { url: `http://127.0.0.1:${await listen(server)}/`, hits };
}
