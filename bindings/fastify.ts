/**
 * For Fastify.
 *
 * @module slotgate/fastify
 */
import type { OutgoingHttpHeaders } from 'node:http';
import type { FastifyPluginCallback, FastifyReply, FastifyRequest } from 'fastify';
import type { Decision } from '../engine/index.js';
import { oneOf } from '../engine/ports.js';
import type { RequestContext } from './http/context.js';
import { NO_STORE } from './http/headers.js';
import { HttpLimiter, isDecision, type Outcome } from './http/http-limiter.js';
import { asError, type PlainResponse } from './http/responses.js';
import type { Decider, HttpOptions, Visit } from './http/types.js';
import { openContext, watchHandler, whileConnected } from './node/exchange.js';
import { headersOf } from './node/fastify-reply.js';
import { type RouteOptions, Routes } from './node/fastify-routes.js';
import { NodeRequestInfo } from './node/request.js';
import { clearForRefusal, closeIfUpgrade, setHeaders } from './node/response.js';

export type { RouteOptions };

declare module 'fastify' {
  interface FastifyRequest {
    /** Set by Slotgate's plugin, unless it skipped the request. */
    slotgate?: Visit;
  }

  interface FastifyContextConfig {
    /** The rules that apply to this route, in place of the plugin's; or `false` to skip the limiter for it. */
    slotgate?: RouteOptions;
  }
}

export interface PluginOptions extends HttpOptions<FastifyRequest> {
  /** Sends the refusal, or returns its payload. The status and the rate-limit headers are already set. */
  refuse?(decision: Decision, request: FastifyRequest, reply: FastifyReply): unknown;
  /**
   * The Fastify hook in which requests are checked. Default `'onRequest'`. Use `'preHandler'` if `key` needs the body
   * or the user.
   */
  hook?: 'onRequest' | 'preHandler';
}

function send(reply: FastifyReply, { status, type, body }: PlainResponse): void {
  reply
    .code(status)
    .header(...NO_STORE)
    .type(type)
    .send(body);
}

/**
 * Protects the routes of the instance that it is registered on. On the root instance it also covers unknown routes.
 *
 * @example
 * ```ts
 * app.register(plugin(limiter));
 * ```
 */
export function plugin(limiter: Decider, options: PluginOptions = {}): FastifyPluginCallback {
  const http = new HttpLimiter(limiter, options, ['hook']);
  const stage = http.options.optional('hook', oneOf(['onRequest', 'preHandler'])) ?? 'onRequest';
  const routes = new Routes(http);
  const { refuse } = options;

  async function refuseRequest(
    context: RequestContext,
    outcome: Decision | PlainResponse,
    request: FastifyRequest,
    reply: FastifyReply,
  ): Promise<void> {
    closeIfUpgrade(request.raw, reply.raw);
    clearForRefusal(headersOf(reply), refuse !== undefined && isDecision(outcome));
    if (!isDecision(outcome)) return send(reply, outcome);
    setHeaders(headersOf(reply), context.headers);
    // If the upgrade was first judged on its socket, nothing watches this response.
    if (request.raw.headers.upgrade) reply.raw.once('finish', () => context.answered(reply.statusCode));
    if (!refuse) return send(reply, http.refusalOf(outcome));
    reply.code(outcome.status);
    const payload = await refuse(outcome, request, reply);
    if (payload !== undefined && !reply.sent) reply.send(payload);
  }

  // With a callback, a refused request stops here even while its response is still being prepared.
  function judge(request: FastifyRequest, reply: FastifyReply, done: (error?: Error) => void): void {
    const { raw } = request;
    const info = new NodeRequestInfo(raw, request.originalUrl);
    const context = openContext(http, info, raw, reply.raw);
    const fail = (error: unknown): void => {
      closeIfUpgrade(raw, reply.raw);
      done(asError(error));
    };
    const act = (outcome: Outcome): void => {
      if (outcome && isDecision(outcome)) request.slotgate = raw.slotgate = context;
      if (!outcome) done();
      else if (isDecision(outcome) && outcome.allowed) {
        setHeaders(headersOf(reply), context.headers);
        watchHandler(http, context, reply.raw, () => reply.getHeaders() as OutgoingHttpHeaders);
        done();
      } else refuseRequest(context, outcome, request, reply).catch(fail);
    };
    let outcome: Outcome | Promise<Outcome>;
    try {
      const rules = routes.rulesOf(request.server, request.routeOptions.config);
      outcome = rules === false ? undefined : http.judge(context, info, request, rules);
    } catch (error) {
      fail(error);
      return;
    }
    if (outcome instanceof Promise) whileConnected(raw, outcome).then(act, fail);
    else act(outcome);
  }

  const register: FastifyPluginCallback = (app, _options, registered) => {
    if (!app.hasRequestDecorator('slotgate')) app.decorateRequest('slotgate', undefined);
    routes.register(app);
    // Routes that were declared before the plugin had loaded are checked at their first request instead.
    const declared: (() => unknown)[] = [];
    app.addHook('onRoute', function ({ config, url }) {
      declared.push(() => routes.rulesOf(this, config, url));
    });
    app.addHook('onReady', async () => {
      for (const check of declared.splice(0)) check();
    });
    app.addHook(stage as 'onRequest', judge);
    registered();
  };
  // What the fastify-plugin package would set: the hook then belongs to the instance, not to a scope of its own.
  return Object.assign(register, {
    [Symbol.for('skip-override')]: true,
    [Symbol.for('fastify.display-name')]: 'slotgate',
  });
}
