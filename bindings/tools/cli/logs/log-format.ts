// Turns an nginx `log_format` into a text format.
import { UsageError } from '../usage.js';
import { BACKSLASH_ESCAPE, type FieldKeys, type TextFormat } from './formats.js';

/** Variables whose values have spaces, or the character that may follow them. Other servers vary nginx's forms a little. */
const SHAPES: Record<string, string> = {
  time_local: '\\d\\d/\\w{3}/[\\d:]+(?:\\.\\d+)?(?: [-+]\\d{4})?',
  time_iso8601: '\\d{4}-[-\\d]+[T ][\\d:]{8}(?:[.,]\\d+)?(?:Z|[-+]\\d\\d:?\\d\\d)?',
  msec: '\\d+(?:\\.\\d+)?',
  status: '\\d{3}|-1?|0',
};
const ADDRESS = /^(?:realip_)?remote_addr$/;
const QUOTED_PART = /'((?:[^'\\]|\\.)*)'|"((?:[^"\\]|\\.)*)"/gs;

const literal = (string: string): string => string.replace(/[\\^$.*+?()[\]{}|/-]/g, '\\$&');

/** Takes the format's string, or the whole directive as it stands in the configuration. */
function templateOf(given: string): string {
  const [, quoted] = /^\s*(?:log_format\s+\S+\s+(?:escape=\w+\s+)?|(?='))(.*)$/s.exec(given) ?? [];
  const parts = [...(quoted?.matchAll(QUOTED_PART) ?? [])].map(([, single, double]) => single ?? double);
  return (parts.length > 0 ? parts.join('') : given).replace(/\\(["'t])/g, (_, char) => (char === 't' ? '\t' : char));
}

/** A value runs up to the character that follows it in the format. */
function shapeOf(name: string, next: string, isLast: boolean): string {
  if (Object.hasOwn(SHAPES, name)) return SHAPES[name] as string;
  if (ADDRESS.test(name)) return `[^\\s"${next === ':' ? '' : literal(next)}]+`;
  if (next === '"') return '(?:[^"\\\\]|\\\\.)*';
  if (next === '') return isLast ? '.*' : name.endsWith('uri') ? '[^\\s"?]*' : '[^\\s"/]*';
  if (next !== ' ') return `[^${literal(next)}]*`;
  // Lists of addresses, times and statuses have a space after each comma.
  return name === 'request' ? '\\S+(?: \\S+ HTTP/\\S+)?' : '(?:\\S*, )*\\S*';
}

export function compileLogFormat(given: string, keys: FieldKeys): TextFormat {
  const pieces = templateOf(given)
    .trim()
    .split(/\$(\w+|\{\w+\})/);
  const names = new Set<string>();
  const source = pieces.map((piece, at) => {
    if (at % 2 === 0) return literal(piece);
    const name = piece.replace(/[{}]/g, '');
    const shape = shapeOf(name, pieces[at + 1]?.[0] ?? '', at === pieces.length - 2);
    return names.has(name) || /^\d/.test(name) ? `(?:${shape})` : `(?<${names.add(name) && name}>${shape})`;
  });
  const has = (list: readonly string[] = []): boolean => list.some((key) => names.has(key));
  if (names.size === 0)
    throw new UsageError('--log-format has no variables. Put it in single quotes, so that the shell leaves them alone');
  if (!has(keys.client) && !has(keys.forwarded))
    throw new UsageError(
      '--log-format has no $remote_addr. Name the variable that holds the client with --client-field',
    );
  return {
    name: 'the given --log-format',
    pattern: new RegExp(`(?<!\\S)${source.join('')}`),
    escape: BACKSLASH_ESCAPE,
    keys,
  };
}
