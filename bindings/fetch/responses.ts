// Making, copying and watching Response objects.
import type { RequestContext } from '../http/context.js';
import { type LimitHeaders, NO_STORE } from '../http/headers.js';
import { type HeaderTarget, mergeHeaders } from '../http/merge-headers.js';
import type { PlainResponse } from '../http/responses.js';

export const responseOf = ({ status, type, body }: PlainResponse): Response =>
  new Response(body, { status, headers: [['Content-Type', type], [...NO_STORE]] });

/** An upgrade or a network error cannot be copied, and its headers cannot be changed. */
export const isOrdinary = (response: Response | undefined): response is Response =>
  response !== undefined && response.status >= 200;

/**
 * The Response of @hono/node-server keeps its body as it was given, and can be sent again and again until `body` is
 * read. This is that body, or undefined for any other response.
 */
function unreadBodyOf(response: Response): BodyInit | null | undefined {
  const key = Object.getOwnPropertySymbols(response).find(({ description }) => description === 'cache');
  const cache: unknown = key && Reflect.get(response, key);
  return Array.isArray(cache) ? cache[1] : undefined;
}

/** Whether the body is known to be in memory, so that nothing is gained by watching it. */
export function isInMemory(response: Response): boolean {
  const body = unreadBodyOf(response);
  return body === null || typeof body === 'string' || body instanceof Uint8Array;
}

/** Stops the source of a response that came too late to be sent. */
export function discard(response: Response | undefined): void {
  if (response && !isInMemory(response)) response.body?.cancel().catch(() => {});
}

/** The application may send its own object again, and the headers of a fetched one cannot be changed. */
export function copyOf(response: Response): Response {
  const body = unreadBodyOf(response);
  if (body === undefined) return new Response(response.body, response);
  return new Response(body, { status: response.status, headers: new Headers(response.headers) });
}

const targetOf = (headers: Headers): HeaderTarget => ({
  getHeader: (name) => headers.get(name),
  setHeader: (name, value) => headers.set(name, value),
  removeHeader: (name) => headers.delete(name),
});

export const hasAny = (own: LimitHeaders | undefined): own is LimitHeaders =>
  own !== undefined && own.draft.length + own.legacy.length + own.others.length > 0;

/** A header that a `refuse` hook has chosen, such as its own Retry-After, stays. */
export function addHeaders({ headers }: Response, own: LimitHeaders): void {
  mergeHeaders(targetOf(headers), own, true);
  for (const [name, value] of own.others) if (!headers.has(name)) headers.set(name, value);
}

/** The same bytes, cut short if the context is aborted, and ending it when they end. */
function watchedBody(body: ReadableStream<Uint8Array>, context: RequestContext): ReadableStream<Uint8Array> {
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

const { Bun } = globalThis as { Bun?: { inspect(value: unknown, options: object): string } };

/**
 * A response that ends the context when its body ends, and whether it does: Bun gives strings and files a type, a
 * length and ranges only if it sends them itself, so those are left to it. `response` must be our own copy.
 */
export function watched(response: Response, context: RequestContext): [Response, boolean] {
  let source = response;
  if (Bun) {
    // Only printing tells a string or a file from a stream, and once `body` has been read, only printing a clone.
    source = response.clone();
    const printed = Bun.inspect(source, { depth: 0 });
    if (/^bodyUsed: false,\s+(Blob|\w+Ref) \(/.test(printed.slice(printed.lastIndexOf('bodyUsed:'))))
      return [source, false];
    response.body?.cancel().catch(() => {});
  }
  const { body } = source;
  return body ? [new Response(watchedBody(body, context), source), true] : [source, false];
}
