// The life of a request where a handler returns a Response.
import type { Decision } from '../../engine/decide/decision.js';
import { type Answer, answerOf, PLAIN_TEXT } from '../http/answers.js';
import { combine } from '../http/fields.js';
import type { Gate } from '../http/gate.js';
import type { Passage } from '../http/passage.js';
import type { Field, HttpOptions } from '../http/types.js';
import { arrivalOf, followHost, type Hosted, seesEnd } from './hosts.js';

export interface ResponderOptions<Subject> extends HttpOptions<Subject> {
  /** The peer's address, on hosts where Slotgate cannot find it. Never return what the caller could have sent. */
  address?(subject: Subject): string | null | undefined;
  /** Makes the refusal. The rate-limit fields are added to it. */
  refuse?(decision: Decision, subject: Subject): Response | Promise<Response>;
}

export interface Exchange<Subject> extends Hosted {
  readonly subject: Subject;
  /** Makes the passage known to the application. */
  publish(passage: Passage): void;
  /** Lets a framework add the fields that it holds to a response that answers in the application's place. */
  adopt?(response: Response, timedOut: boolean): Response;
  /** Runs the application. Bun's returns nothing after an upgrade. */
  handle(): Response | undefined | Promise<Response | undefined>;
}

const responseOf = ({ status, body }: Answer): Response =>
  new Response(body, { status, headers: { 'Content-Type': PLAIN_TEXT } });

/** An upgrade or a network error cannot be copied, and its fields cannot be changed. */
const isOrdinary = (response: Response | undefined): response is Response =>
  response !== undefined && response.status >= 200;

function withFields(response: Response, fields: readonly Field[]): Response {
  if (fields.length === 0) return response;
  const add = (target: Response): Response => {
    for (const [name, value] of fields) {
      const inner = target.headers.get(name);
      target.headers.set(name, inner === null ? value : combine(value, inner));
    }
    return target;
  };
  try {
    return add(response);
  } catch {
    // The fields of a fetched or redirecting response are immutable.
    return add(new Response(response.body, response));
  }
}

/** The same bytes, cut short if the passage is aborted, and ending it when they end. */
function watched(body: ReadableStream<Uint8Array>, passage: Passage): ReadableStream<Uint8Array> {
  const reader = body.getReader();
  const { signal } = passage;
  const source: UnderlyingDefaultSource<Uint8Array> = {
    start(controller): void {
      const cut = (): void => {
        passage.end(true);
        controller.error(signal.reason);
        reader.cancel(signal.reason).catch(() => {});
      };
      if (signal.aborted) cut();
      else signal.addEventListener('abort', cut);
    },
    async pull(controller): Promise<void> {
      const { done, value } = await reader.read().catch((error) => {
        passage.abort(error);
        throw error;
      });
      if (done) {
        passage.end(false);
        controller.close();
      } else controller.enqueue(value);
    },
    cancel: (reason) => passage.abort(reason),
  };
  // Reading ahead finds the end of a short body even if the host never asks for it.
  return new ReadableStream(source, { highWaterMark: 2 });
}

function runInTime<Subject>(
  exchange: Exchange<Subject>,
  passage: Passage,
  ms: number | undefined,
): ReturnType<Exchange<Subject>['handle']> {
  if (ms === undefined) return exchange.handle();
  return new Promise((resolve, reject) => {
    let handled = false;
    let substitute: Response | undefined;
    passage.limitRunTime(ms, () => {
      if (handled) return;
      substitute = responseOf(answerOf(503));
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
  gate: Gate<Subject>,
  options: ResponderOptions<Subject>,
  exchange: Exchange<Subject>,
): Promise<Response | undefined> {
  const { subject, request, host } = exchange;
  const arrival = arrivalOf(request, host, options.address?.(subject));
  let answered = false;
  const passage = gate.open(arrival, (followed) => followHost(followed, exchange, () => answered));
  let streaming = false;
  try {
    const decision = await gate.judge(passage, arrival, subject);
    if (!decision) return await exchange.handle();
    exchange.publish(passage);
    const { maxRunTime } = gate;
    const fields = gate.fieldsFor(decision);
    const refusal = decision.allowed
      ? undefined
      : ((await options.refuse?.(decision, subject)) ?? responseOf(gate.refusalOf(decision)));
    const response = refusal
      ? (exchange.adopt?.(refusal, false) ?? refusal)
      : await runInTime(exchange, passage, maxRunTime);
    if (!isOrdinary(response)) return response;
    // As on Node, a status counts only if the client was still there to be told.
    if (!passage.ended) passage.answered(response.status);

    streaming = decision.allowed && gate.watchesBodies && request.method !== 'HEAD' && !passage.signal.aborted;
    if (streaming && seesEnd(host) && maxRunTime === undefined) return withFields(response, fields);
    const body = streaming ? response.body : null;
    streaming = body !== null;
    return withFields(body ? new Response(watched(body, passage), response) : response, fields);
  } catch (error) {
    streaming = false;
    passage.answered(500);
    throw error;
  } finally {
    answered = true;
    if (!streaming) passage.end(false);
  }
}
