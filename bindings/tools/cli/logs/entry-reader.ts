// Tells the format of each line of one log, behind whatever wraps it.
import { splitHead } from './clients.js';
import { type Entry, entryOf } from './entry.js';
import { FastifyRequests } from './fastify.js';
import {
  FASTIFY,
  type FieldKeys,
  type Format,
  RECORD_FORMATS,
  type RecordFormat,
  TEXT_FORMATS,
  type TextFormat,
  USUAL_KEYS,
  W3C,
} from './formats.js';
import { LONGEST_LINE } from './lines.js';
import { compileLogFormat } from './log-format.js';
import { findString, hasStatus, isRecord, type LogRecord, valueAt } from './records.js';
import { W3cTable } from './w3c.js';
import { LineJoiner, nestedIn, SYSLOG_HEADER, type Wrapper, withoutColors } from './wrappers.js';

/** What the user says of a log that is in no known format. */
export interface Layout {
  readonly logFormat?: string | undefined;
  readonly keys?: FieldKeys;
}

/** Why a line is no request, to follow "Line 3 is". Undefined for a line that was understood. */
export type Problem = string | undefined;

const UNKNOWN_TEXT = 'not in common or combined log format';
const UNKNOWN_JSON = "no JSON with a client's address, a time and a status";
const DEEPEST_NESTING = 4;

export const isUnknownFormat = (problem: string): boolean => problem === UNKNOWN_TEXT || problem === UNKNOWN_JSON;

function parseJson(json: string): unknown {
  try {
    return JSON.parse(json);
  } catch {
    return undefined;
  }
}

const fits = (record: LogRecord, { needs, needsStatus, keys: { status } }: RecordFormat): boolean =>
  (!needsStatus || hasStatus(record, status)) &&
  needs.every((keys) => keys.some((key) => valueAt(record, key) !== undefined));

/** The earliest first. */
function matchesIn(line: string, formats: readonly TextFormat[]): { format: TextFormat; found: RegExpExecArray }[] {
  const matches = [];
  for (const format of formats) {
    const found = format.pattern.exec(line);
    if (found) matches.push({ format, found });
  }
  return matches.sort((a, b) => a.found.index - b.found.index);
}

const withPrefix = (wrappers: readonly Wrapper[], prefix: string): readonly Wrapper[] =>
  prefix.trim() ? [...wrappers, prefix] : wrappers;

/** The format is told line by line, so a file may mix several. */
export class EntryReader {
  private readonly emit: (entry: Entry) => void;
  private readonly keys: FieldKeys;
  private readonly textFormats: readonly TextFormat[];
  private readonly recordFormats: readonly RecordFormat[];
  private readonly givenFormatIsJson: boolean;
  private readonly joiner = new LineJoiner();
  private readonly table = new W3cTable();
  private readonly fastify: FastifyRequests;
  /** The latest line's format and those listed before it. The next line most likely needs no other. */
  private likely: readonly TextFormat[] = [];
  private hasLineNumbers = false;

  constructor({ logFormat, keys = {} }: Layout, emit: (entry: Entry) => void) {
    this.emit = emit;
    this.keys = keys;
    this.fastify = new FastifyRequests(emit);
    const usual = { ...USUAL_KEYS, ...keys };
    this.textFormats = logFormat === undefined ? TEXT_FORMATS : [compileLogFormat(logFormat, usual)];
    this.givenFormatIsJson = /(?<!\$)\{/.test(logFormat ?? '');
    const named = Object.values(keys);
    const needs = [usual.client, ...named];
    this.recordFormats = [...RECORD_FORMATS, ...(named.length > 0 ? [{ name: 'JSON', needs, keys: usual }] : [])];
  }

  read(line: string): Problem {
    const whole = this.joiner.join(line.replace(/^\ufeff/, ''));
    if (whole === undefined) return undefined;
    if (whole.length > LONGEST_LINE) return `longer than ${LONGEST_LINE} bytes`;
    // An array of JSON objects has its brackets on lines of their own.
    return /^\s*(?:\[\]?|\])?\s*$/.test(whole) ? undefined : this.readLine(whole, []);
  }

  /** Call it at the log's end. */
  finish(): Problem {
    this.fastify.flush();
    return this.joiner.isWaiting ? 'cut short' : undefined;
  }

  private readLine(colored: string, outer: readonly Wrapper[]): Problem {
    const plain = withoutColors(colored);
    const header = SYSLOG_HEADER.exec(plain)?.[0] ?? '';
    const [line, wrappers] = [plain.slice(header.length), withPrefix(outer, header)];
    const start = /[}\]],?$/.test(line.slice(-2)) ? line.search(/\[?\{\s*"/) : -1;
    // JSON after a quoted request line is a field of that line.
    const json =
      start < 0 || line.lastIndexOf('] "', start) >= 0 ? undefined : parseJson(line.slice(start).replace(/,$/, ''));
    if (json === undefined) return this.readText(line, wrappers);
    if (this.givenFormatIsJson && !this.readText(line, wrappers)) return undefined;
    const inner = withPrefix(wrappers, line.slice(0, start));
    const problems = [json].flat().map((item) => (isRecord(item) ? this.readRecord(item, inner) : UNKNOWN_JSON));
    return problems.find(Boolean);
  }

  private readText(line: string, wrappers: readonly Wrapper[]): Problem {
    const { table } = this;
    const [best] = matchesIn(line, this.likely);
    if (best && best.format === this.likely.at(-1) && !this.readMatch(best.format, best.found, wrappers))
      return undefined;
    if (table.readDirective(line)) {
      this.likely = [];
      return undefined;
    }
    const row = table.recordOf(line);
    const rowProblem = row && this.readAs(W3C, row, wrappers, this.keys);
    if (row && !rowProblem) return undefined;
    let problem = rowProblem;
    for (const { format, found } of matchesIn(line, this.textFormats)) {
      const next = this.readMatch(format, found, wrappers);
      if (!next) {
        this.likely = this.textFormats.slice(0, this.textFormats.indexOf(format) + 1);
        return undefined;
      }
      problem ??= next;
    }
    if (line.includes('\0')) return 'binary data, not text';
    if (this.textFormats !== TEXT_FORMATS) return problem ?? 'not in the given --log-format';
    return problem ?? (line.includes('{"') ? UNKNOWN_JSON : UNKNOWN_TEXT);
  }

  private readMatch(format: TextFormat, match: RegExpExecArray, wrappers: readonly Wrapper[]): Problem {
    const record: LogRecord = match.groups ?? {};
    const before = match.input.slice(0, match.index);
    if (!format.clientPrecedes) return this.readAs(format, record, withPrefix(wrappers, before));
    const head = splitHead(before);
    if (!head) return UNKNOWN_TEXT;
    let { prefix, client } = head;
    // After `grep -n`, a line's number passes for the start of an IPv6 address. The other lines show that it is there.
    if (!client.includes(':')) this.hasLineNumbers = /(?:^|:)\d+:$/.test(prefix);
    else if (this.hasLineNumbers && !/(?:^|:)\d+:$/.test(prefix)) {
      const [number = ''] = /^\d+:/.exec(client) ?? [];
      [prefix, client] = [prefix + number, client.slice(number.length)];
    }
    // A server that does not know the client writes a dash, and the request still counts.
    record.remote_addr = client === '-' ? 'unknown' : client;
    return this.readAs(format, record, withPrefix(wrappers, prefix));
  }

  private readRecord(record: LogRecord, wrappers: readonly Wrapper[]): Problem {
    // Caddy writes a failed request twice: once as an error, and once as an access.
    if (typeof record.logger === 'string' && record.logger.startsWith('http.log.error')) return "Caddy's error message";
    if (this.fastify.continues(record)) return undefined;
    const isFastify = FastifyRequests.starts(record);
    const format = isFastify ? FASTIFY : this.recordFormats.find((candidate) => fits(record, candidate));
    // A wrapper may have an address and a status of its own, so it counts only if it holds no request.
    const isCertain = format && (format.name !== 'JSON' || hasTarget(record, { ...format.keys, ...this.keys }));
    let problem: Problem;
    if (!isCertain && wrappers.length < DEEPEST_NESTING) {
      for (const { key, value } of nestedIn(record)) {
        const inner = [...wrappers, { record, key }];
        const next = typeof value === 'string' ? this.readLine(value, inner) : this.readRecord(value, inner);
        if (!next) return undefined;
        if (!isUnknownFormat(next)) problem ??= next;
      }
    }
    return format ? this.readAs(format, record, wrappers, this.keys) : (problem ?? UNKNOWN_JSON);
  }

  private readAs(format: Format, record: LogRecord, wrappers: readonly Wrapper[], named?: FieldKeys): Problem {
    const entry = entryOf(format, record, wrappers, named);
    if (typeof entry === 'string') return entry;
    if (format === FASTIFY) this.fastify.start(entry);
    else this.emit(entry);
    return undefined;
  }
}

const hasTarget = (record: LogRecord, { target, request, path }: FieldKeys): boolean =>
  [path, request, target].some((keys) => findString(record, keys));
