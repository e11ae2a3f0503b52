/**
 * For NestJS, on its Express and Fastify platforms.
 *
 * @module slotgate/nest
 */
import type { OutgoingHttpHeaders } from 'node:http';
import { type CanActivate, type DynamicModule, type ExecutionContext, HttpException } from '@nestjs/common';
import { APP_GUARD, ModulesContainer } from '@nestjs/core';
import type { FastifyReply, FastifyRequest } from 'fastify';
import type { Decision } from '../engine/index.js';
import type { RequestContext } from './http/context.js';
import { NO_STORE } from './http/headers.js';
import { HttpLimiter, isDecision } from './http/http-limiter.js';
import { asError, PLAIN_TEXT, type PlainResponse } from './http/responses.js';
import type { Decider, HttpOptions, Visit } from './http/types.js';
import { openContext, watchHandler } from './node/exchange.js';
import { headersOf } from './node/fastify-reply.js';
import { Handlers, withoutExcepted } from './node/nest-handlers.js';
import { type NodeRequest, NodeRequestInfo, type NodeResponse } from './node/request.js';
import { clearForRefusal, setHeaders } from './node/response.js';

export { SkipRules, UseRules } from './node/nest-handlers.js';
// Gives Express's request the type of `slotgate`.
export type {} from './node/request.js';

/**
 * The request properties that both platforms have. To use others, give the platform's own type:
 * `SlotgateGuard<Request>`.
 */
export interface NestRequest {
  readonly method: string;
  readonly url: string;
  readonly headers: Readonly<Record<string, string | string[] | undefined>>;
  /** Set by the guard, unless it skipped the request. */
  slotgate?: Visit;
}

export interface SlotgateOptions<Request = NestRequest> extends HttpOptions<Request> {
  /** Returns the response of the {@link RefusalException}, or throws an exception of your own. */
  refuse?(decision: Decision, request: Request): string | object | undefined | Promise<string | object | undefined>;
  /** Rules that this guard leaves to a later one, even where {@link UseRules} names them. */
  except?: readonly string[];
}

/** What the guard throws. The rate-limit headers are already on the response. */
export class RefusalException extends HttpException {
  /** Undefined if the request was refused because its client could not be identified. */
  readonly decision: Decision | undefined;

  constructor(response: string | object, status: number, decision?: Decision) {
    super(response, status);
    this.decision = decision;
  }
}

const responseOf = ({ type, body }: PlainResponse): string | object => (type === PLAIN_TEXT ? body : JSON.parse(body));

/** One platform's request and response, in Node's terms. */
interface Exchange {
  readonly request: NodeRequest;
  readonly response: NodeResponse;
  readonly info: NodeRequestInfo;
  readonly headers: Parameters<typeof clearForRefusal>[0];
}

function exchangeOf(request: unknown, response: NodeResponse | FastifyReply): Exchange {
  if ('setHeader' in response) {
    const routed = request as NodeRequest & { originalUrl?: string; baseUrl?: string };
    const info = new NodeRequestInfo(routed, routed.originalUrl, routed.baseUrl);
    return { request: routed, response, info, headers: response };
  }
  const { raw, originalUrl } = request as FastifyRequest;
  const info = new NodeRequestInfo(raw, originalUrl);
  return { request: raw, response: response.raw, info, headers: headersOf(response) };
}

/**
 * Checks the HTTP requests that reach a route.
 *
 * @example
 * ```ts
 * app.useGlobalGuards(new SlotgateGuard(limiter));
 * ```
 */
export class SlotgateGuard<Request = NestRequest> implements CanActivate {
  private readonly http: HttpLimiter<Request>;
  private readonly handlers: Handlers;
  private readonly refuse: SlotgateOptions<Request>['refuse'];

  constructor(limiter: Decider, options: SlotgateOptions<Request> = {}) {
    this.http = new HttpLimiter(limiter, withoutExcepted(limiter, options), ['except']);
    this.handlers = new Handlers(this.http);
    this.refuse = options.refuse;
  }

  /**
   * Throws if a decorator on one of these controllers names an unknown rule. {@link SlotgateModule} calls it for you.
   */
  check(...controllers: readonly object[]): void {
    for (const controller of controllers) this.handlers.check(controller);
  }

  async canActivate(execution: ExecutionContext): Promise<boolean> {
    const { http } = this;
    const rules = this.handlers.rulesOf(execution.getClass(), execution.getHandler());
    if (rules === false) return true;
    if (execution.getType() !== 'http') {
      http.port.warn(
        'not-http',
        `the guard checks only HTTP routes, so handlers of the type '${execution.getType()}' are not limited. ` +
          'Call the limiter in them, or put protect() before the server. @SkipRules() silences this warning.',
      );
      return true;
    }
    const [subject, platformResponse] = execution.getArgs<[Request, NodeResponse | FastifyReply]>();
    const exchange = exchangeOf(subject, platformResponse);
    const { request, response, info, headers } = exchange;
    const context = openContext(http, info, request, response);
    try {
      const outcome = await http.judge(context, info, subject, rules);
      if (!outcome) return true;
      if (isDecision(outcome)) (subject as NestRequest).slotgate = request.slotgate = context;
      if (!isDecision(outcome) || !outcome.allowed) throw await this.refusal(context, outcome, subject, exchange);
    } catch (error) {
      throw asError(error);
    }
    setHeaders(headers, context.headers);
    watchHandler(http, context, response, () => headers.getHeaders() as OutgoingHttpHeaders);
    return true;
  }

  private async refusal(
    context: RequestContext,
    outcome: Decision | PlainResponse,
    subject: Request,
    { response, headers }: Exchange,
  ): Promise<RefusalException> {
    if (!response.headersSent) {
      clearForRefusal(headers, false);
      headers.setHeader(...NO_STORE);
    }
    if (!isDecision(outcome)) return new RefusalException(outcome.body, outcome.status);
    setHeaders(headers, context.headers);
    const body = (await this.refuse?.(outcome, subject)) ?? responseOf(this.http.refusalOf(outcome));
    return new RefusalException(body, outcome.status, outcome);
  }
}

/**
 * Puts a {@link SlotgateGuard} before every route, and fails at startup if a decorator names an unknown rule.
 *
 * @example
 * ```ts
 * @Module({ imports: [SlotgateModule.forRoot(limiter)] })
 * class AppModule {}
 * ```
 */
// biome-ignore lint/complexity/noStaticOnlyClass: Nest's modules are classes.
export class SlotgateModule {
  static forRoot<Request = NestRequest>(limiter: Decider, options: SlotgateOptions<Request> = {}): DynamicModule {
    const guard = new SlotgateGuard(limiter, options);
    function checked(modules: ModulesContainer): CanActivate {
      for (const { controllers } of modules.values()) {
        for (const { metatype } of controllers.values()) if (metatype) guard.check(metatype);
      }
      return guard;
    }
    return {
      module: SlotgateModule,
      providers: [{ provide: APP_GUARD, inject: [ModulesContainer], useFactory: checked }],
    };
  }
}
