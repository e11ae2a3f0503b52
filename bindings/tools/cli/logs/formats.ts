// One line of an access log as a request. The format is told line by line, so a file may mix them.
import { decodeNarrow } from '../../../files/text.js';
import { anyTime, commonTime } from './timestamps.js';

export interface LoggedRequest {
  time: number;
  client: string;
  /** Empty, like `target`, where the client sent no HTTP. */
  method: string;
  target: string;
  status: number;
}

/** Where to look for the client behind proxies, and how to pick it from what is there. */
export interface Forwarding {
  /** A JSON key or a header's name. */
  readonly field: string;
  clientOf(peer: string, forwarded: string | undefined): string;
}

/** Nearly every line: one address, no user, and nothing escaped or outside ASCII in the request. */
const USUAL = /^([\w.:-]+) - - \[([^\]]{26})\] "([A-Z]+) ([!#-[\]-~]+) HTTP\/[\d.]+" (\d{3}) /;
/** Servers escape quotes in a user's name, so the first `] "` is the true one. */
const AFTER_TIME = /\] "((?:[^"\\]|\\.)*)" (\d{3})(?:\s|$)/y;
/** A byte order mark, also from a joined file, and what Docker Compose puts before each line. */
const LEAD_IN = /^(?:\xef\xbb\xbf)?\s*(?:[\w.-]+ +\| )?/;
const VIRTUAL_HOST = /^[^:]+:\d+$/;
const ESCAPES: Record<string, string> = { n: '\n', r: '\r', t: '\t', b: '\b', v: '\v' };

const decoded = (narrow: string): string =>
  /[\x80-\xff]/.test(narrow) ? decodeNarrow(Buffer.from(narrow, 'latin1')) : narrow;

function unescaped(field: string): string {
  return field.replace(/\\(?:x([\da-f]{2})|(.))/gi, (_, hex?: string, letter = '') =>
    hex ? String.fromCharCode(Number.parseInt(hex, 16)) : (ESCAPES[letter] ?? letter),
  );
}

function splitRequestLine(line: string): [method: string, target: string] {
  const [, method = '', target = ''] = /^([A-Z][A-Z_-]*) (.*)$/s.exec(line) ?? [];
  return [method, target.replace(/ HTTP\/[\d.]+$/, '')];
}

/** Skips a virtual host, and of a logged list of addresses takes the last. */
function clientAmong(words: readonly string[]): string | undefined {
  const first = words.length > 3 && VIRTUAL_HOST.test(words[0] as string) && words[1] !== '-' ? 1 : 0;
  return words.slice(first).find((word) => !word.endsWith(','));
}

/** The third quoted field after the status, as in nginx's `main` format. */
function forwardedField(rest: string): string | undefined {
  const field = rest.match(/"(?:[^"\\]|\\.)*"/g)?.[2];
  return field && field !== '"-"' ? unescaped(field.slice(1, -1)) : undefined;
}

function readCommon(line: string, forwarding: Forwarding | undefined): LoggedRequest | undefined {
  const timeEnd = line.indexOf('] "');
  const timeStart = line.lastIndexOf(' [', timeEnd);
  AFTER_TIME.lastIndex = timeEnd;
  const [whole, request, status] = (timeStart > 0 && AFTER_TIME.exec(line)) || [];
  const peer = whole && clientAmong(line.slice(0, timeStart).split(' '));
  if (!peer) return undefined;
  const [method, target] = splitRequestLine(decoded(unescaped(request as string)));
  const client = forwarding
    ? forwarding.clientOf(peer, forwardedField(line.slice(timeEnd + whole.length)))
    : decoded(peer);
  return { time: anyTime(line.slice(timeStart + 2, timeEnd)), client, method, target, status: Number(status) };
}

type Json = Record<string, unknown>;

function firstText(object: Json, ...keys: string[]): string | undefined {
  for (const key of keys) {
    const value = object[key];
    if (typeof value === 'string' && value !== '' && value !== '-') return value;
  }
  return undefined;
}

/** Under the field's own name, as nginx's variable for that header, or among Caddy's headers. */
function forwardedValue(entry: Json, request: Json, field: string): string | undefined {
  const variable = field.toLowerCase().replaceAll('-', '_');
  const header = Object.entries(request.headers ?? {}).find(
    ([name]) => name.toLowerCase() === field.toLowerCase(),
  )?.[1];
  return (
    firstText(entry, field, variable, `http_${variable}`) ?? (Array.isArray(header) ? header.join(',') : undefined)
  );
}

function readJson(line: string, forwarding: Forwarding | undefined): LoggedRequest | undefined {
  let entry: Json;
  try {
    entry = JSON.parse(decoded(line));
  } catch {
    return undefined;
  }
  // Caddy writes a failed request twice: once as an error, and once as an access.
  if (firstText(entry, 'logger')?.startsWith('http.log.error')) return undefined;
  const request = typeof entry.request === 'object' && entry.request ? (entry.request as Json) : entry;
  const peer = firstText(request, ...(forwarding ? [] : ['client_ip']), 'remote_ip', 'remote_addr', 'client_ip', 'ip');
  const status = typeof entry.status === 'string' ? Number(entry.status || Number.NaN) : entry.status;
  if (!peer || typeof status !== 'number' || !(status >= 0 && status < 1000)) return undefined;
  const [method, target] = splitRequestLine(firstText(entry, 'request') ?? '');
  return {
    time: anyTime(
      entry.ts ??
        entry.msec ??
        entry.time_iso8601 ??
        entry.time_local ??
        entry.time ??
        entry.timestamp ??
        entry['@timestamp'],
    ),
    client: forwarding ? forwarding.clientOf(peer, forwardedValue(entry, request, forwarding.field)) : peer,
    method: firstText(request, 'method', 'request_method') ?? method,
    target: firstText(request, 'request_uri') ?? (target || (firstText(request, 'uri', 'path', 'url') ?? '')),
    status,
  };
}

/** `line` has one character per byte. Undefined if it is no request. */
export function readRequest(line: string, forwarding?: Forwarding): LoggedRequest | undefined {
  const usual = forwarding ? null : USUAL.exec(line);
  let request: LoggedRequest | undefined;
  if (usual) {
    request = {
      time: commonTime(usual[2] as string),
      client: usual[1] as string,
      method: usual[3] as string,
      target: usual[4] as string,
      status: Number(usual[5]),
    };
  }
  if (!request || Number.isNaN(request.time)) {
    const bare = line.replace(LEAD_IN, '');
    request = bare[0] === '{' ? readJson(bare, forwarding) : readCommon(bare, forwarding);
  }
  return request && !Number.isNaN(request.time) ? request : undefined;
}

export const isBlank = (line: string): boolean => line.replace(LEAD_IN, '').trim() === '';
