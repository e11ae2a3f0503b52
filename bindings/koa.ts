/**
 * For Koa.
 *
 * @module slotgate/koa
 */
import type { Context, Middleware } from 'koa';
import type { Decision } from '../engine/index.js';
import type { RequestContext } from './http/context.js';
import { NO_STORE } from './http/headers.js';
import { HttpLimiter, isDecision, type Outcome } from './http/http-limiter.js';
import { mergeHeaders } from './http/merge-headers.js';
import { asError, type PlainResponse } from './http/responses.js';
import type { Decider, HttpOptions } from './http/types.js';
import { openContext, whileConnected } from './node/exchange.js';
import { NodeRequestInfo } from './node/request.js';
import { clearForRefusal, closeIfUpgrade, limitRunTime, setHeaders } from './node/response.js';

export interface KoaOptions extends HttpOptions<Context> {
  /** Sets the refusal on the context. The status and the rate-limit headers are already set. */
  refuse?(decision: Decision, context: Context): unknown;
}

/** Koa takes every header off before it answers an error, so ours are put back as the response is sent. */
function restoreHeaders({ res }: Context, { headers }: RequestContext): void {
  const { writeHead } = res;
  res.writeHead = function (this: unknown, ...args: unknown[]): unknown {
    if (headers && !res.headersSent) {
      mergeHeaders(res, headers);
      for (const [name, value] of headers.others) if (!res.hasHeader(name)) res.setHeader(name, value);
    }
    return Reflect.apply(writeHead, this, args);
  } as typeof writeHead;
}

function setBody(ctx: Context, { status, type, body }: PlainResponse): void {
  ctx.set(...NO_STORE);
  Object.assign(ctx, { status, type, body });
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

  async function refuseRequest(
    ctx: Context,
    context: RequestContext,
    outcome: Decision | PlainResponse,
  ): Promise<void> {
    if (ctx.headerSent) return;
    closeIfUpgrade(ctx.req, ctx.res);
    clearForRefusal(ctx.res, refuse !== undefined && isDecision(outcome));
    if (!isDecision(outcome)) return setBody(ctx, outcome);
    setHeaders(ctx.res, context.headers);
    if (!refuse) return setBody(ctx, http.refusalOf(outcome));
    ctx.status = outcome.status;
    try {
      await refuse(outcome, ctx);
    } catch (error) {
      throw asError(error);
    }
  }

  return async function slotgate(ctx, next): Promise<void> {
    const { req, res } = ctx;
    // koa-mount names what it has taken off the path, and leaves the name behind when it puts the path back.
    const info = new NodeRequestInfo(req, ctx.originalUrl, req.url === ctx.originalUrl ? undefined : ctx.mountPath);
    const context = openContext(http, info, req, res);
    let outcome: Outcome;
    try {
      const judged = http.judge(context, info, ctx);
      outcome = judged instanceof Promise ? await whileConnected(req, judged) : judged;
    } catch (error) {
      throw asError(error);
    }
    if (!outcome) return next();
    if (isDecision(outcome)) ctx.state.slotgate = req.slotgate = context;
    const finished = context.startHandler();
    try {
      if (!(isDecision(outcome) && outcome.allowed)) return await refuseRequest(ctx, context, outcome);
      setHeaders(res, context.headers);
      limitRunTime(context, http.maxRunTime, res);
      await next();
    } catch (error) {
      restoreHeaders(ctx, context);
      throw error;
    } finally {
      finished();
    }
  };
}
