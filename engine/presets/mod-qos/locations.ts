// The directives that apply to some URLs: limits on requests in flight, and on the size of a body.
import type { BodyLimitOptions } from '../../guard/types.js';
import { show } from '../../options/checks.js';
import type { PathPattern, RuleOptions } from '../../options/types.js';
import { HANDLER_HOLD_MS } from '../parameters.js';
import type { Directive } from '../readers/apache.js';
import { checkWrittenOut, escapeRegExp } from '../readers/source.js';
import { checkArgumentCount, expression, fail, wholeNumber } from './arguments.js';
import { type Assignment, ignoresCase, sameName, testsAttribute } from './variables.js';

interface Location {
  readonly written: string;
  readonly pattern: RegExp;
  readonly isPrefix: boolean;
  /** 0 sets no limit. */
  readonly limit: number;
}

function readLocation(directive: Directive): Location {
  checkArgumentCount(directive, 2, 2);
  const [written = '', limit] = directive.args;
  const isPrefix = sameName(directive.name, 'QS_LocRequestLimit');
  if (!isPrefix && /\\\?|\[\?\]|(?<!\(\?<?)=/.test(written))
    fail(directive, `matches the query in ${show(written)}, which has no equivalent; match the path alone`);
  const pattern = expression(directive, isPrefix ? `^${escapeRegExp(written)}` : written, true);
  return { written, pattern, isPrefix, limit: wholeNumber(directive, limit, 0) };
}

/** One limit applies to a request: that of the lowest matching expression, else that of the longest prefix. */
export function concurrencyRules(directives: Directive[]): RuleOptions[] {
  const latest = new Map(directives.map(readLocation).map((location) => [location.pattern.source, location]));
  const rank = ({ isPrefix, written, limit }: Location): number => (isPrefix ? 2 ** 32 - written.length : limit);
  const locations = [...latest.values()].sort((one, other) => rank(one) - rank(other));
  return locations.flatMap(({ written, pattern, isPrefix, limit }, index) => {
    const earlier = locations
      .slice(0, index)
      .filter((other) => !(isPrefix && other.isPrefix) || other.written.startsWith(written));
    const rule: RuleOptions = {
      name: /^[ -~]{1,60}$/.test(written) ? written : 'location',
      paths: [pattern],
      ...(earlier.length > 0 && { except: earlier.map((other) => other.pattern) }),
      by: 'global',
      concurrency: limit,
      hold: HANDLER_HOLD_MS,
    };
    return limit > 0 ? [rule] : [];
  });
}

export function bodyBytes(directive: Directive, value: string | undefined): number {
  const bytes = wholeNumber(directive, value, 0, Number.MAX_SAFE_INTEGER);
  return bytes === 0 && sameName(directive.name, 'LimitRequestBody') ? Number.MAX_SAFE_INTEGER : bytes;
}

function pathOfSection(section: Directive): PathPattern {
  const [first = '', second = ''] = section.args.map((argument) => checkWrittenOut(argument, section.line));
  if (first === '~') return expression(section, second, false);
  if (sameName(section.name, 'LocationMatch')) return expression(section, first, false);
  if (!/^\/[^*?[#:]*$/.test(first))
    fail(section, `has ${show(first)}, which has no equivalent; use a plain path or <LocationMatch>`);
  return `${first.replace(/\/$/, '')}/*`;
}

/** A limit inside `<Location>` or `<LocationMatch>`. */
export function bodyLimitIn(section: Directive, directive: Directive): BodyLimitOptions {
  checkArgumentCount(directive, 1, 1);
  return { paths: [pathOfSection(section)], maxBytes: bodyBytes(directive, directive.args[0]) };
}

/** A limit that is set through the variable `QS_LimitRequestBody`. */
export function bodyLimitBy({ directive, value }: Assignment): BodyLimitOptions {
  const [, pattern = ''] = directive.args;
  const maxBytes = bodyBytes(directive, value);
  if (testsAttribute(directive, 'Request_URI'))
    return { paths: [expression(directive, pattern, ignoresCase(directive))], maxBytes };
  const literal = pattern.replace(/^\^|(\.\*)?\$?$/g, '').replace(/\\([./+-])/g, '$1');
  if (!testsAttribute(directive, 'Content-Type') || !/^[\w.+-]+\/[\w.+-]*$/.test(literal))
    fail(
      directive,
      'has no equivalent for QS_LimitRequestBody; set it by Request_URI, or by one Content-Type such as image/ or text/xml',
    );
  return { contentTypes: [literal.endsWith('/') ? `${literal}*` : literal], maxBytes };
}
