// The routes of test/routers on Deno's or Bun's own server, with Hono or with `new URL`.
import process from 'node:process';
import { Hono } from 'hono';
import { createLimiter } from 'slotgate';
import { protect } from 'slotgate/fetch';
import { middleware } from 'slotgate/hono';
import { honoApp, OPTIONS, report, routeOf } from '../../routers/routes.js';

const limiter = createLimiter(OPTIONS);
function byUrl({ url }) {
  if (URL.canParse(url)) return new Response(report(limiter, routeOf(new URL(url)), url));
  limiter.reset('127.0.0.1');
  return new Response(null, { status: 400 });
}
const fetch =
  process.env.ROUTER === 'Hono' ? honoApp(Hono, middleware(limiter), limiter).fetch : protect(byUrl, limiter);
const address = { hostname: '127.0.0.1', port: Number(process.env.PORT) };
if (globalThis.Deno) globalThis.Deno.serve(address, fetch);
else globalThis.Bun.serve({ ...address, fetch });
