// Logs that real nginx and HAProxy write, and the report in a real browser.
import { spawn } from 'node:child_process';
import { once } from 'node:events';
import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import { connect } from 'node:net';
import { join } from 'node:path';
import { pathToFileURL } from 'node:url';
import { expect, onTestFinished, test, vi } from 'vitest';
import { forwardingOf } from '../../bindings/tools/cli/forwarding.js';
import { useChromium } from '../support/browser.js';
import { folderWith, logLine, slotgate } from '../support/cli.js';
import { behindProxy, read, seen, sent, VISITS, visit } from '../support/logs.js';
import { listen } from '../support/sockets.js';

const FORWARDED = forwardingOf({ forwarded: true });
const PATIENCE_MS = 20_000;

async function freePort() {
  const server = createServer();
  const port = await listen(server);
  await once(server.close(), 'close');
  return port;
}

async function start(command, args, port) {
  const env = { PATH: `${process.env.PATH}:/usr/sbin`, TZ: 'UTC' };
  const child = spawn(command, args, { env, stdio: ['ignore', 'pipe', 'inherit'] });
  onTestFinished(async () => void (child.kill() && (await once(child, 'exit'))));
  await once(child, 'spawn');
  await vi.waitFor(async () => {
    const socket = connect(port, '127.0.0.1');
    await once(socket, 'connect');
    socket.destroy();
  }, PATIENCE_MS);
  return child;
}

const COMBINED = `'$remote_addr - $remote_user [$time_local] "$request" $status $body_bytes_sent "$http_referer" "$http_user_agent"'`;
const NGINX_FORMATS = {
  main: `${COMBINED} ' "$http_x_forwarded_for"'`,
  later: `${COMBINED} ' "$server_addr" rt=$request_time $http_x_forwarded_for'`,
  json: `escape=json '{"time":"$time_iso8601","remote_addr":"$remote_addr","request":"$request","status":$status,' '"agent":"$http_user_agent","http_x_forwarded_for":"$http_x_forwarded_for"}'`,
  bars: `'$msec|$status|$remote_addr:$remote_port|$request_method $scheme://$host$request_uri|$http_x_forwarded_for|$http_user_agent'`,
  renamed: `escape=json '{"at":"$msec","who":"$remote_addr","via":"$http_x_forwarded_for","what":"$request","how":"$status"}'`,
};

test('nginx, in its own format and in five others', async () => {
  const port = await freePort();
  const directive = (name) => `log_format ${name} ${NGINX_FORMATS[name]};`;
  const names = Object.keys(NGINX_FORMATS);
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${kind};`);
  const folder = folderWith({
    'nginx.conf': `daemon off; master_process off; pid nginx.pid; events {} http { ${temporary.join(' ')}
      ${names.map(directive).join('\n')} ${['combined', ...names].map((name) => `access_log ${name}.log ${name};`).join(' ')}
      server { listen 127.0.0.1:${port}; location / { return 200; } location /missing { return 404; } } }`,
  });
  await start('nginx', ['-p', folder, '-c', 'nginx.conf', '-e', 'stderr'], port);
  await visit(port);
  const files = (name) => ({ log: readFileSync(join(folder, `${name}.log`), 'utf8') });
  await vi.waitFor(() => expect(files('renamed').log.trim().split('\n')).toHaveLength(VISITS.length), PATIENCE_MS);

  expect(seen(await read(files('combined')))).toEqual(sent());
  await expect(read(files('combined'), {}, FORWARDED)).rejects.toThrow(/no line has x-forwarded-for/);
  for (const name of names) {
    const layout = ['bars', 'renamed'].includes(name) ? { logFormat: directive(name) } : {};
    expect(seen(await read(files(name), layout)), name).toEqual(sent());
    expect(seen(await read(files(name), layout, FORWARDED)), name).toEqual(sent(behindProxy));
  }
  const { json } = slotgate('replay log --limit 3 --window 49d --json', files('combined'));
  expect(json).toMatchObject({ requests: 7, clients: 3, refused: 2, skipped: 0 });
});

test.each(['raw', 'rfc3164', 'rfc5424'])('HAProxy, logging as %s', async (format) => {
  const port = await freePort();
  const folder = folderWith({
    'haproxy.cfg': `frontend web
      mode http
      timeout client 20s
      log stdout format ${format} local0
      option httplog
      option dontlognull
      bind 127.0.0.1:${port}
      capture request header Host len 64
      capture request header X-Forwarded-For len 64
      capture request header Referer len 64
      http-request return status 404 if { path /missing }
      http-request return status 200\n`,
  });
  const haproxy = await start('haproxy', ['-db', '-f', join(folder, 'haproxy.cfg')], port);
  let log = '';
  haproxy.stdout.on('data', (chunk) => {
    log += chunk;
  });
  await visit(port);
  await vi.waitFor(() => expect(log.match(/HTTP\/1.1"/g)).toHaveLength(VISITS.length), PATIENCE_MS);
  expect(seen(await read({ log }))).toEqual(sent());
  expect(seen(await read({ log }, {}, FORWARDED))).toEqual(sent(behindProxy));
});

const open = useChromium();

test('on a phone, the report names its files and options, and nothing is tiny or out of sight', async () => {
  const log = Array.from({ length: 90 }, (_, n) => logLine('2001:db8:1:2::1', n * 40, { path: '/long'.repeat(30) }));
  const files = { '<b>.log': log.join(''), 'options.json': '{"limit":1,"window":"1h","deny":["192.0.2.0/24"]}' };
  const { folder } = slotgate('replay <b>.log --config options.json --html report.html', files);
  const { page } = await open(pathToFileURL(join(folder, 'report.html')).href, {
    viewport: { width: 360, height: 700 },
  });
  expect(await page.locator('li').allTextContents()).toContain('<b>.log');
  expect(JSON.parse(await page.textContent('pre'))).toMatchObject(JSON.parse(files['options.json']));
  const boxes = await Promise.all(
    (await page.locator('td, pre, svg text:visible').all()).map((part) => part.boundingBox()),
  );
  expect(boxes.length).toBeGreaterThan(15);
  expect(boxes.filter(({ x, width, height }) => x < 0 || x + width > 360 || height < 11)).toEqual([]);
});
