// What the watchers of HTTP/1 and HTTP/2 share.
import type { IncomingHttpHeaders } from 'node:http';
import type { Readable } from 'node:stream';
import type { ConnectionPolicy, DataRate, Sizes } from '../../../engine/ports.js';
import type { Connection } from './connection.js';

export interface Defences {
  readonly policy: ConnectionPolicy;
  readonly sizes: Sizes;
  readonly rate: DataRate | undefined;
}

export interface Head {
  readonly method: string;
  readonly target: string;
  readonly headers: IncomingHttpHeaders;
  readonly rawHeaders: readonly string[];
  readonly isHttp2: boolean;
}

/** Returns the status with which to refuse the request now, or 0. `onExcess` is for a body that turns out too large. */
export function checkSizes(
  { sizes, policy }: Defences,
  connection: Connection,
  head: Head,
  body: Readable,
  onExcess: () => void,
): number {
  const { enforce } = policy.settings;
  const limit = sizes.bodyLimitFor(head.target, head.headers['content-type']);
  const declared = head.headers['content-length'];
  const status =
    sizes.checkHead(head.method, head.target, head.rawHeaders, head.isHttp2) || (Number(declared) > limit ? 413 : 0);
  if (status) {
    policy.drop(connection.info, 'oversized', status, Date.now(), head.target);
    return enforce ? status : 0;
  }
  if (declared !== undefined || limit === Infinity || head.method === 'CONNECT') return 0;

  // Counted on their way in, because a listener would start the flow before the application is ready.
  const { push } = body;
  let received = 0;
  body.push = function (chunk: Uint8Array | null, encoding?: BufferEncoding): boolean {
    const wasWithin = received <= limit;
    received += chunk?.length ?? 0;
    if (wasWithin && received > limit) {
      policy.drop(connection.info, 'oversized', 413, Date.now(), head.target);
      if (enforce) onExcess();
    }
    // The application sees neither the excess nor an end that would make the body look whole.
    return received > limit && enforce ? true : push.call(this, chunk, encoding);
  };
  return 0;
}

export const watchesResponses = ({ settings }: ConnectionPolicy): boolean =>
  settings.prefer !== undefined || settings.known.header !== undefined || settings.known.authenticated;

/** Where Passport, express-jwt and express-basic-auth put whom they have authenticated. */
function hasUser(request: object | undefined): boolean {
  const { user, auth } = (request ?? {}) as { user?: unknown; auth?: unknown };
  return Boolean(user || auth);
}

/** Tells the policy of a response, and returns its headers without the one that makes clients known. */
export function noteResponse<Header extends readonly [string, unknown]>(
  policy: ConnectionPolicy,
  connection: Connection,
  request: object | undefined,
  status: number,
  headers: Header[],
): Header[] {
  const { header, authenticated } = policy.settings.known;
  const last = (wanted: string | undefined): string | undefined =>
    headers.findLast(([name]) => String(name).toLowerCase() === wanted)?.[1]?.toString();
  const facts = {
    status,
    contentType: last('content-type') ?? '',
    knownValue: last(header),
    // express-basic-auth sets `auth` before it checks the password.
    hasUser: authenticated && status < 400 && hasUser(request),
  };
  policy.responded(connection.info, facts, Date.now());
  return headers.filter(([name]) => String(name).toLowerCase() !== header);
}

/** Node takes headers as an object, a list of pairs, or a flat list. */
export function pairsOf(headers: object): [string, unknown][] {
  if (!Array.isArray(headers)) return Object.entries(headers);
  return Array.isArray(headers[0])
    ? headers
    : headers.flatMap((name, at) => (at % 2 ? [] : [[String(name), headers[at + 1]] as [string, unknown]]));
}
