import { parseBlock } from '../kernel/addresses.js';
import { errorStatus, Fields, integer, reject, text } from '../options/checks.js';
import type { LimiterOptions } from '../options/types.js';
import { chainFilters } from './chain.js';
import { numeric, switchValue } from './parameters.js';
import { isText } from './readers/source.js';
import { readFilters } from './readers/web-xml.js';

/** The parameters of Jetty's DoSFilter. */
export interface JettyDosFilterParameters {
  /** How many requests a client may make per second. Default 25. */
  maxRequestsPerSec?: number | string;
  /** How long each excess request is delayed. Default 100. Below 0, excess requests are refused at once. */
  delayMs?: number | string;
  /** Added to `throttleMs` to give the time that a request may wait in the queue. Default 50. */
  maxWaitMs?: number | string;
  /** How many excess requests are served at once. Default 5. */
  throttledRequests?: number | string;
  /** Added to `maxWaitMs` to give the time that a request may wait in the queue. Default 30,000. */
  throttleMs?: number | string;
  /** How long a request may run. Default 30,000. 0 or less sets no limit. */
  maxRequestMs?: number | string;
  /** Accepted and unused: memory is fixed. */
  maxIdleTrackerMs?: number | string;
  /** Whether to send the `DoSFilter` header. Default true. */
  insertHeaders?: boolean | string;
  /** Counts by the request's `key` where it has one. Default true. */
  trackSessions?: boolean | string;
  /** Counts each connection separately if a request has no session. Default false. */
  remotePort?: boolean | string;
  /** The allowlist: addresses and CIDR blocks, separated by commas. */
  ipWhitelist?: string;
  /** `false` turns the filter off. Default true. */
  enabled?: boolean | string;
  /** The status of a refusal. Default 429. */
  tooManyCode?: number | string;
  /** Accepted and unused, as in the original. */
  managedAttr?: boolean | string;
}

const NUMBERS = [
  'maxRequestsPerSec',
  'delayMs',
  'maxWaitMs',
  'throttledRequests',
  'throttleMs',
  'maxRequestMs',
  'maxIdleTrackerMs',
  'tooManyCode',
];
const OTHERS = ['insertHeaders', 'trackSessions', 'remotePort', 'ipWhitelist', 'enabled', 'managedAttr'];

function whitelist(value: unknown, name: string): string[] {
  const entries = text(value, name)
    .split(',')
    .map((entry) => entry.trim())
    .filter(Boolean);
  for (const entry of entries)
    if (!parseBlock(entry)) reject(`an entry of ${name}`, entry, 'use an address or a CIDR block');
  return entries;
}

function filterOptions(parameters: object): LimiterOptions {
  const fields = new Fields(parameters, '', [...NUMBERS, ...OTHERS]);
  const ms = (key: string, otherwise: number): number => fields.optional(key, numeric(integer(-1e9, 1e9))) ?? otherwise;
  const isOn = (key: string, otherwise: boolean): boolean => fields.optional(key, switchValue) ?? otherwise;
  ms('maxIdleTrackerMs', 0);
  isOn('managedAttr', false);

  const delay = ms('delayMs', 100);
  const maxRunTime = ms('maxRequestMs', 30_000);
  const limit = fields.optional('maxRequestsPerSec', numeric(integer(0, 1_000_000))) ?? 25;
  const queue = {
    delay,
    places: fields.optional('throttledRequests', numeric(integer(0, 1_000_000))) ?? 5,
    timeout: Math.max(ms('maxWaitMs', 50), 0) + Math.max(ms('throttleMs', 30_000), 0),
  };
  const bySession = isOn('trackSessions', true);
  const anonymous = isOn('remotePort', false) ? 'connection' : 'address';
  const options: LimiterOptions = {
    name: 'dos-filter',
    algorithm: 'log',
    limit,
    window: 1000,
    by: bySession ? 'key' : anonymous,
    ...(bySession && anonymous === 'connection' && { withoutKey: anonymous }),
    status: fields.optional('tooManyCode', numeric(errorStatus)) ?? 429,
    ...(delay >= 0 && { wait: true, queue }),
    allow: fields.optional('ipWhitelist', whitelist) ?? [],
    // A high rate makes each client's log long, so fewer clients fit in a reasonable size.
    maxClients: Math.min(100_000, Math.floor(50_000_000 / Math.max(limit, 1))),
    ipv6Prefix: 128,
    http: { headers: false, dosFilterHeader: isOn('insertHeaders', true), ...(maxRunTime > 0 && { maxRunTime }) },
  };
  return isOn('enabled', true) ? options : { rules: [] };
}

/** Options that behave like Jetty's DoSFilter. Takes its parameters, or a web.xml with one or more such filters. */
export function jettyDosFilter(parameters: JettyDosFilterParameters | string = {}): LimiterOptions {
  return isText(parameters)
    ? chainFilters(readFilters(parameters, 'DoSFilter'), filterOptions)
    : filterOptions(parameters);
}
