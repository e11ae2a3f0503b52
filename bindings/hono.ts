/**
 * For Hono, on any runtime.
 *
 * @module slotgate/hono
 */
import type { Context, MiddlewareHandler } from 'hono';
import { hook } from '../engine/options/checks.js';
import type { Lifetime } from './fetch/hosts.js';
import { type ResponderOptions, serve } from './fetch/serve.js';
import { ABOUT_THE_BODY } from './http/answers.js';
import { Gate } from './http/gate.js';
import type { Decider, Visit } from './http/types.js';

declare module 'hono' {
  interface ContextVariableMap {
    /** Set by Slotgate's middleware, unless it skipped the request. */
    slotgate: Visit | undefined;
  }
}

export interface HonoOptions extends ResponderOptions<Context> {}

/** Left to itself, Hono would copy the fields of the response that it holds over those of the new one. */
function replace(context: Context, response: Response): void {
  context.res = undefined;
  context.res = response;
}

function adopt(context: Context, response: Response, timedOut: boolean): Response {
  const adopted = new Response(response.body, response);
  for (const [name, value] of context.newResponse(null).headers) {
    if (!ABOUT_THE_BODY.test(name) && !response.headers.has(name)) adopted.headers.append(name, value);
  }
  replace(context, adopted);
  // The handler is still running, and an error from it would otherwise take this answer's place.
  if (timedOut) Object.defineProperty(context, 'res', { get: () => adopted, set(): void {} });
  return adopted;
}

function lifetimeOf(context: Context): Lifetime | undefined {
  try {
    return context.executionCtx;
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
  const gate = new Gate(limiter, options, ['address']);
  gate.fields.optional('address', hook);

  return async function slotgate(context, next): Promise<void> {
    const response = await serve(gate, options, {
      subject: context,
      request: context.req.raw,
      host: context.env,
      lifetime: () => lifetimeOf(context),
      publish: (passage) => context.set('slotgate', passage),
      adopt: (own, timedOut) => adopt(context, own, timedOut),
      async handle(): Promise<Response> {
        await next();
        return context.res;
      },
    });
    if (response && response !== context.res) replace(context, response);
  };
}
