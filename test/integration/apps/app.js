// One application for every runtime. /control/start replaces its limiter, so that each test begins afresh.
import { Hono } from 'hono';
import { bodyLimit } from 'hono/body-limit';
import { createLimiter } from 'slotgate';
import { admin } from 'slotgate/admin';
import { protect } from 'slotgate/fetch';
import { middleware } from 'slotgate/hono';
import { jettyDosFilter } from 'slotgate/presets';

let state;
let constant;
const pause = () => new Promise((resolve) => setTimeout(resolve, 5));

async function answer(request, visit, host) {
  const own = state;
  const { pathname } = new URL(request.url);
  const seen = { client: visit.client, count: visit.decision.count, aborted: null };
  own.visits.push(seen);
  visit.signal.addEventListener('abort', () => {
    seen.aborted = visit.signal.reason.name;
  });
  const finished = async () => {
    while (!own.finished && own === state) await pause();
  };
  if (pathname === '/socket') return upgrade(request, host);
  if (pathname === '/throw') throw new Error('broken on purpose');
  if (pathname === '/redirect') return Response.redirect('http://localhost/', 302);
  if (pathname === '/constant') return constant;
  if (pathname === '/file') return new Response(Bun.file('package.json'));
  if (pathname === '/hold') await finished();
  if (pathname !== '/stream') return new Response('ok', { status: Number(/\d{3}$/.exec(pathname) ?? 200) });
  const bytes = (text) => new TextEncoder().encode(text);
  const start = (controller) => controller.enqueue(bytes('first '));
  const pull = async (controller) => {
    await finished();
    controller.enqueue(bytes('last'));
    controller.close();
  };
  return new Response(new ReadableStream({ start, pull }));
}

function upgrade(request, host) {
  if (globalThis.Deno) return Deno.upgradeWebSocket(request).response;
  if (globalThis.Bun) return host.upgrade(request) ? undefined : new Response(null, { status: 400 });
  const [webSocket, own] = Object.values(new WebSocketPair());
  own.accept();
  return new Response(null, { status: 101, webSocket });
}

/** Earlier middleware, which lets a client leave before it is judged. */
async function before(request) {
  if (!request.url.endsWith('/early')) return;
  const own = state;
  own.early++;
  while (!own.finished) await pause();
}

function start({ binding, limiter: limiterOptions, jetty, options: given }) {
  const limiter = createLimiter(jetty ? jettyDosFilter(jetty) : limiterOptions);
  const options = { ...given, skip: () => void state.judged++ };
  const handler =
    binding === 'hono'
      ? new Hono()
          .use('/limited', bodyLimit({ maxSize: 100 }))
          // Setting a header this way makes Hono copy the response.
          .use('/file', (c, next) => next(c.res.headers.set('X-Earlier', 'yes')))
          .use(middleware(limiter, options))
          .all('*', async (c) => (await answer(c.req.raw, c.get('slotgate'), c.env)) ?? new Response()).fetch
      : protect((request, host) => answer(request, request.slotgate, host), limiter, options);
  const seen = { visits: [], early: 0, judged: 0 };
  state = { ...seen, limiter, handler, finished: false, admin: admin(limiter, { token: 'sixteen-letters!' }) };
}

// At the top level, where workerd has no randomness, timers or clock.
start({ limiter: { limit: 1, window: '1h', algorithm: 'first-hit' } });

export async function fetch(request, ...rest) {
  const { pathname } = new URL(request.url);
  if (pathname.startsWith('/admin/')) return state.admin.fetch(request);
  if (!pathname.startsWith('/control/')) return before(request).then(() => state.handler(request, ...rest));
  constant ??= new Response(null, { status: 204 });
  if (pathname === '/control/inject') return rest[0].fetch(new Request('http://localhost/'));
  if (pathname === '/control/start') start(await request.json());
  if (pathname === '/control/finish') state.finished = true;
  return Response.json({
    visits: state.visits,
    early: state.early,
    judged: state.judged,
    stats: state.limiter.stats(),
  });
}
