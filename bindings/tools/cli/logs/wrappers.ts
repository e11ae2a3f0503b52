// What collectors put around a log's lines: prefixes, colors, JSON, and breaks in long lines.
import { LONGEST_LINE } from './lines.js';
import { type Found, findTime, isRecord, type LogRecord, valueAt } from './records.js';
import { timeWithin } from './timestamps.js';

/** Only for the report: a prefix is passed over whether or not it is listed. */
const PREFIXES: readonly (readonly [name: string, pattern: RegExp])[] = [
  ["Kubernetes' CRI prefix", / std(?:out|err) [FP] /],
  ["kubectl's prefix", /^\[pod\//],
  ["Heroku's prefix", / (?:app|heroku)\[[\w.-]+\]:/],
  ['a syslog or journald prefix', /^(?:\d+ )?<\d+>|^[A-Z][a-z]{2} +\d+ [\d:.]+ |\[\d+\]: /],
  ["pm2's or Docker Compose's prefix", /\| /],
  ['a timestamp', /^\d{4}-\d\d-\d\d[T ]\S+\s*$/],
  ['a virtual host', /^[\w-]+(?:\.[\w-]+)+(?::\d+)? $/],
  ['a file name or line number', /^\S+:$/],
];

/** Where collectors and logging libraries keep the original line, as a string or as an object. */
const NESTING_KEYS = `log message msg MESSAGE textPayload jsonPayload line body Body _raw _source @message text meta
  metadata data event fields attributes`.split(/\s+/);
const WRAPPER_TIME_KEYS = ['time', 'timestamp', '@timestamp', 'ts', '__REALTIME_TIMESTAMP', 'date'];

/** One layer around a line: a prefix, or the JSON that holds it under `key`. */
export type Wrapper = string | { readonly record: LogRecord; readonly key: string };

export function nameOf(wrapper: Wrapper): string {
  if (typeof wrapper !== 'string') return `the JSON key "${wrapper.key}"`;
  return PREFIXES.find(([, pattern]) => pattern.test(wrapper))?.[0] ?? 'a prefix';
}

/** For formats without a time of their own. The innermost wrapper that has one gives it. */
export function timeOf(wrappers: readonly Wrapper[]): Found<number> | undefined {
  for (const wrapper of wrappers.toReversed()) {
    const found = typeof wrapper === 'string' ? timeWithin(wrapper) : findTime(wrapper.record, WRAPPER_TIME_KEYS);
    if (found) return found;
  }
  return undefined;
}

export function nestedIn(record: LogRecord): Found<string | LogRecord>[] {
  return NESTING_KEYS.flatMap((key) => {
    const given = valueAt(record, key);
    // journald writes a message with control characters, such as colors, as an array of bytes.
    const value = key === 'MESSAGE' && Array.isArray(given) ? Buffer.from(given).toString() : given;
    return typeof value === 'string' || isRecord(value) ? [{ key, value }] : [];
  });
}

/** rsyslog writes the escape character as `#033`. */
// biome-ignore lint/suspicious/noControlCharactersInRegex: that is how a color starts
const COLOR = /(?:\x1b|#033)\[[\d;]*[mK]/g;

/** `trim` also takes a byte order mark, which joined files have in their middle. */
export const withoutColors = (line: string): string => line.replace(COLOR, '').trim();

/** The header of RFC 5424, whose dashes and quotes would pass for a log's own. */
export const SYSLOG_HEADER: RegExp = /^(?:\d+ )?<\d+>1 \S+ \S+ \S+ \S+ \S+ (?:- |(?:\[\S+(?: \S+?="[^"]*")+\])+ )?/;

const CRI_PREFIX = /^\S+ (std(?:out|err)) ([FP]) /;
const DOCKER_LINE = /^\{"log":"(.*)","stream":"(std(?:out|err))"/s;
const DOCKER_PART_BYTES = 16_000;

/** Rejoins what was written over several lines: long lines from containers, and indented JSON. */
export class LineJoiner {
  /** By stream, because a container's two streams take turns in one file. */
  private readonly parts = new Map<string, string>();
  private object = '';
  private indent = 0;

  /** Whether lines have been taken that nothing has completed. */
  get isWaiting(): boolean {
    return this.object !== '' || this.parts.size > 0;
  }

  /** The whole line, or undefined while more is to come. */
  join(line: string): string | undefined {
    const indent = line.search(/\S/);
    if (this.object) {
      if (indent < 0) return undefined;
      const { object } = this;
      const isInside = indent > this.indent && object.length <= LONGEST_LINE;
      this.object = isInside ? object + line.trim() : '';
      if (isInside) return undefined;
      if (line[indent] === '}') return `${object}}`;
    }
    if (/^\s*\[?\s*\{\s*$/.test(line)) {
      [this.object, this.indent] = ['{', line.includes('[') ? indent : line.indexOf('{')];
      return undefined;
    }
    return line.startsWith('{"log"') ? this.joinDocker(line) : this.joinCri(line);
  }

  private joinCri(line: string): string | undefined {
    const [prefix, stream = '', tag] = CRI_PREFIX.exec(line) ?? [];
    if (!prefix || (tag === 'F' && !this.parts.has(stream))) return line;
    const whole = this.append(stream, line.slice(prefix.length).replace(/\r$/, ''), tag === 'P');
    return whole === undefined ? undefined : prefix + whole;
  }

  private joinDocker(line: string): string | undefined {
    if (line.length < DOCKER_PART_BYTES / 4 && this.parts.size === 0) return line;
    const [start, content = '', stream = ''] = DOCKER_LINE.exec(line) ?? [];
    if (!start) return line;
    const isPart = !content.endsWith('\\n') && Buffer.byteLength(content) >= DOCKER_PART_BYTES;
    const whole = this.append(stream, content, isPart);
    return whole === undefined ? undefined : `{"log":"${whole}","stream":"${stream}"${line.slice(start.length)}`;
  }

  private append(stream: string, part: string, isPart: boolean): string | undefined {
    const whole = ((this.parts.get(stream) ?? '') + part).slice(0, LONGEST_LINE + 1);
    if (isPart) this.parts.set(stream, whole);
    else this.parts.delete(stream);
    return isPart ? undefined : whole;
  }
}
