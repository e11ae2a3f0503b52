// The life of a request where a handler returns a Response.
import type { Decision } from '../../engine/index.js';
import type { RequestContext } from '../http/context.js';
import { combine } from '../http/headers.js';
import type { HttpLimiter } from '../http/http-limiter.js';
import { PLAIN_TEXT, type PlainResponse, plainResponse } from '../http/responses.js';
import type { Header, HttpOptions } from '../http/types.js';
import { followHost, type Hosted, requestInfoOf, seesEnd } from './hosts.js';

export interface ResponderOptions<Subject> extends HttpOptions<Subject> {
  /** The peer's address, on hosts where Slotgate cannot find it. Never return what the caller could have sent. */
  address?(subject: Subject): string | null | undefined;
  /** Makes the refusal. The rate-limit headers are added to it. */
  refuse?(decision: Decision, subject: Subject): Response | Promise<Response>;
}

export interface Exchange<Subject> extends Hosted {
  readonly subject: Subject;
  /** Makes the context known to the application. */
  publish(context: RequestContext): void;
  /** Lets a framework add the headers that it holds to a response that answers in the application's place. */
  adopt?(response: Response, timedOut: boolean): Response;
  /** Runs the application. Bun's returns nothing after an upgrade. */
  handle(): Response | undefined | Promise<Response | undefined>;
}

const responseOf = ({ status, body }: PlainResponse): Response =>
  new Response(body, { status, headers: { 'Content-Type': PLAIN_TEXT } });

/** An upgrade or a network error cannot be copied, and its headers cannot be changed. */
const isOrdinary = (response: Response | undefined): response is Response =>
  response !== undefined && response.status >= 200;

function withHeaders(response: Response, headers: readonly Header[]): Response {
  if (headers.length === 0) return response;
  const add = (target: Response): Response => {
    for (const [name, value] of headers) {
      const inner = target.headers.get(name);
      target.headers.set(name, inner === null ? value : combine(value, inner));
    }
    return target;
  };
  try {
    return add(response);
  } catch {
    // The headers of a fetched or redirecting response are immutable.
    return add(new Response(response.body, response));
  }
}

/** The same bytes, cut short if the context is aborted, and ending it when they end. */
function watched(body: ReadableStream<Uint8Array>, context: RequestContext): ReadableStream<Uint8Array> {
  const reader = body.getReader();
  const { signal } = context;
  const source: UnderlyingDefaultSource<Uint8Array> = {
    start(controller): void {
      const cut = (): void => {
        context.end(true);
        controller.error(signal.reason);
        reader.cancel(signal.reason).catch(() => {});
      };
      if (signal.aborted) cut();
      else signal.addEventListener('abort', cut);
    },
    async pull(controller): Promise<void> {
      const { done, value } = await reader.read().catch((error) => {
        context.abort(error);
        throw error;
      });
      if (done) {
        context.end(false);
        controller.close();
      } else controller.enqueue(value);
    },
    cancel: (reason) => context.abort(reason),
  };
  // Reading ahead finds the end of a short body even if the host never asks for it.
  return new ReadableStream(source, { highWaterMark: 2 });
}

function runInTime<Subject>(
  exchange: Exchange<Subject>,
  context: RequestContext,
  ms: number | undefined,
): ReturnType<Exchange<Subject>['handle']> {
  if (ms === undefined) return exchange.handle();
  return new Promise((resolve, reject) => {
    let handled = false;
    let substitute: Response | undefined;
    context.limitRunTime(ms, () => {
      if (handled) return;
      substitute = responseOf(plainResponse(503));
      substitute = exchange.adopt?.(substitute, true) ?? substitute;
      resolve(substitute);
    });
    Promise.resolve(exchange.handle())
      .then((response) => {
        handled = true;
        resolve(response);
        return substitute && substitute !== response ? response?.body?.cancel() : undefined;
      })
      .catch(reject);
  });
}

export async function serve<Subject>(
  http: HttpLimiter<Subject>,
  options: ResponderOptions<Subject>,
  exchange: Exchange<Subject>,
): Promise<Response | undefined> {
  const { subject, request, host } = exchange;
  const info = requestInfoOf(request, host, options.address?.(subject));
  let answered = false;
  const context = http.open(info, (followed) => followHost(followed, exchange, () => answered));
  let streaming = false;
  try {
    const decision = await http.judge(context, info, subject);
    if (!decision) return await exchange.handle();
    exchange.publish(context);
    const { maxRunTime } = http;
    const headers = http.headersFor(decision);
    const refusal = decision.allowed
      ? undefined
      : ((await options.refuse?.(decision, subject)) ?? responseOf(http.refusalOf(decision)));
    const response = refusal
      ? (exchange.adopt?.(refusal, false) ?? refusal)
      : await runInTime(exchange, context, maxRunTime);
    if (!isOrdinary(response)) return response;
    // As on Node, a status counts only if the client was still there to be told.
    if (!context.ended) context.answered(response.status);

    streaming = decision.allowed && http.watchesBodies && request.method !== 'HEAD' && !context.signal.aborted;
    if (streaming && seesEnd(host) && maxRunTime === undefined) return withHeaders(response, headers);
    const body = streaming ? response.body : null;
    streaming = body !== null;
    return withHeaders(body ? new Response(watched(body, context), response) : response, headers);
  } catch (error) {
    streaming = false;
    context.answered(500);
    throw error;
  } finally {
    answered = true;
    if (!streaming) context.end(false);
  }
}
