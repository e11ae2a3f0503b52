import { MAX_COUNT } from '../decide/decision.js';
import {
  amount,
  type Check,
  errorStatus,
  Fields,
  integer,
  label,
  listOf,
  oneOf,
  reject,
  text,
} from '../options/checks.js';
import type { CountBy, LimiterOptions, PathPattern, RuleOptions } from '../options/types.js';
import { pathPattern } from '../paths/patterns.js';
import { HANDLER_HOLD_MS, numeric } from './parameters.js';
import { FUNCTION_NAME, type PathCheck, readPathChecks } from './readers/obj-conf.js';
import { atLine, isText } from './readers/source.js';

/** The parameters of one `check-request-limits` directive of Sun Java System Web Server 7. */
export interface SunRequestLimitsParameters {
  /** The average rate above which the next interval is blocked. 0 means unset. */
  'max-rps'?: number | string;
  /** How many requests may be in flight at once. 0 means unset. */
  'max-connections'?: number | string;
  /** The interval over which the rate is averaged, in seconds. Default 30. */
  interval?: number | string;
  /** Whether a block ends when the rate falls to `max-rps`, or only when requests stop. Default `'threshold'`. */
  continue?: 'threshold' | 'silence';
  /** The status of a refusal. Default 503. */
  error?: number | string;
  /**
   * What to count by: a string with `$ip`, `$uri` or both, or with `$auth_user`. Without it all requests share one
   * count.
   */
  monitor?: string;
  /** A parameter of `init-request-limits`. It is accepted but unused, because memory is fixed. */
  timeout?: number | string;
  /** `'check-request-limits'`, if given. */
  fn?: string;
  /** Accepted and unused: it names a group in the original's performance report. */
  bucket?: string;
  /** Added by Slotgate. It stands for the `<If>` or `<Object>` around the directive. */
  paths?: readonly PathPattern[];
  /** Added by Slotgate. It is the rule's name. */
  name?: string;
}

const KEYS = [
  'max-rps',
  'max-connections',
  'interval',
  'continue',
  'error',
  'monitor',
  'timeout',
  'fn',
  'bucket',
  'paths',
  'name',
];
const BY_VARIABLES = new Map<string, CountBy>([
  ['', 'global'],
  ['ip', 'address'],
  ['uri', 'path'],
  ['ip uri', 'address+path'],
  ['auth_user', 'key'],
]);

/** Fixed text only keeps one directive's keys apart from another's, and here every rule has its own table. */
const monitor: Check<CountBy> = (value, name) => {
  const variables = [
    ...text(value, name)
      .replaceAll('$$', '')
      .matchAll(/\$\{?(\w*)/g),
  ].map(([, variable]) => variable || '?');
  const by = BY_VARIABLES.get([...new Set(variables)].sort().join(' '));
  return (
    by ??
    reject(
      name,
      value,
      "use $ip, $uri or both; for anything else use $auth_user and pass the value as the request's key",
    )
  );
};

const directive: Check<RuleOptions[]> = (value, name) => {
  const fields = new Fields(value, name, KEYS);
  if (!FUNCTION_NAME.test(fields.optional('fn', text) ?? 'check-request-limits'))
    fields.reject('fn', "use 'check-request-limits'");
  const rate = fields.optional('max-rps', numeric(amount)) ?? 0;
  const concurrency = fields.optional('max-connections', numeric(integer(0, MAX_COUNT - 1))) ?? 0;
  const interval = fields.optional('interval', numeric(integer(1, 315_360_000))) ?? 30;
  const resume = fields.optional('continue', oneOf(['threshold', 'silence'])) ?? 'threshold';
  const limit = Math.floor(Number((rate * interval).toFixed(6)));
  if (rate > 0 && (limit < 1 || limit >= MAX_COUNT))
    fields.reject('max-rps', `multiplied by the interval, it must be between 1 and ${MAX_COUNT - 1}`);
  fields.optional('timeout', numeric(amount));
  const rule: RuleOptions = {
    ...(fields.has('name') && { name: fields.required('name', label) }),
    ...(fields.optional('paths', listOf(pathPattern, false)) && { paths: (value as { paths: PathPattern[] }).paths }),
    by: fields.optional('monitor', monitor) ?? 'global',
    status: fields.optional('error', numeric(errorStatus)) ?? 503,
    ...(rate > 0 && { algorithm: 'average', limit, window: interval * 1000, resume }),
    ...(concurrency > 0 && { concurrency, hold: HANDLER_HOLD_MS }),
  };
  return rate > 0 || concurrency > 0 ? [rule] : [];
};

/** Directives that differ only in their paths track requests in the same bucket, so they become one rule. */
function rulesOf(checks: PathCheck[]): RuleOptions[] {
  const rules = new Map<unknown, RuleOptions>();
  for (const { line, parameters, scope } of checks) {
    for (const rule of atLine(line, () => directive(parameters, ''))) {
      const bucket = scope.paths && !scope.except ? JSON.stringify([parameters.monitor, rule, scope.methods]) : line;
      const earlier = rules.get(bucket)?.paths;
      rules.set(bucket, { ...rule, ...scope, ...(earlier && { paths: [...earlier, ...(scope.paths ?? [])] }) });
    }
  }
  return [...rules.values()];
}

/**
 * Options that behave like `check-request-limits`. Takes the parameters of one or several directives, or an obj.conf.
 */
export function sunRequestLimits(
  parameters: SunRequestLimitsParameters | readonly SunRequestLimitsParameters[] | string = {},
): LimiterOptions {
  let rules: RuleOptions[];
  if (isText(parameters)) rules = rulesOf(readPathChecks(parameters));
  else rules = Array.isArray(parameters) ? listOf(directive)(parameters, 'rules').flat() : directive(parameters, '');
  return { rules, order: 'listed', ipv6Prefix: 128, http: { headers: false } };
}
