// Values in a record: a line of JSON, a row of a table, or the groups of a pattern.
import { decodeNarrow } from '../../../files/text.js';
import { anyTime, isPlausible } from './timestamps.js';

export type LogRecord = Record<string, unknown>;

export const isRecord = (value: unknown): value is LogRecord =>
  typeof value === 'object' && value !== null && !Array.isArray(value);

const splitKeys = new Map<string, string[]>();

/** A key with dots is tried as it stands, and then as a path. */
export function valueAt(record: LogRecord, key: string): unknown {
  if (Object.hasOwn(record, key)) return record[key];
  if (!key.includes('.')) return undefined;
  let steps = splitKeys.get(key);
  if (!steps) {
    steps = key.split('.');
    splitKeys.set(key, steps);
  }
  let value: unknown = record;
  for (const step of steps) value = isRecord(value) && Object.hasOwn(value, step) ? value[step] : undefined;
  return value;
}

export interface Found<Value> {
  readonly key: string;
  readonly value: Value;
}

/** Undefined for what logs write in place of a missing value. */
export function stringOf(value: unknown): string | undefined {
  const string = Array.isArray(value) && value.every((item) => typeof item === 'string') ? value.join(',') : value;
  return typeof string === 'string' && string !== '' && string !== '-' ? string : undefined;
}

export function findString(record: LogRecord, keys: readonly string[] = []): Found<string> | undefined {
  for (const key of keys) {
    const value = stringOf(valueAt(record, key));
    if (value !== undefined) return { key, value };
  }
  return undefined;
}

/** Stands for those two keys together. */
export const DATE_AND_TIME = 'date and time';

/** Prefers a plausible time, because a key such as `time` may hold a duration. */
export function findTime(record: LogRecord, keys: readonly string[] = []): Found<number> | undefined {
  let doubtful: Found<number> | undefined;
  for (const key of keys) {
    const value = anyTime(
      valueAt(record, key) ?? (key === DATE_AND_TIME && `${stringOf(record.date)} ${stringOf(record.time)}`),
    );
    if (isPlausible(value)) return { key, value };
    if (!Number.isNaN(value)) doubtful ??= { key, value };
  }
  return doubtful;
}

/** 0 where the request got no response, which logs write as `-`, -1, 0, null or nothing. */
export function findStatus(record: LogRecord, keys: readonly string[] = []): number {
  for (const key of keys) {
    const value = valueAt(record, key);
    const status = typeof value === 'string' || typeof value === 'number' ? Number(value) : 0;
    if (status >= 100 && status < 1000) return Math.floor(status);
  }
  return 0;
}

export const hasStatus = (record: LogRecord, keys: readonly string[] = []): boolean =>
  keys
    .map((key) => valueAt(record, key))
    .some((value) => value === null || (typeof value !== 'object' && /^(?:\d{1,3}|-1?)$/.test(String(value))));

const HEADER_HOLDERS = ['req.headers', 'request.headers', 'headers', 'RequestHeaders', 'http.request.headers'];

/** One spelling for `X-Real-IP`, nginx's `http_x_real_ip`, Traefik's `request_X-Real-Ip` and W3C's `cs(X-Real-IP)`. */
export const headerId = (name: string): string =>
  name
    .toLowerCase()
    .replace(/^(?:http_|request_|cs\()|\)$/g, '')
    .replace(/[-_]/g, '');

export function findHeader(record: LogRecord, name: string): Found<string> | undefined {
  const named = findString(record, [name]);
  if (named) return named;
  const id = headerId(name);
  for (const holder of [...HEADER_HOLDERS, '']) {
    const headers = holder ? valueAt(record, holder) : record;
    if (!isRecord(headers)) continue;
    for (const key in headers) {
      const value = key.length >= id.length && headerId(key) === id ? stringOf(headers[key]) : undefined;
      if (value !== undefined) return { key: holder ? `${holder}.${key}` : key, value };
    }
  }
  return undefined;
}

/** Text with one character per byte, decoded. */
export const decoded = (narrow: string): string =>
  /[\x80-\xff]/.test(narrow) ? decodeNarrow(Buffer.from(narrow, 'latin1')) : narrow;

const ESCAPED_LETTERS: Record<string, string> = { n: '\n', r: '\r', t: '\t', b: '\b', v: '\v' };

export function unescaped(value: string, pattern: RegExp | undefined): string {
  if (!pattern || value.search(pattern) < 0) return value;
  const replacement = (_: string, hex: string | undefined, letter: string): string =>
    hex ? String.fromCharCode(Number.parseInt(hex, 16)) : (ESCAPED_LETTERS[letter] ?? letter);
  return decoded(Buffer.from(value).toString('latin1').replace(pattern, replacement));
}

export function splitRequestLine(line: string): [method: string, target: string] {
  const [, method = '', target = ''] = /^([A-Z][A-Z_-]*) (.*)$/s.exec(line) ?? [];
  return [method, target.replace(/ HTTP\/[\d.]+$/, '')];
}
