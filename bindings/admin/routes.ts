// What the admin handler can be asked, apart from how a host carries it.

import {
  type BanFormat,
  type ClientDetails,
  type Duration,
  type Limiter,
  type LimiterOptions,
  stringifyOptions,
} from '../../engine/index.js';
import { Fields, portsOf, reject, text } from '../../engine/ports.js';

/** A limiter or a fleet. */
export type Administered = Omit<Limiter, 'decide'>;

/** What `guard` returns. */
export interface Watched {
  stats(): unknown;
  metrics(): string;
}

/** Text is sent as it is, anything else as JSON. */
type Action = (query: URLSearchParams, body: unknown) => unknown;

const clientIn = (query: URLSearchParams): string =>
  query.get('ip') || reject('ip', undefined, 'name the client with ?ip=');

/** A count by key or by path needs no address. */
const ownerIn = (query: URLSearchParams): string =>
  query.has('key') || query.has('path') ? (query.get('ip') ?? '') : clientIn(query);

function numberIn(query: URLSearchParams, name: string): number | undefined {
  const value = query.get(name);
  if (value === null) return undefined;
  return /^\d+$/.test(value) ? Number(value) : reject(name, value, 'use a whole number');
}

const detailsIn = (query: URLSearchParams): ClientDetails => ({
  key: query.get('key'),
  path: query.get('path') ?? undefined,
  port: numberIn(query, 'port'),
});

export function routesOf(limiter: Administered, guard: Watched | undefined): Map<string, Record<string, Action>> {
  const { tools } = portsOf(limiter);
  const options = (): unknown => JSON.parse(stringifyOptions(tools.options as LimiterOptions));
  const routes: Record<string, Record<string, Action>> = {
    stats: { GET: () => ({ ...limiter.stats(), connections: guard?.stats() }) },
    metrics: { GET: () => limiter.metrics() + (guard?.metrics() ?? '') },
    heaviest: {
      GET: (query) => limiter.heaviest({ top: numberIn(query, 'top'), rule: query.get('rule') ?? undefined }),
    },
    client: {
      GET: (query) => limiter.inspect(ownerIn(query), undefined, detailsIn(query)),
      DELETE(query): unknown {
        limiter.reset(ownerIn(query), undefined, detailsIn(query));
        return limiter.inspect(ownerIn(query), undefined, detailsIn(query));
      },
    },
    bans: {
      GET: (query) => (query.has('format') ? limiter.exportBans(query.get('format') as BanFormat) : limiter.bans()),
      POST(_query, body): unknown {
        const fields = new Fields(body, 'body', ['ip', 'for']);
        const ip = fields.required('ip', text);
        limiter.ban(
          ip,
          fields.required('for', (length) => length as Duration),
        );
        return { banned: ip, ...limiter.inspect(ip).ban };
      },
      DELETE: (query) => ({ lifted: limiter.unban(clientIn(query)) }),
    },
    options: {
      GET: options,
      PUT(_query, body): unknown {
        if (typeof body !== 'object' || !body || Array.isArray(body))
          reject('body', body, 'send the options as a JSON object');
        // JSON cannot carry the hook, and losing it would silence the logs.
        limiter.configure({ onEvent: tools.settings.onEvent, ...body });
        return options();
      },
    },
  };
  return new Map(Object.entries(routes));
}
