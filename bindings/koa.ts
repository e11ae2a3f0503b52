/**
 * For Koa.
 *
 * @module slotgate/koa
 */
import type { Context, Middleware } from 'koa';
import type { Decision } from '../engine/decide/decision.js';
import { asError, PLAIN_TEXT } from './http/answers.js';
import { Gate } from './http/gate.js';
import type { Decider, HttpOptions } from './http/types.js';
import { follow, NodeArrival } from './node/request.js';
import { limitRunTime, setFields } from './node/response.js';

export interface KoaOptions extends HttpOptions<Context> {
  /** Sets the refusal on the context. The status and the rate-limit fields are already set. */
  refuse?(decision: Decision, context: Context): unknown;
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
  const gate = new Gate(limiter, options);
  const { refuse } = options;

  return async function slotgate(context, next): Promise<void> {
    const arrival = new NodeArrival(context.req, context.originalUrl);
    const passage = gate.open(arrival, (opened) => follow(opened, context.req, context.res));
    let decision: Decision | undefined;
    try {
      decision = await gate.judge(passage, arrival, context);
    } catch (error) {
      throw asError(error);
    }
    if (!decision) return next();
    context.state.slotgate = passage;
    const fields = gate.fieldsFor(decision);
    setFields(context.res, fields);
    if (!decision.allowed) {
      context.status = decision.status;
      if (refuse) await refuse(decision, context);
      else Object.assign(context, { type: PLAIN_TEXT, body: gate.refusalOf(decision).body });
      return;
    }
    limitRunTime(passage, gate.maxRunTime, context.res);
    try {
      await next();
    } catch (error) {
      // Koa answers an error with no fields but those that the error carries.
      if (error instanceof Error)
        Reflect.set(error, 'headers', { ...Object.fromEntries(fields), ...Reflect.get(error, 'headers') });
      throw error;
    }
  };
}
