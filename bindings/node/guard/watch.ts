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
  const status = sizes.checkHead(head.method, head.target, head.rawHeaders) || (Number(declared) > limit ? 413 : 0);
  if (status) {
    policy.fault(connection.info, 'oversized', status, Date.now());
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
      policy.fault(connection.info, 'oversized', 413, Date.now());
      if (enforce) onExcess();
    }
    // The application sees neither the excess nor an end that would make the body look whole.
    return received > limit && enforce ? true : push.call(this, chunk, encoding);
  };
  return 0;
}

export const watchesResponses = ({ settings }: ConnectionPolicy): boolean =>
  settings.prefer !== undefined || settings.known.header !== undefined;

/** Tells the policy of a response, and returns its fields without the one that makes clients known. */
export function noteResponse<Field extends readonly [string, unknown]>(
  policy: ConnectionPolicy,
  connection: Connection,
  status: number,
  fields: Field[],
): Field[] {
  const { header } = policy.settings.known;
  const last = (wanted: string | undefined): string | undefined =>
    fields.findLast(([name]) => name.toLowerCase() === wanted)?.[1]?.toString();
  policy.responded(connection.info, status, last('content-type') ?? '', last(header), Date.now());
  return fields.filter(([name]) => name.toLowerCase() !== header);
}

/** Node takes fields as an object, a list of pairs, or a flat list. */
export function pairsOf(fields: object): [string, unknown][] {
  if (!Array.isArray(fields)) return Object.entries(fields);
  return Array.isArray(fields[0])
    ? fields
    : fields.flatMap((name, at) => (at % 2 ? [] : [[String(name), fields[at + 1]] as [string, unknown]]));
}
