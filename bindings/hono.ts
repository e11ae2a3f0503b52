/**
 * For Hono, on any runtime.
 *
 * @module slotgate/hono
 */
import type { Context, MiddlewareHandler } from 'hono';
import { hook } from '../engine/ports.js';
import type { Lifetime } from './fetch/hosts.js';
import { type ResponderOptions, serve } from './fetch/serve.js';
import { HttpLimiter } from './http/http-limiter.js';
import { ABOUT_THE_BODY } from './http/responses.js';
import type { Decider, Visit } from './http/types.js';

declare module 'hono' {
  interface ContextVariableMap {
    /** Set by Slotgate's middleware, unless it skipped the request. */
    slotgate: Visit | undefined;
  }
}

export interface HonoOptions extends ResponderOptions<Context> {}

/** Left to itself, Hono would copy the headers of the response that it holds over those of the new one. */
function replace(c: Context, response: Response): void {
  c.res = undefined;
  c.res = response;
}

function adopt(c: Context, response: Response, timedOut: boolean): Response {
  const adopted = new Response(response.body, response);
  for (const [name, value] of c.newResponse(null).headers) {
    if (!ABOUT_THE_BODY.test(name) && !response.headers.has(name)) adopted.headers.append(name, value);
  }
  replace(c, adopted);
  // The handler is still running, and an error from it would otherwise take this answer's place.
  if (timedOut) Object.defineProperty(c, 'res', { get: () => adopted, set(): void {} });
  return adopted;
}

function lifetimeOf(c: Context): Lifetime | undefined {
  try {
    return c.executionCtx;
  } catch {
    // Hono throws when `app.fetch` was called without one.
    return undefined;
  }
}

/**
 * Protects everything that is added after it. The decision is in `c.get('slotgate')`.
 *
 * @example
 * ```ts
 * app.use(middleware(limiter));
 * ```
 */
export function middleware(limiter: Decider, options: HonoOptions = {}): MiddlewareHandler {
  const http = new HttpLimiter(limiter, options, ['address']);
  http.options.optional('address', hook);

  return async function slotgate(c, next): Promise<void> {
    const response = await serve(http, options, {
      subject: c,
      request: c.req.raw,
      host: c.env,
      lifetime: () => lifetimeOf(c),
      publish: (context) => c.set('slotgate', context),
      adopt: (own, timedOut) => adopt(c, own, timedOut),
      async handle(): Promise<Response> {
        await next();
        return c.res;
      },
    });
    if (response && response !== c.res) replace(c, response);
  };
}
