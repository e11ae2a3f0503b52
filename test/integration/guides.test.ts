// Each guide's task, done on the guide's own server with the guide's own commands. It needs curl and nginx.
import { once } from 'node:events';
import { readFileSync, writeFileSync } from 'node:fs';
import { join } from 'node:path';
import { afterAll, beforeAll, expect, onTestFinished, test } from 'vitest';
import { WebSocket } from 'ws';
import { freePort } from '../../bench/support/redis.js';
import { blocksIn, onPort } from '../support/examples.js';
import { installPacked, run, serve } from '../support/installed.js';
import { get, until } from '../support/sockets.js';

let project: ReturnType<typeof installPacked>;
const save = (name, content) => writeFileSync(join(project.folder, name), content);
beforeAll(() => {
  project = installPacked(['express', 'ws']);
  // No window ends, so the counts are exact.
  save('still-clock.mjs', 'const now = Date.now(); Date.now = () => now;');
});
afterAll(() => project.remove());

const blockOf = (guide, language) => blocksIn(language, [`docs/guides/${guide}.md`])[0].code;

async function start(guide, edit = (code) => code) {
  const port = await freePort();
  save('server.mjs', onPort(edit(blockOf(guide, 'js')), port));
  const server = await serve(process.execPath, ['--import', './still-clock.mjs', 'server.mjs'], project.folder, port);
  onTestFinished(server.stop);
  const tryIt = (editCommand = (command) => command) =>
    run('sh', ['-c', editCommand(blockOf(guide, 'sh')).replaceAll(':3000', `:${port}`)], project.folder, {
      env: { PATH: process.env.PATH },
    });
  return { port, server, tryIt };
}

/** Returns the port of an nginx with the configuration from the guide to proxies. */
async function startNginx(upstream, edit = (config) => config) {
  const port = await freePort();
  const site = edit(blockOf('proxies', 'nginx'))
    .replace('listen 80', `listen 127.0.0.1:${port}`)
    .replace(':3000', `:${upstream}`);
  const temporary = ['client_body', 'proxy', 'fastcgi', 'uwsgi', 'scgi'].map((kind) => `${kind}_temp_path ${kind};`);
  save(
    'nginx.conf',
    `daemon off; master_process off; pid nginx.pid; events {} http { access_log off; ${temporary.join(' ')} ${site} }`,
  );
  const args = ['-p', project.folder, '-c', 'nginx.conf', '-e', 'stderr'];
  onTestFinished((await serve('nginx', args, project.folder, port, { PATH: `${process.env.PATH}:/usr/sbin` })).stop);
  return port;
}

const statusesIn = (output) => output.match(/\b\d{3}$/gm).map(Number);
const times = (count, value) => Array(count).fill(value);

test('a flooder is limited and then banned, and a visitor is served', async () => {
  const { port, server, tryIt } = await start('flood');
  const counts = Object.fromEntries([...tryIt().matchAll(/(\d+) (\d{3})/g)].map(([, n, status]) => [status, +n]));
  expect(counts[200] + (counts[503] ?? 0)).toBeGreaterThanOrEqual(300);
  expect(counts[200]).toBeLessThanOrEqual(300);
  expect(counts[429]).toBeGreaterThanOrEqual(100);
  expect((await get(port, '/', { from: '127.0.0.2' })).status).toBe(200);
  expect((await get(port, '/')).status).toBe(0);
  await until(() => server.log.includes('ban client=127.0.0.1'));
});

test('guessing blocks one name at one address', async () => {
  const { port, tryIt } = await start('login');
  const headers = { 'content-type': 'application/x-www-form-urlencoded' };
  const logIn = (body, from?) => get(port, '/login', { method: 'POST', headers, body, from });
  expect(statusesIn(tryIt())).toEqual([...times(10, 401), 429, 429]);
  expect(await logIn('name=ADA&password=secret')).toMatchObject({ status: 429, headers: { 'retry-after': '3600' } });
  expect((await logIn('name=bob&password=wrong')).status).toBe(401);
  expect((await logIn('name=ada&password=secret', '127.0.0.2')).status).toBe(200);
});

test("the login guide's call ends a lockout", async () => {
  const [call] = /logins\.reset\('.*?\}\)/.exec(readFileSync('docs/guides/login.md', 'utf8'));
  // An IPv6 socket reports IPv4 peers as ::ffff:…, like a server that listens on all addresses.
  const withUnlock = (code) => `${code.replace('listen(3000)', "listen(3000, '::ffff:127.0.0.1')")}
    app.get('/unlock', (req, res) => { ${call}; res.end(); });`;
  const { port, tryIt } = await start('login', withUnlock);
  expect(statusesIn(tryIt()).at(-1)).toBe(429);
  await get(port, '/unlock');
  expect(statusesIn(tryIt())).toEqual([...times(10, 401), 429, 429]);
});

test('the login guide has the rules that are compared with rate-limiter-flexible', () => {
  const rulesIn = (code) => code.match(/\{ name: .*\}/g);
  const recipe = blocksIn('ts', ['docs/migrating.md']).find(({ code }) => code.includes('function logIn'));
  expect(rulesIn(blockOf('login', 'js'))).toEqual(rulesIn(recipe.code));
});

test('each account gets the limits of its plan', async () => {
  const { port, server, tryIt } = await start('quotas');
  const free = tryIt();
  expect(statusesIn(free)).toEqual([...times(5, 200), 429]);
  expect(free).toContain('{"leftToday":95}');
  const pro = tryIt((command) => command.replace('ada', 'bob'));
  expect(statusesIn(pro)).toEqual(times(6, 200));
  expect(pro).toContain('{"leftToday":49994}');
  expect((await get(port, '/api/usage', { from: '127.0.0.2', headers: { 'x-api-key': 'key-of-ada' } })).status).toBe(
    429,
  );
  expect((await get(port, '/api/usage', { headers: { 'x-api-key': 'invented' } })).status).toBe(401);
  expect(server.log).toBe('');
});

// nginx is at 127.0.0.1. The visitors are on loopback too, so they have to be left out of the trust.
const trustingOnlyNginx = (code) => code.replace("'loopback'", "['127.0.0.1']");
const forging = (from, claim = '192.0.2.1') => ({ from, headers: { 'x-forwarded-for': claim } });

test('behind nginx, each visitor has its own count and cannot forge another', async () => {
  const port = await startNginx((await start('proxies', trustingOnlyNginx)).port);
  const responses = [];
  for (let n = 0; n <= 100; n++) responses.push(await get(port, '/', forging('127.0.0.2', `192.0.2.${n}`)));
  expect(responses.map(({ status }) => status)).toEqual([...times(100, 200), 429]);
  expect(responses[0].body).toBe('127.0.0.2\n');
  expect((await get(port, '/', { from: '127.0.0.3' })).body).toBe('127.0.0.3\n');
});

test('nginx passes a forged header on if the location does not set its own', async () => {
  const line = /proxy_set_header X-Forwarded-For .*/;
  const inServerBlock = (config) => config.replace(line, '').replace('location', `${line.exec(config)[0]} location`);
  const port = await startNginx((await start('proxies', trustingOnlyNginx)).port, inServerBlock);
  expect((await get(port, '/', forging('127.0.0.2'))).body).toBe('192.0.2.1\n');
});

test('the health check and the allowlist pass while the client is refused', async () => {
  const { port, tryIt } = await start('allowlists');
  expect(tryIt()).toMatch(/^Too Many Requests\s*OK\nHello\n$/);
  expect((await get(port, '/?/healthz')).status).toBe(429);
});

test('sockets and messages are limited, through nginx', async () => {
  const port = await startNginx((await start('websockets')).port);
  const open = async () => {
    const socket = new WebSocket(`ws://127.0.0.1:${port}/ws`);
    await once(socket, 'open');
    onTestFinished(() => socket.terminate());
    return socket;
  };
  const [first] = await Promise.all(times(5, undefined).map(open));
  await expect(open()).rejects.toThrow('429');

  let answers = 0;
  first.on('message', () => answers++);
  for (let sent = 0; sent < 30; sent++) first.send('Hello');
  const [code] = await once(first, 'close');
  expect([answers, code]).toEqual([20, 1008]);
  await until(() => open().catch(() => false));
});

test('a rewritten request with an overridden method is limited, with CORS headers', async () => {
  const { tryIt } = await start('middleware-order');
  const responses = tryIt().split('HTTP/1.1 ').slice(1);
  expect(responses.map((response) => Number.parseInt(response, 10))).toEqual([204, 204, 429]);
  expect(responses[2]).toMatch(/access-control-allow-origin: https/i);
  expect(responses[2]).toContain('"deletes"');
});
