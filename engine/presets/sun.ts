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
import { numeric } from './parameters.js';

/** The parameters of one `check-request-limits` directive of Sun Java System Web Server 7. */
export interface SunRequestLimitsParameters {
  /** The average rate above which the next interval is blocked. 0 means unset. */
  'max-rps'?: number | string;
  /** Requests in flight. 0 means unset. */
  'max-connections'?: number | string;
  /** In seconds. Default 30. */
  interval?: number | string;
  /** Default `'threshold'`. */
  continue?: 'threshold' | 'silence';
  /** Default 503. */
  error?: number | string;
  /** Fixed text with `$ip`, `$uri` or both, or with `$auth_user`. Without it all requests share one count. */
  monitor?: string;
  /** Of `init-request-limits`. Accepted and unused: memory is fixed. */
  timeout?: number | string;
  /** Not the original's: stands for the `<If>` or `<Object>` around the directive. */
  paths?: readonly PathPattern[];
  /** Not the original's: the rule's name. */
  name?: string;
}

const KEYS = ['max-rps', 'max-connections', 'interval', 'continue', 'error', 'monitor', 'timeout', 'paths', 'name'];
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
      "use $ip, $uri or both; for anything else use $auth_user and pass the text as the request's key",
    )
  );
};

const directive: Check<RuleOptions[]> = (value, name) => {
  const fields = new Fields(value, name, KEYS);
  const rate = fields.optional('max-rps', numeric(amount)) ?? 0;
  const concurrency = fields.optional('max-connections', numeric(integer(0, MAX_COUNT - 1))) ?? 0;
  const interval = fields.optional('interval', numeric(integer(1, 315_360_000))) ?? 30;
  const resume = fields.optional('continue', oneOf(['threshold', 'silence'])) ?? 'threshold';
  const limit = Math.floor(Number((rate * interval).toFixed(6)));
  if (rate > 0 && (limit < 1 || limit >= MAX_COUNT))
    fields.reject('max-rps', `times the interval it must lie between 1 and ${MAX_COUNT - 1}`);
  fields.optional('timeout', numeric(amount));
  const rule: RuleOptions = {
    ...(fields.has('name') && { name: fields.required('name', label) }),
    ...(fields.optional('paths', listOf(pathPattern, false)) && { paths: (value as { paths: PathPattern[] }).paths }),
    by: fields.optional('monitor', monitor) ?? 'global',
    status: fields.optional('error', numeric(errorStatus)) ?? 503,
    ...(rate > 0 && { algorithm: 'average', limit, window: interval * 1000, resume }),
    ...(concurrency > 0 && { concurrency }),
  };
  return rate > 0 || concurrency > 0 ? [rule] : [];
};

/** Options that behave like one or several `check-request-limits` directives. */
export function sunRequestLimits(
  parameters: SunRequestLimitsParameters | readonly SunRequestLimitsParameters[] = {},
): LimiterOptions {
  const rules = Array.isArray(parameters) ? listOf(directive)(parameters, 'rules').flat() : directive(parameters, '');
  return { rules, ipv6Prefix: 128, http: { headers: false } };
}
