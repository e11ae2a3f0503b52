// The life of a request where a handler returns a Response.
import type { Decision } from '../../engine/index.js';
import type { RequestContext } from '../http/context.js';
import { type HttpLimiter, isDecision } from '../http/http-limiter.js';
import { plainResponse } from '../http/responses.js';
import type { HttpOptions, Visit } from '../http/types.js';
import { followHost, type Hosted, incomingOf, requestInfoOf, seesEnd } from './hosts.js';
import { addHeaders, copyOf, discard, hasAny, isInMemory, isOrdinary, responseOf, watched } from './responses.js';

export interface ResponderOptions<Subject> extends HttpOptions<Subject> {
  /** The peer's address, on hosts where Slotgate cannot find it. Never return a value that the client can set. */
  address?(subject: Subject): string | null | undefined;
  /** Returns the response for a refused request. The rate-limit headers are added to it. */
  refuse?(decision: Decision, subject: Subject): Response | Promise<Response>;
}

export interface Exchange<Subject> extends Hosted {
  readonly subject: Subject;
  /** What an earlier binding has left in the framework's own place for it. */
  readonly earlier?: Visit | undefined;
  /** Puts the context in that place. */
  publish?(context: RequestContext): void;
  /** Lets a framework set the status and headers with which its helpers will make the refusal. */
  prepareRefusal?(decision: Decision, context: RequestContext): void;
  /** Lets a framework add the headers that it holds to a response that answers in the application's place. */
  adopt?(response: Response, timedOut: boolean): Response;
  /** Runs the application. Bun's returns nothing after an upgrade. */
  handle(): Response | undefined | Promise<Response | undefined>;
}

type Marked = Request & { slotgate?: Visit };

function earlierVisit<Subject>(
  http: HttpLimiter<Subject>,
  { earlier, request, host }: Exchange<Subject>,
): Visit | undefined {
  if (earlier) return earlier;
  const found = (incomingOf(host)?.slotgate ?? (request as Marked).slotgate) as Partial<RequestContext> | undefined;
  // Tests send one Request several times, and a batch endpoint calls the application again. Each is a new request.
  return found?.ended === false && !found.hasPassed?.(http) ? (found as Visit) : undefined;
}

function publish<Subject>(exchange: Exchange<Subject>, context: RequestContext): void {
  const incoming = incomingOf(exchange.host);
  if (incoming) incoming.slotgate = context;
  (exchange.request as Marked).slotgate = context;
  exchange.publish?.(context);
}

async function run<Subject>(exchange: Exchange<Subject>, context: RequestContext): Promise<Response | undefined> {
  const finished = context.startHandler();
  try {
    return await exchange.handle();
  } finally {
    finished();
  }
}

function runInTime<Subject>(
  exchange: Exchange<Subject>,
  context: RequestContext,
  ms: number,
): Promise<Response | undefined> {
  return new Promise((resolve, reject) => {
    let handled = false;
    let substitute: Response | undefined;
    context.limitRunTime(ms, () => {
      if (handled) return;
      substitute = responseOf(plainResponse(503));
      substitute = exchange.adopt?.(substitute, true) ?? substitute;
      resolve(substitute);
    });
    run(exchange, context)
      .then((response) => {
        handled = true;
        resolve(response);
        if (substitute && !exchange.adopt) discard(response);
      })
      .catch(reject);
  });
}

async function refusal<Subject>(
  http: HttpLimiter<Subject>,
  { refuse }: ResponderOptions<Subject>,
  exchange: Exchange<Subject>,
  context: RequestContext,
  decision: Decision,
): Promise<Response> {
  if (refuse) exchange.prepareRefusal?.(decision, context);
  const response = (await refuse?.(decision, exchange.subject)) ?? responseOf(http.refusalOf(decision));
  return exchange.adopt?.(response, false) ?? response;
}

export async function serve<Subject>(
  http: HttpLimiter<Subject>,
  options: ResponderOptions<Subject>,
  exchange: Exchange<Subject>,
): Promise<Response | undefined> {
  const { subject, request, host } = exchange;
  const info = requestInfoOf(exchange, options.address?.(subject), http.port);
  let answered = false;
  const context = http.open(info, earlierVisit(http, exchange), (opened) =>
    followHost(opened, exchange, () => answered),
  );
  // The first binding that a request passes is the last to see its response.
  const isOutermost = context.passes.length === 0;
  let streaming = false;
  try {
    const outcome = await http.judge(context, info, subject);
    if (!outcome) return await exchange.handle();
    if (!isDecision(outcome)) return exchange.adopt?.(responseOf(outcome), false) ?? responseOf(outcome);
    publish(exchange, context);
    const ms = http.maxRunTime;
    let response = await (!outcome.allowed
      ? refusal(http, options, exchange, context, outcome)
      : ms === undefined
        ? run(exchange, context)
        : runInTime(exchange, context, ms));
    if (!isOrdinary(response)) return response;
    if (isOutermost) context.answered(response.status);

    const watchesEnd = http.needs.end || context.hasDeadline;
    streaming = watchesEnd && context.decision.allowed && request.method !== 'HEAD' && !context.signal.aborted;
    // Node tells when a response ends. Elsewhere, and to cut it short, its body has to be watched.
    const watchesBody =
      streaming && (seesEnd(host) ? ms !== undefined && !isInMemory(response) : isOutermost || ms !== undefined);
    const { headers } = context;
    if (watchesBody || hasAny(headers)) response = copyOf(response);
    if (watchesBody) [response, streaming] = watched(response, context);
    if (hasAny(headers)) addHeaders(response, headers);
    return response;
  } catch (error) {
    streaming = false;
    // Hono answers an HTTPException with the status that it names.
    if (isOutermost) context.answered(exchange.adopt ? Number(Object(error).status) || 500 : 500);
    throw error;
  } finally {
    answered = true;
    if (isOutermost && !streaming) context.end(false);
  }
}
