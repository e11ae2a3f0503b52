// Checks the options of the connection defences and fills in their defaults.
import {
  amount,
  asNumber,
  type Check,
  duration,
  Fields,
  fieldName,
  flag,
  integer,
  listOf,
  regExp,
  reject,
} from '../options/checks.js';
import { MAX_CLIENTS } from '../options/rules.js';
import type { Settings } from '../options/settings.js';
import { type Pattern, pathPattern } from '../paths/patterns.js';

export const CONNECTION_KEYS: readonly string[] = [
  'maxConnections',
  'maxConnectionsPerIp',
  'keepAliveUpTo',
  'maxKeepAliveRequests',
  'idleTimeout',
  'minDataRate',
  'prefer',
  'known',
  'countries',
  'maxRequestLine',
  'maxHeaderFields',
  'maxHeaderFieldBytes',
  'maxBodyBytes',
  'bodyLimits',
  'maxClients',
  'enforce',
];
export const CONTENT_KINDS = ['html', 'cssAndJs', 'images', 'other', 'notModified'] as const;

const MOST_CONNECTIONS = 10_000_000;
const DAY_MS = 86_400_000;
const LONGEST_TICK_MS = 1000;
/** How many ticks the shortest sample or time-out has at least. */
const TICKS_PER_PERIOD = 5;

/** The limiter's prefixes, which say what one client is. */
export type Prefixes = Pick<Settings, 'ipv4Prefix' | 'ipv6Prefix'>;

export interface DataRateSettings {
  readonly min: number;
  readonly max: number;
  readonly busy: number;
  readonly sample: number;
  readonly responseSample: number;
  readonly except: Pattern[] | undefined;
  readonly exemptKnown: boolean;
}

export interface PreferSettings {
  readonly from: number;
  /** In the order of `CONTENT_KINDS`. */
  readonly contentTypes: readonly number[] | undefined;
  readonly tolerance: number;
}

export interface CountrySettings {
  readonly file: unknown;
  readonly prefer: readonly string[];
  readonly busy: number;
  readonly allowUnknown: boolean;
}

/** A limit that was not given is Infinity. */
export interface ConnectionSettings {
  readonly maxConnections: number;
  readonly perAddress: { readonly max: number; readonly busy: number; readonly exemptKnown: boolean } | undefined;
  readonly keepAliveUpTo: number;
  readonly maxKeepAliveRequests: number;
  readonly idleTimeout: number;
  /** How often open connections are looked at. */
  readonly tickMs: number;
  readonly dataRate: DataRateSettings | undefined;
  readonly prefer: PreferSettings | undefined;
  readonly known: {
    readonly header: string | undefined;
    readonly value: RegExp | undefined;
    readonly authenticated: boolean;
    readonly duration: number;
  };
  readonly countries: CountrySettings | undefined;
  readonly maxClients: number;
  readonly enforce: boolean;
}

function connections(cap: number): Check<number> {
  return (value, name) => {
    const percent = typeof value === 'string' && /^\d+(\.\d+)?%$/.test(value) && Number.parseFloat(value);
    if (percent === false || percent > 100) {
      const count = asNumber(value);
      return Number.isInteger(count) && count >= 0 && count <= cap
        ? count
        : reject(name, value, "use a whole number up to maxConnections, or a share of it such as '80%'");
    }
    return cap < Infinity
      ? Math.floor((cap * percent) / 100)
      : reject(name, value, 'set maxConnections, because this is a percentage of it');
  };
}

function readPerAddress(value: unknown, name: string, cap: number): ConnectionSettings['perAddress'] {
  const count = integer(0, MOST_CONNECTIONS);
  if (typeof value !== 'object') return { max: count(value, name), busy: 0, exemptKnown: true };
  const fields = new Fields(value, name, ['max', 'busy', 'exemptKnown']);
  return {
    max: fields.required('max', count),
    busy: fields.optional('busy', connections(cap)) ?? 0,
    exemptKnown: fields.optional('exemptKnown', flag) ?? true,
  };
}

function readDataRate(value: unknown, name: string, cap: number): DataRateSettings {
  const keys = ['min', 'max', 'busy', 'sample', 'responseSample', 'except', 'exemptKnown'];
  const fields = new Fields(typeof value === 'object' ? value : { min: amount(value, name) }, name, keys);
  const min = fields.required('min', amount);
  const max = fields.optional('max', amount) ?? min;
  if (max < min) fields.reject('max', 'use a rate that is at least min');
  if (max > min && cap === Infinity)
    fields.reject('max', 'set maxConnections, because this rate applies when the server is full');
  const sample = fields.optional('sample', duration) ?? 5000;
  return {
    min,
    max,
    sample,
    responseSample: fields.optional('responseSample', duration) ?? 3 * sample,
    busy: fields.optional('busy', connections(cap)) ?? 0,
    except: fields.optional('except', listOf(pathPattern)),
    exemptKnown: fields.optional('exemptKnown', flag) ?? true,
  };
}

const contentMix: Check<number[]> = (value, name) => {
  const fields = new Fields(value, name, CONTENT_KINDS);
  const mix = CONTENT_KINDS.map((kind) => fields.required(kind, amount));
  return mix.some(Boolean) ? mix : reject(name, value, 'give at least one kind a share above 0');
};

function readPrefer(value: unknown, name: string, cap: number): PreferSettings | undefined {
  if (value === false) return undefined;
  const fields = new Fields(value === true ? {} : value, name, ['from', 'contentTypes', 'tolerance']);
  if (cap === Infinity) reject(name, value, 'set maxConnections, because this applies only when connections run short');
  return {
    from: fields.optional('from', connections(cap)) ?? Math.floor(cap * 0.8),
    contentTypes: fields.optional('contentTypes', contentMix),
    tolerance: fields.optional('tolerance', integer(0, 100)) ?? 20,
  };
}

function readKnown(value: unknown, name: string): ConnectionSettings['known'] {
  const fields = new Fields(value ?? {}, name, ['header', 'value', 'authenticated', 'for']);
  if (fields.has('value') && !fields.has('header')) fields.reject('value', 'also name the header in known.header');
  return {
    header: fields.optional('header', fieldName),
    value: fields.optional('value', regExp),
    authenticated: fields.optional('authenticated', flag) ?? false,
    duration: fields.optional('for', duration) ?? DAY_MS,
  };
}

const countryCode: Check<string> = (value, name) =>
  typeof value === 'string' && /^[a-z\d]{2}$/i.test(value)
    ? value.toUpperCase()
    : reject(name, value, "use a code such as 'CH'");

function readCountries(value: unknown, name: string, cap: number): CountrySettings {
  const fields = new Fields(value, name, ['file', 'prefer', 'busy', 'allowUnknown']);
  return {
    file: fields.required('file', (file) => file),
    prefer: fields.required('prefer', listOf(countryCode, false)),
    busy: fields.optional('busy', connections(cap)) ?? 0,
    allowUnknown: fields.optional('allowUnknown', flag) ?? false,
  };
}

export function readConnectionSettings(fields: Fields): ConnectionSettings {
  const cap = fields.optional('maxConnections', integer(1, MOST_CONNECTIONS)) ?? Infinity;
  const dataRate = fields.optional('minDataRate', (value, name) => readDataRate(value, name, cap));
  const idleTimeout = fields.optional('idleTimeout', duration) ?? Infinity;
  const shortestPeriod = Math.min(dataRate?.sample ?? Infinity, idleTimeout);
  return {
    maxConnections: cap,
    perAddress: fields.optional('maxConnectionsPerIp', (value, name) => readPerAddress(value, name, cap)),
    keepAliveUpTo: fields.optional('keepAliveUpTo', connections(cap)) ?? Infinity,
    maxKeepAliveRequests: fields.optional('maxKeepAliveRequests', integer(1, Number.MAX_SAFE_INTEGER)) ?? Infinity,
    idleTimeout,
    tickMs: Math.min(Math.ceil(shortestPeriod / TICKS_PER_PERIOD), LONGEST_TICK_MS),
    dataRate,
    prefer: fields.optional('prefer', (value, name) => readPrefer(value, name, cap)),
    known: fields.required('known', readKnown),
    countries: fields.optional('countries', (value, name) => readCountries(value, name, cap)),
    maxClients: fields.optional('maxClients', integer(1, MAX_CLIENTS / 5)) ?? 50_000,
    enforce: fields.optional('enforce', flag) ?? true,
  };
}
