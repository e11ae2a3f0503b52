// One application for every runtime. /control/start replaces its limiter, so that each test begins afresh.
import { Hono } from 'hono';
import { createLimiter } from 'slotgate';
import { admin } from 'slotgate/admin';
import { protect } from 'slotgate/fetch';
import { middleware } from 'slotgate/hono';
import { jettyDosFilter } from 'slotgate/presets';

let state;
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

function start({ binding, limiter: limiterOptions, jetty, options }) {
  const limiter = createLimiter(jetty ? jettyDosFilter(jetty) : limiterOptions);
  const handler =
    binding === 'hono'
      ? new Hono()
          .use(middleware(limiter, options))
          .all('*', async (c) => (await answer(c.req.raw, c.get('slotgate'), c.env)) ?? new Response()).fetch
      : protect((request, host) => answer(request, request.slotgate, host), limiter, options);
  state = { limiter, handler, visits: [], finished: false, admin: admin(limiter, { token: 'sixteen-letters!' }) };
}

// At the top level, where workerd has no randomness, timers or clock.
start({ limiter: { limit: 1, window: '1h', algorithm: 'first-hit' } });

export async function fetch(request, ...rest) {
  const { pathname } = new URL(request.url);
  if (pathname.startsWith('/admin/')) return state.admin.fetch(request);
  if (!pathname.startsWith('/control/')) return state.handler(request, ...rest);
  if (pathname === '/control/start') start(await request.json());
  if (pathname === '/control/finish') state.finished = true;
  return Response.json({ visits: state.visits, stats: state.limiter.stats() });
}
