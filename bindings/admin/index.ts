/**
 * Statistics, clients, bans and options over HTTP.
 *
 * @module slotgate/admin
 */
import { Fields, reject } from '../../engine/ports.js';
import { PLAIN_TEXT } from '../http/responses.js';
import { type Administered, routesOf, type Watched } from './routes.js';

export type { Administered, Watched } from './routes.js';

export interface AdminOptions {
  /**
   * Callers send it as `Authorization: Bearer <token>`. At least 16 printable ASCII characters, without spaces. `admin`
   * throws if it is undefined, as it is for an unset environment variable.
   */
  token: string | undefined;
  /** A guard whose statistics to include. */
  guard?: Watched;
}

/** The parts of Node's request that the handler uses. */
export interface AdminNodeRequest extends AsyncIterable<Uint8Array> {
  method?: string | undefined;
  url?: string | undefined;
  headers: { authorization?: string | undefined };
  /** The body, if a body parser has already read it. */
  body?: unknown;
  readableEnded?: boolean;
}

export interface AdminNodeResponse {
  writeHead(status: number, headers: Record<string, string>): unknown;
  end(body: string): unknown;
}

/** A route is the last segment of the path, so either handler can be mounted anywhere. */
export interface AdminHandler {
  /** For node:http, Connect and Express. */
  node(request: AdminNodeRequest, response: AdminNodeResponse): Promise<void>;
  /** For Hono, Deno, Bun and Workers. */
  fetch(request: Request): Promise<Response>;
}

interface Reply {
  readonly status: number;
  readonly headers: Record<string, string>;
  readonly body: string;
}

const MOST_BODY_BYTES = 8 * 2 ** 20;

function reply(status: number, content: unknown, headers: Record<string, string> = {}): Reply {
  const isText = typeof content === 'string';
  return {
    status,
    headers: {
      'Content-Type': isText ? PLAIN_TEXT : 'application/json',
      'Cache-Control': 'no-store',
      'X-Content-Type-Options': 'nosniff',
      ...headers,
    },
    // In ASCII, because a client's text may end up in the terminal of whoever asks.
    body: isText
      ? content
      : `${JSON.stringify(content).replace(/[^ -~]/g, (unit) => `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`)}\n`,
  };
}

/** Its time depends on the guess alone. */
function isSame(guess: string, secret: string): boolean {
  let difference = guess.length ^ secret.length;
  for (let at = 0; at < guess.length; at++) difference |= guess.charCodeAt(at) ^ secret.charCodeAt(at % secret.length);
  return difference === 0;
}

class TooLarge extends Error {}

async function readJson(chunks: AsyncIterable<Uint8Array> | Iterable<Uint8Array>): Promise<unknown> {
  const decoder = new TextDecoder();
  let [json, bytes] = ['', 0];
  for await (const chunk of chunks) {
    bytes += chunk.length;
    if (bytes > MOST_BODY_BYTES) throw new TooLarge(`the body is over ${MOST_BODY_BYTES} bytes.`);
    json += decoder.decode(chunk, { stream: true });
  }
  try {
    return JSON.parse(json);
  } catch (error) {
    throw new TypeError(`the body is not JSON: ${(error as Error).message}`);
  }
}

/**
 * Creates the admin handler. Serve it on a port that the public cannot reach.
 *
 * @throws TypeError without a token.
 * @example
 * ```ts
 * http.createServer(admin(limiter, { token }).node).listen(9090, '127.0.0.1');
 * ```
 */
export function admin(limiter: Administered, options: AdminOptions): AdminHandler {
  const fields = new Fields(options ?? {}, '', ['token', 'guard']);
  const token = options?.token ?? '';
  if (typeof token !== 'string' || !/^[!-~]{16,}$/.test(token)) {
    // The value is left out: it may be a secret.
    throw new TypeError(
      `slotgate: token is ${token ? 'not usable' : 'missing'}; use 16 or more ASCII characters without spaces, such as those of crypto.randomUUID().`,
    );
  }
  const guard = fields.optional('guard', (value, name) =>
    (value as Watched | null)?.metrics ? (value as Watched) : reject(name, value, 'pass what guard() returned'),
  );
  const routes = routesOf(limiter, guard);

  async function answer(
    method: string,
    target: string,
    authorization: string,
    readBody: () => unknown,
  ): Promise<Reply> {
    if (!isSame(/^Bearer +(.*)$/i.exec(authorization)?.[1] ?? '', token)) {
      return reply(401, { error: 'send Authorization: Bearer <token>.' }, { 'WWW-Authenticate': 'Bearer' });
    }
    const [, path = '', query] = /^([^?]*)(.*)$/s.exec(target) ?? [];
    const actions = routes.get(path.split('/').findLast(Boolean) ?? '');
    if (!actions) return reply(404, { error: `use one of /${[...routes.keys()].join(', /')}.` });
    const allowed = Object.keys(actions).join(', ');
    const action = Object.hasOwn(actions, method) && actions[method];
    if (!action) return reply(405, { error: `use ${allowed}.` }, { Allow: allowed });
    try {
      return reply(
        200,
        action(new URLSearchParams(query), method === 'PUT' || method === 'POST' ? await readBody() : undefined),
      );
    } catch (error) {
      const status = error instanceof TooLarge ? 413 : error instanceof RangeError ? 409 : 400;
      return reply(
        status,
        { error: (error as Error).message.replace('slotgate: ', '') },
        status === 413 ? { Connection: 'close' } : {},
      );
    }
  }

  return {
    async node(request, response): Promise<void> {
      // Without its `return`, leaving the loop early does not destroy the socket before the answer is out.
      const unread = (): AsyncIterable<Uint8Array> => {
        const chunks = request[Symbol.asyncIterator]();
        return { [Symbol.asyncIterator]: () => ({ next: () => chunks.next() }) };
      };
      const readBody = (): unknown => (request.readableEnded ? request.body : readJson(unread()));
      const { status, headers, body } = await answer(
        request.method ?? '',
        request.url ?? '',
        request.headers.authorization ?? '',
        readBody,
      );
      response.writeHead(status, headers);
      response.end(body);
    },
    async fetch(request): Promise<Response> {
      const readBody = (): unknown => readJson((request.body as AsyncIterable<Uint8Array> | null) ?? []);
      const { body, ...init } = await answer(
        request.method,
        request.url,
        request.headers.get('authorization') ?? '',
        readBody,
      );
      return new Response(body, init);
    },
  };
}
