// Judges Node's requests and upgrades, for `middleware` and `protect`.
import type { Duplex } from 'node:stream';
import type { Decision } from '../../engine/index.js';
import type { RequestContext } from '../http/context.js';
import type { LimitHeaders } from '../http/headers.js';
import { type HttpLimiter, isDecision, type Outcome } from '../http/http-limiter.js';
import { asError, type PlainResponse, plainResponse } from '../http/responses.js';
import type { RequestInfo } from '../http/types.js';
import { openContext, watchHandler, whileConnected } from './exchange.js';
import type { NodeRequest, NodeResponse } from './request.js';
import { clearForRefusal, closeIfUpgrade, respondAndClose, send, setHeaders } from './response.js';
import { catchErrors, closeIfLeft, followUpgrade } from './upgrade.js';

type Next = (error?: Error) => void;
type Send = (response: NodeResponse, plain: PlainResponse, headers?: LimitHeaders) => void;
export type Refuse<Request, Response> = (decision: Decision, request: Request, response: Response) => unknown;

/** What a hook written for another host would return. */
const isPayload = (value: unknown): boolean =>
  typeof value === 'string' || value instanceof globalThis.Response || value?.constructor === Object;

/** Logs an error that no framework will see, and returns the response to send. */
export function hookFailed(error: unknown): PlainResponse {
  console.error('slotgate: a hook failed.', error);
  return plainResponse(500);
}

export class NodeLimiter<Request, Response> {
  readonly http: HttpLimiter<Request>;
  private readonly refuseHook: Refuse<Request, Response> | undefined;
  private readonly send: Send;

  constructor(http: HttpLimiter<Request>, refuse: Refuse<Request, Response> | undefined, sendPlain: Send = send) {
    this.http = http;
    this.refuseHook = refuse;
    this.send = sendPlain;
  }

  request(info: RequestInfo, request: NodeRequest, response: NodeResponse, next: Next): void {
    const context = openContext(this.http, info, request, response);
    let outcome: Outcome | Promise<Outcome>;
    try {
      outcome = this.http.judge(context, info, request as Request);
    } catch (error) {
      this.fail(error, response, next);
      return;
    }
    if (outcome instanceof Promise) {
      whileConnected(request, outcome).then(
        (last) => this.act(context, last, request, response, next),
        (error) => this.fail(error, response, next),
      );
    } else this.act(context, outcome, request, response, next);
  }

  private act(
    context: RequestContext,
    outcome: Outcome,
    request: NodeRequest,
    response: NodeResponse,
    next: Next,
  ): void {
    if (!outcome) next();
    else if (isDecision(outcome) && outcome.allowed) {
      request.slotgate = context;
      setHeaders(response, context.headers);
      watchHandler(this.http, context, response);
      next();
    } else this.refuse(context, outcome, request, response, next);
  }

  refuse(
    context: RequestContext,
    outcome: Decision | PlainResponse,
    request: NodeRequest,
    response: NodeResponse,
    next: Next,
  ): void {
    const { http, refuseHook } = this;
    closeIfUpgrade(request, response);
    if (!isDecision(outcome)) {
      this.send(response, outcome);
      return;
    }
    request.slotgate = context;
    if (!refuseHook || response.headersSent) {
      this.send(response, http.refusalOf(outcome), context.headers);
      return;
    }
    clearForRefusal(response, true);
    setHeaders(response, context.headers);
    response.statusCode = outcome.status;
    new Promise((resolve) => resolve(refuseHook(outcome, request as Request, response as Response)))
      .then((returned) => {
        if (response.headersSent || !isPayload(returned)) return;
        http.port.warn(
          'unsent-refusal',
          'the refuse hook returned a body, which was ignored. Send it on the response.',
        );
        send(response, http.refusalOf(outcome), context.headers);
      })
      .catch((error) => this.fail(error, response, next));
  }

  /** A `next` that takes no error would serve the request, so a hook that fails is then answered here. */
  private fail(error: unknown, response: NodeResponse, next: Next): void {
    if (next.length > 0) next(asError(error));
    else send(response, hookFailed(error));
  }

  upgrade(info: RequestInfo, request: NodeRequest, socket: Duplex, next: Next): void {
    const { http } = this;
    catchErrors(socket);
    const context = http.open(info, request.slotgate, (opened) => followUpgrade(opened, socket));
    const act = (outcome: Outcome): void => {
      if (outcome && !isDecision(outcome)) {
        respondAndClose(socket, outcome);
        return;
      }
      if (outcome) request.slotgate = context;
      if (outcome?.allowed === false) {
        context.answered(outcome.status);
        respondAndClose(socket, http.refusalOf(outcome), context.headers);
        return;
      }
      // The connection is all the work there is, so no permit outlasts it.
      context.startHandler()();
      next();
    };
    let outcome: Outcome | Promise<Outcome>;
    try {
      outcome = http.judge(context, info, request as Request);
    } catch (error) {
      outcome = hookFailed(error);
    }
    if (outcome instanceof Promise) closeIfLeft(socket, outcome).catch(hookFailed).then(act);
    else act(outcome);
  }
}
