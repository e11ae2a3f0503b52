/**
 * For Fastify.
 *
 * @module slotgate/fastify
 */
import type { OutgoingHttpHeaders } from 'node:http';
import type { FastifyPluginCallback, FastifyReply, FastifyRequest } from 'fastify';
import type { Decision } from '../engine/index.js';
import { oneOf } from '../engine/ports.js';
import { combine } from './http/headers.js';
import { HttpLimiter } from './http/http-limiter.js';
import { asError, PLAIN_TEXT } from './http/responses.js';
import type { Decider, HttpOptions, Visit } from './http/types.js';
import { follow, NodeRequestInfo } from './node/request.js';
import { limitRunTime } from './node/response.js';

declare module 'fastify' {
  interface FastifyRequest {
    /** Set by Slotgate's plugin, unless it skipped the request. */
    slotgate?: Visit;
  }
}

export interface PluginOptions extends HttpOptions<FastifyRequest> {
  /** Sends the refusal, or returns its payload. The status and the rate-limit headers are already set. */
  refuse?(decision: Decision, request: FastifyRequest, reply: FastifyReply): unknown;
  /** When to judge. Default `'onRequest'`; a `key` that needs the body or the user needs `'preHandler'`. */
  hook?: 'onRequest' | 'preHandler';
}

/**
 * Protects the routes of the instance that it is registered on; on the root, unknown routes too.
 *
 * @example
 * ```ts
 * app.register(plugin(limiter));
 * ```
 */
export function plugin(limiter: Decider, options: PluginOptions = {}): FastifyPluginCallback {
  const http = new HttpLimiter(limiter, options, ['hook']);
  const stage = http.options.optional('hook', oneOf(['onRequest', 'preHandler'])) ?? 'onRequest';
  const { refuse } = options;

  /** Says whether the request may go on. */
  async function admit(request: FastifyRequest, reply: FastifyReply): Promise<boolean> {
    const info = new NodeRequestInfo(request.raw, request.originalUrl);
    const context = http.open(info, (opened) => follow(opened, request.raw, reply.raw));
    const decision = await http.judge(context, info, request);
    if (!decision) return true;
    request.slotgate = context;
    for (const [name, value] of http.headersFor(decision)) reply.header(name, combine(reply.getHeader(name), value));
    if (decision.allowed) {
      limitRunTime(context, http.maxRunTime, reply.raw, () => reply.getHeaders() as OutgoingHttpHeaders);
      return true;
    }
    reply.code(decision.status);
    if (!refuse) reply.type(PLAIN_TEXT).send(http.refusalOf(decision).body);
    else {
      const payload = await refuse(decision, request, reply);
      if (payload !== undefined && !reply.sent) reply.send(payload);
    }
    return false;
  }

  const register: FastifyPluginCallback = (app, _options, registered) => {
    if (!app.hasRequestDecorator('slotgate')) app.decorateRequest('slotgate', undefined);
    // With a callback, a refused request stops here even while its answer is still being prepared.
    app.addHook(stage as 'onRequest', (request, reply, done) => {
      admit(request, reply).then(
        (admitted) => admitted && done(),
        (error) => done(asError(error)),
      );
    });
    registered();
  };
  // What the fastify-plugin package would set: the hook then belongs to the instance, not to a scope of its own.
  return Object.assign(register, {
    [Symbol.for('skip-override')]: true,
    [Symbol.for('fastify.display-name')]: 'slotgate',
  });
}
