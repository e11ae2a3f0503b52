// The manual's recipes on the real frameworks, and the package under Jest.
import { once } from 'node:events';
import { existsSync, mkdirSync, readFileSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, join } from 'node:path';
import { transformSync } from 'esbuild';
import { afterAll, beforeAll, describe, expect, onTestFinished, test } from 'vitest';
import { freePort } from '../../bench/support/redis.js';
import { blocksIn, onPort, PAGES } from '../support/examples.js';
import { FRAMEWORKS, installPacked, lend, lendFrameworks, run, serve } from '../support/installed.js';
import { get, until } from '../support/sockets.js';

const ENV = { NEXT_TELEMETRY_DISABLED: '1', NODE_ENV: 'production', NO_COLOR: '1' };

/** A user's project with these files, which lasts as long as the enclosing `describe`. */
function projectWith(files) {
  let installed: ReturnType<typeof installPacked>;
  const project = {
    folder: '',
    save(name, content) {
      mkdirSync(dirname(join(project.folder, name)), { recursive: true });
      writeFileSync(join(project.folder, name), content);
    },
    run: (...args) => run(process.execPath, args, project.folder, { env: { ...process.env, ...ENV } }),
    async serve(argsFor, envFor = (_port) => ({})) {
      const port = await freePort();
      const env = { ...ENV, ...envFor(port) };
      onTestFinished((await serve(process.execPath, argsFor(port), project.folder, port, env)).stop);
      return port;
    },
    serveExample: (code) =>
      project.serve((port) => {
        project.save('example.mjs', onPort(code, port));
        return ['--import', './still-clock.mjs', 'example.mjs'];
      }),
  };
  beforeAll(() => {
    installed = installPacked();
    project.folder = installed.folder;
    lendFrameworks(project.folder);
    // The minute never ends, so the counts are exact.
    project.save('still-clock.mjs', 'const now = Date.now(); Date.now = () => now;');
    for (const [name, content] of Object.entries(files)) project.save(name, content);
  });
  afterAll(() => installed.remove());
  return project;
}

const recipes = (page, language = 'js') => blocksIn(language, [`docs/hosts/${page}.md`]).map(({ code }) => code);

/** `requestOf(n)` is the n-th request of one client, and `other` is that of another. */
async function expectHundredAMinute(port, body, requestOf = (_n) => ({}), other = { from: '127.0.0.2' }) {
  const responses = [];
  for (let sent = 0; sent < 101; sent++) responses.push(await get(port, '/', requestOf(sent)));
  expect(responses.map(({ status }) => status)).toEqual([...Array(100).fill(200), 429]);
  expect(responses[0].body).toContain(body);
  expect(responses[0].headers.ratelimit).toContain('"default";r=99;');
  expect(responses[100]).toMatchObject({ body: 'Too Many Requests', headers: { 'retry-after': expect.any(String) } });
  expect((await get(port, '/', other)).status).toBe(200);
}

const forwarded = (list) => ({ headers: { 'x-forwarded-for': list } });

describe('Next.js', () => {
  const [server, proxy] = recipes('next');
  const project = projectWith({
    'proxy.js': proxy,
    'app/route.js': "export const GET = () => new Response('Hello');",
    // The framework is linked from outside the project.
    'next.config.mjs': "export default { turbopack: { root: '/' }, experimental: { cpus: 1 } };",
  });
  const next = 'node_modules/next/dist/bin/next';
  beforeAll(() => void project.run(next, 'build'));

  test('proxy.js counts by the address that the reverse proxy appended', async () => {
    const port = await project.serve((at) => [
      '--import',
      './still-clock.mjs',
      next,
      'start',
      '-H',
      '127.0.0.1',
      '-p',
      at,
    ]);
    await expectHundredAMinute(port, 'Hello', (n) => forwarded(`192.0.2.${n}, 203.0.113.7`), forwarded('203.0.113.8'));
    expect((await get(port, '/_next/static/none.js', forwarded('203.0.113.7'))).status).toBe(404);
    // As the page warns, Next.js passes on what a direct client claims.
    expect((await get(port, '/', { from: '127.0.0.3', ...forwarded('203.0.113.7') })).status).toBe(429);
  });

  test('a server of its own counts by the peer, whatever that claims', async () => {
    await expectHundredAMinute(await project.serveExample(server), 'Hello', (n) => forwarded(`192.0.2.${n}`));
  });
});

describe('SvelteKit', () => {
  const project = projectWith({
    'package.json': '{ "private": true, "type": "module" }',
    'svelte.config.js': "import adapter from '@sveltejs/adapter-node'; export default { kit: { adapter: adapter() } };",
    'vite.config.js': `import { sveltekit } from '@sveltejs/kit/vite';
      export default { plugins: [sveltekit()] };`,
    'src/hooks.server.ts': recipes('sveltekit', 'ts')[0],
    'src/app.html': '%sveltekit.head%<div>%sveltekit.body%</div>',
    'src/routes/+page.svelte': '<script>const { data } = $props();</script>{data.greeting}',
    'src/routes/+page.server.js':
      "export const load = async ({ fetch }) => ({ greeting: await (await fetch('/greeting')).text() });",
    'src/routes/greeting/+server.js': "export const GET = () => new Response('Hello');",
    'src/routes/about/+server.js': "export const prerender = true, GET = () => new Response('About');",
  });

  test('the hook counts a page once, and lets prerendering and prerendered pages by', async () => {
    project.run('node_modules/vite/bin/vite.js', 'build');
    const port = await project.serve(
      () => ['--import', './still-clock.mjs', 'build'],
      (PORT) => ({ PORT, HOST: '127.0.0.1' }),
    );
    await expectHundredAMinute(port, '<div><!--', (n) => forwarded(`192.0.2.${n}`));
    expect((await get(port, '/', { from: '127.0.0.3' })).body).toContain('Hello');
    expect([(await get(port, '/__data.json')).status, (await get(port, '/about')).body]).toEqual([429, 'About']);
  });
});

describe('NestJS', () => {
  const project = projectWith({});

  test('the example runs as CommonJS, to which Nest compiles by default', async () => {
    lend(project.folder, ['@nestjs']);
    const port = await project.serve((at) => {
      const started = onPort(recipes('nest', 'ts')[0], at).replace(/^const app = .*/ms, '(async () => { $& })();');
      project.save('main.cjs', transformSync(started, { format: 'cjs' }).code);
      return ['main.cjs'];
    });
    const responses = [];
    while (responses.length < 6) responses.push(await get(port, '/login', { method: 'POST' }));
    expect(responses.map(({ status }) => status)).toEqual([201, 201, 201, 201, 201, 429]);
    expect(JSON.parse(responses[5].body)).toEqual({ statusCode: 429, message: 'Too Many Requests' });
    expect((await get(port, '/health')).headers.ratelimit).toBeUndefined();
  });
});

describe('without a build', () => {
  const project = projectWith({});

  test('h3', async () => {
    const port = await project.serveExample(recipes('h3')[0]);
    await expectHundredAMinute(port, '{"remaining":99}', (n) => forwarded(`192.0.2.${n}`));
  });

  test.each(['websocket', 'polling'])('Socket.IO limits messages and handshakes over %s', async (transport) => {
    const { io } = createRequire(join(FRAMEWORKS, '/'))('socket.io-client');
    const port = await project.serveExample(recipes('socket-io')[0]);
    const open = () => {
      const socket = io(`http://127.0.0.1:${port}`, { transports: [transport], forceNew: true, reconnection: false });
      onTestFinished(() => void socket.close());
      return socket;
    };
    const answersTo = async (messages) => {
      const [socket, answers] = [open(), []];
      socket.onAny((event, detail) => answers.push([event, detail]));
      for (let sent = 0; sent < messages; sent++) socket.emit('chat', 'hi');
      await until(() => answers.length === messages);
      return answers.sort();
    };
    const refused = ['refused', { event: 'chat', retryAfterMs: 1000 }];
    expect(await answersTo(22)).toEqual([...Array(20).fill(['chat', 'hi']), refused, refused]);
    expect(await answersTo(1)).toEqual([refused]);

    for (let sent = 0; sent < 300; sent++) await get(port, '/');
    const [error] = await once(open(), 'connect_error');
    expect(String(error.description?.message ?? error.description)).toContain('429');
  });

  test.each(['jsdom', 'node'])('the package works under Jest with %s', (environment) => {
    project.save('limiter.test.js', readFileSync('test/integration/apps/jest.cjs'));
    const flags = ['--env', environment, '--json', '--no-watchman', '--runInBand', '--no-cache'];
    const report = JSON.parse(project.run('node_modules/jest/bin/jest.js', ...flags));
    expect([report.success, report.numPassedTests]).toEqual([true, 3]);
  });

  test("the manual's examples compile as strict TypeScript", () => {
    const packages = Object.keys(JSON.parse(readFileSync('package.json', 'utf8')).devDependencies);
    const lent = packages.filter((name) => !existsSync(join(project.folder, 'node_modules', name)));
    lend(project.folder, lent);
    const examples = [...blocksIn('js', PAGES), ...blocksIn('ts', PAGES)];
    for (const { where, code } of examples) project.save(`examples/${where.replace(/\W/g, '-')}.ts`, code);
    project.save('examples/environment.ts', readFileSync('test/integration/apps/environment.ts'));
    project.save('examples/hosts.d.ts', readFileSync('test/integration/apps/hosts.d.ts'));
    const compilerOptions = {
      strict: true,
      noEmit: true,
      skipLibCheck: true,
      experimentalDecorators: true,
      target: 'es2022',
      module: 'preserve',
      moduleDetection: 'force',
      lib: ['es2023', 'webworker'],
      types: ['node'],
    };
    project.save('examples/tsconfig.json', JSON.stringify({ compilerOptions }));
    let errors = '';
    try {
      project.run('node_modules/typescript/bin/tsc', '-p', 'examples');
    } catch ({ stdout, message }) {
      errors = stdout || message;
    }
    expect(examples.length).toBeGreaterThan(30);
    expect(errors).toBe('');
  });
});
