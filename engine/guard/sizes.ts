// Limits on the size of a request's parts.
import { type Check, Fields, integer, listOf, reject } from '../options/checks.js';
import { PathMatcher, type PatternList } from '../paths/matcher.js';
import { type Pattern, pathPattern } from '../paths/patterns.js';

interface BodyLimit {
  readonly paths: Pattern[] | undefined;
  readonly contentTypes: string[] | undefined;
  readonly maxBytes: number;
}

/** Node drops headers beyond its own count without a word, so a limit has to stay below that. */
export const MOST_HEADERS = 900;
const LINE_OVERHEAD = '  HTTP/1.1'.length;

const byteCount: Check<number> = (value, name) => integer(0, Number.MAX_SAFE_INTEGER)(value, name);

const mediaType: Check<string> = (value, name) =>
  typeof value === 'string' && /^[\w.+-]+\/([\w.+-]+|\*)$/.test(value)
    ? value.toLowerCase()
    : reject(name, value, "use a media type such as 'application/json' or 'image/*'");

const bodyLimit: Check<BodyLimit> = (value, name) => {
  const fields = new Fields(value, name, ['paths', 'contentTypes', 'maxBytes']);
  return {
    paths: fields.optional('paths', listOf(pathPattern, false)),
    contentTypes: fields.optional('contentTypes', listOf(mediaType, false)),
    maxBytes: fields.required('maxBytes', byteCount),
  };
};

export class Sizes {
  private readonly maxLine: number;
  private readonly maxHeaders: number;
  private readonly maxHeaderBytes: number;
  private readonly maxBodyBytes: number;
  private readonly bodyLimits: (BodyLimit & { list: PatternList | undefined })[];
  private readonly matcher: PathMatcher;

  constructor(fields: Fields) {
    this.maxLine = fields.optional('maxRequestLine', byteCount) ?? Infinity;
    this.maxHeaders = fields.optional('maxHeaderFields', integer(1, MOST_HEADERS)) ?? Infinity;
    this.maxHeaderBytes = fields.optional('maxHeaderFieldBytes', byteCount) ?? Infinity;
    this.maxBodyBytes = fields.optional('maxBodyBytes', byteCount) ?? Infinity;
    const limits = fields.optional('bodyLimits', listOf(bodyLimit)) ?? [];
    this.matcher = new PathMatcher(limits.map(({ paths }) => paths));
    this.bodyLimits = limits.map((limit) => ({ ...limit, list: this.matcher.list(limit.paths) }));
  }

  /** The status that a request's head earns, or 0. `headers` alternates names and values, one character per byte. */
  checkHead(method: string, target: string, headers: readonly string[], isHttp2: boolean): number {
    if (method.length + target.length + LINE_OVERHEAD > this.maxLine) return 414;
    let count = 0;
    let cookieBytes = 0;
    for (let at = 0; at < headers.length; at += 2) {
      const name = headers[at] as string;
      // HTTP/2 carries the request line in headers of its own.
      if (name[0] === ':') continue;
      const valueBytes = 2 + (headers[at + 1] as string).length;
      // HTTP/2 sends the cookie header in pieces, which are one header joined by '; ' (RFC 9113, section 8.2.3).
      const isCookiePiece = isHttp2 && name === 'cookie';
      if (!isCookiePiece || cookieBytes === 0) count++;
      if (isCookiePiece) cookieBytes += valueBytes;
      const bytes = name.length + (isCookiePiece ? cookieBytes : valueBytes);
      if (count > this.maxHeaders || bytes > this.maxHeaderBytes) return 431;
    }
    return 0;
  }

  /** The strictest limit over the path's readings, so that no spelling earns a larger body. */
  bodyLimitFor(target: string, contentType = ''): number {
    if (this.bodyLimits.length === 0) return this.maxBodyBytes;
    this.matcher.match(target);
    const type = (contentType.split(';', 1)[0] as string).trim().toLowerCase();
    const family = `${type.split('/', 1)[0]}/*`;
    const ofType = this.bodyLimits.filter(
      ({ contentTypes }) => !contentTypes || contentTypes.includes(type) || contentTypes.includes(family),
    );
    const limitAs = (reading: number): number =>
      ofType.find(({ list }) => !list || list.readings & reading)?.maxBytes ?? this.maxBodyBytes;
    let limit = Infinity;
    // Each round takes the lowest bit that is left.
    for (let left = this.matcher.readings; left !== 0; left &= left - 1) limit = Math.min(limit, limitAs(left & -left));
    return this.matcher.readings === 0 ? limitAs(0) : limit;
  }
}
