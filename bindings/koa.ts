/**
 * For Koa.
 *
 * @module slotgate/koa
 */
import type { Context, Middleware } from 'koa';
import type { Decision } from '../engine/index.js';
import { HttpLimiter } from './http/http-limiter.js';
import { asError, PLAIN_TEXT } from './http/responses.js';
import type { Decider, HttpOptions } from './http/types.js';
import { follow, NodeRequestInfo } from './node/request.js';
import { limitRunTime, setHeaders } from './node/response.js';

export interface KoaOptions extends HttpOptions<Context> {
  /** Sets the refusal on the context. The status and the rate-limit headers are already set. */
  refuse?(decision: Decision, ctx: Context): unknown;
}

/**
 * Protects everything that is added after it. The decision is in `ctx.state.slotgate`.
 *
 * @example
 * ```ts
 * app.use(middleware(limiter));
 * ```
 */
export function middleware(limiter: Decider, options: KoaOptions = {}): Middleware {
  const http = new HttpLimiter(limiter, options);
  const { refuse } = options;

  return async function slotgate(ctx, next): Promise<void> {
    const info = new NodeRequestInfo(ctx.req, ctx.originalUrl);
    const context = http.open(info, (opened) => follow(opened, ctx.req, ctx.res));
    let decision: Decision | undefined;
    try {
      decision = await http.judge(context, info, ctx);
    } catch (error) {
      throw asError(error);
    }
    if (!decision) return next();
    ctx.state.slotgate = context;
    const headers = http.headersFor(decision);
    setHeaders(ctx.res, headers);
    if (!decision.allowed) {
      ctx.status = decision.status;
      if (refuse) await refuse(decision, ctx);
      else Object.assign(ctx, { type: PLAIN_TEXT, body: http.refusalOf(decision).body });
      return;
    }
    limitRunTime(context, http.maxRunTime, ctx.res);
    try {
      await next();
    } catch (error) {
      // Koa answers an error with no headers but those that the error carries.
      if (error instanceof Error)
        Reflect.set(error, 'headers', { ...Object.fromEntries(headers), ...Reflect.get(error, 'headers') });
      throw error;
    }
  };
}
