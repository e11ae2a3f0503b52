import type { IncomingMessage, ServerResponse } from 'node:http';
import type { Duplex } from 'node:stream';
import type { Decision } from '../../engine/decide/decision.js';
import { internalsOf } from '../../engine/internals.js';
import { answerOf, asError } from '../http/answers.js';
import { Gate } from '../http/gate.js';
import type { Passage } from '../http/passage.js';
import type { Decider, HttpOptions, Visit } from '../http/types.js';
import { follow, NodeArrival, type NodeRequest, type NodeResponse } from './request.js';
import { answerAndClose, limitRunTime, send, setFields } from './response.js';

declare module 'http' {
  interface IncomingMessage {
    /** Set by Slotgate's middleware, unless it skipped the request. */
    slotgate?: Visit;
  }
}

declare module 'http2' {
  interface Http2ServerRequest {
    /** Set by Slotgate's middleware, unless it skipped the request. */
    slotgate?: Visit;
  }
}

export interface MiddlewareOptions<Request = IncomingMessage, Response = ServerResponse> extends HttpOptions<Request> {
  /** Sends the refusal. The status and the rate-limit fields are already set. Not called for upgrades. */
  refuse?(decision: Decision, request: Request, response: Response): unknown;
}

/** In an `'upgrade'` listener, pass the socket as `response`. `next` is called only for requests that may go on. */
export type Middleware = (
  request: NodeRequest,
  response: NodeResponse | Duplex,
  next: (error?: unknown) => void,
) => void;

type Next = (error?: unknown) => void;

const isResponse = (target: NodeResponse | Duplex): target is NodeResponse => 'setHeader' in target;

/** What a hook written for another host would return. */
const isPayload = (value: unknown): boolean =>
  typeof value === 'string' || value instanceof globalThis.Response || value?.constructor === Object;

/** An upgraded connection holds its places until it closes. */
function followUpgrade(passage: Passage, socket: Duplex): void {
  // Node has taken its own error listener off, and the application's is not on yet.
  socket.on('error', () => socket.destroy());
  if (socket.destroyed) passage.end(true);
  else socket.once('close', () => passage.end(true));
}

/**
 * Protects node:http, https and http2 servers, Connect and Express.
 *
 * @example
 * ```ts
 * app.use(middleware(limiter, { trustProxy: ['127.0.0.1'] }));
 * ```
 */
export function middleware<Request = IncomingMessage, Response = ServerResponse>(
  limiter: Decider,
  options: MiddlewareOptions<Request, Response> = {},
): Middleware {
  const gate = new Gate(limiter, options);
  const { refuse } = options;
  const { events } = internalsOf(limiter).judge;

  /** A `next` that takes no error would serve the request, so a hook that fails is then answered here. */
  function fail(error: unknown, target: NodeResponse | Duplex, next: Next): void {
    if (next.length > 0 && isResponse(target)) {
      next(asError(error));
      return;
    }
    console.error('slotgate: a hook failed.', error);
    if (isResponse(target)) send(target, answerOf(500));
    else answerAndClose(target, answerOf(500));
  }

  function refuseRequest(
    decision: Decision,
    request: NodeRequest,
    response: NodeResponse,
    failed: (error: unknown) => void,
  ): void {
    response.statusCode = decision.status;
    if (!refuse) send(response, gate.refusalOf(decision));
    else {
      new Promise((resolve) => resolve(refuse(decision, request as Request, response as Response)))
        .then((returned) => {
          if (response.headersSent || !isPayload(returned)) return;
          events.warnNow(
            'unsent-refusal',
            'the refuse hook returned a body, which was ignored. Send it on the response.',
          );
          send(response, gate.refusalOf(decision));
        })
        .catch(failed);
    }
  }

  /** Returns whether the request may go on. */
  function act(
    passage: Passage,
    decision: Decision | undefined,
    request: NodeRequest,
    target: NodeResponse | Duplex,
    response: NodeResponse | undefined,
    next: Next,
  ): boolean {
    if (!decision) return true;
    request.slotgate = passage;
    if (response) {
      setFields(response, gate.fieldsFor(decision));
      if (decision.allowed) limitRunTime(passage, gate.maxRunTime, response);
      else refuseRequest(decision, request, response, (error) => fail(error, target, next));
    } else if (!decision.allowed) {
      passage.answered(decision.status);
      answerAndClose(target as Duplex, gate.refusalOf(decision), gate.fieldsFor(decision));
    }
    return decision.allowed;
  }

  return function slotgate(request, target, next): void {
    const arrival = new NodeArrival(request, (request as { originalUrl?: string }).originalUrl);
    // Under Express each property of these objects is slow to reach, so none is read twice.
    const response = isResponse(target) ? target : undefined;
    const passage = gate.open(arrival, response && ((opened) => follow(opened, request, response)));
    if (!response) followUpgrade(passage, target as Duplex);
    let outcome: ReturnType<typeof gate.judge>;
    try {
      outcome = gate.judge(passage, arrival, request as Request);
    } catch (error) {
      fail(error, target, next);
      return;
    }
    if (outcome instanceof Promise) {
      outcome.then(
        (decision) => act(passage, decision, request, target, response, next) && next(),
        (error) => fail(error, target, next),
      );
    } else if (act(passage, outcome, request, target, response, next)) next();
  };
}
