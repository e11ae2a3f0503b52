/**
 * For Hono, on any runtime.
 *
 * @module slotgate/hono
 */
import type { Context, MiddlewareHandler } from 'hono';
import type { Decision } from '../engine/index.js';
import { hook } from '../engine/ports.js';
import type { Lifetime } from './fetch/hosts.js';
import { copyOf, discard } from './fetch/responses.js';
import { type ResponderOptions, serve } from './fetch/serve.js';
import type { RequestContext } from './http/context.js';
import { HttpLimiter } from './http/http-limiter.js';
import { CACHING, suitsOurResponse } from './http/responses.js';
import type { Decider, Visit } from './http/types.js';

declare module 'hono' {
  interface ContextVariableMap {
    /** Set by Slotgate's middleware, unless it skipped the request. */
    slotgate: Visit | undefined;
  }
}

export interface HonoOptions extends ResponderOptions<Context> {}

/** The responses of contexts whose handler has overrun. Only `replace` can change them. */
const pinned = new WeakMap<Context, Response>();

function pin(c: Context, response: Response): void {
  if (!pinned.has(c)) Object.defineProperty(c, 'res', { get: () => pinned.get(c), set: discard });
  pinned.set(c, response);
}

/** Left to itself, Hono would copy the headers of the response that it holds over those of the new one. */
function replace(c: Context, response: Response): void {
  if (pinned.has(c)) pinned.set(c, response);
  else {
    c.res = undefined;
    c.res = response;
  }
}

/** The helpers of the context, and Hono's response to an HTTPException, take their status and headers from it. */
function prepareRefusal(c: Context, { status }: Decision, { headers }: RequestContext): void {
  c.status(status as Parameters<Context['status']>[0]);
  for (const name of [...c.newResponse(null).headers.keys()]) if (CACHING.test(name)) c.header(name, undefined);
  if (headers)
    for (const [name, value] of [...headers.draft, ...headers.legacy, ...headers.others]) c.header(name, value);
}

function adopt(c: Context, response: Response, timedOut: boolean): Response {
  const adopted = copyOf(response);
  // The status is named, because the one that the handler chose may be one that no response can have.
  for (const [name, value] of c.newResponse(null, 200).headers) {
    if (suitsOurResponse(name, value) && !response.headers.has(name)) adopted.headers.append(name, value);
  }
  replace(c, adopted);
  // The handler is still running, and an error from it would otherwise take this answer's place.
  if (timedOut) pin(c, adopted);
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
      routedPath: c.req.path,
      earlier: c.get('slotgate'),
      prepareRefusal: (decision, context) => prepareRefusal(c, decision, context),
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
