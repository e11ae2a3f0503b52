import { MAX_COUNT } from '../decide/decision.js';
import { errorStatus, Fields, integer, label, oneOf, text } from '../options/checks.js';
import { roundedWindow } from '../options/round-window.js';
import type { LimiterOptions } from '../options/types.js';
import { chainFilters } from './chain.js';
import { numeric, switchValue } from './parameters.js';
import { isText } from './readers/source.js';
import { readFilters } from './readers/web-xml.js';

/** The parameters of Tomcat's RateLimitFilter. */
export interface TomcatRateLimitParameters {
  /** How many requests a client may make per bucket. Default 300. */
  bucketRequests?: number | string;
  /** The length of a bucket, in seconds. Default 60. */
  bucketDuration?: number | string;
  /** `false` counts requests but refuses none. Default true. */
  enforce?: boolean | string;
  /** The status of a refusal. Default 429. */
  statusCode?: number | string;
  /** The body of a refusal. Default `'Too many requests'`. */
  statusMessage?: string;
  /** Whether to send the `RateLimit` headers. Default false. */
  exposeHeaders?: boolean | string;
  /** The rule's name in those headers. Default `'fast'` or `'exact'`. */
  policyName?: string;
  /** `org.apache.catalina.util.FastRateLimiter` (the default) or `…ExactRateLimiter`. The package may be left out. */
  rateLimitClassName?: string;
}

const KEYS = [
  'bucketRequests',
  'bucketDuration',
  'enforce',
  'statusCode',
  'statusMessage',
  'exposeHeaders',
  'policyName',
  'rateLimitClassName',
];

function filterOptions(parameters: object): LimiterOptions {
  const fields = new Fields(parameters, '', KEYS);
  const limit = fields.optional('bucketRequests', numeric(integer(1, MAX_COUNT - 1))) ?? 300;
  const window = (fields.optional('bucketDuration', numeric(integer(1, 268_435_456))) ?? 60) * 1000;
  const className = fields.optional('rateLimitClassName', (value, name) =>
    oneOf(['FastRateLimiter', 'ExactRateLimiter'])(text(value, name).replace('org.apache.catalina.util.', ''), name),
  );
  const exact = className === 'ExactRateLimiter';
  const rate = exact ? { limit, window } : roundedWindow(limit, window);
  if (rate.limit >= MAX_COUNT)
    fields.reject('bucketRequests', `lower it, because FastRateLimiter would scale it to more than ${MAX_COUNT - 1}`);
  return {
    name: fields.optional('policyName', label) ?? (exact ? 'exact' : 'fast'),
    ...rate,
    status: fields.optional('statusCode', numeric(errorStatus)) ?? 429,
    enforce: fields.optional('enforce', switchValue) ?? true,
    ipv6Prefix: 128,
    http: {
      headers: fields.optional('exposeHeaders', switchValue) ?? false,
      message: fields.optional('statusMessage', text) ?? 'Too many requests',
    },
  };
}

/**
 * Options that behave like Tomcat's RateLimitFilter. Takes its parameters, or a web.xml with one or more such filters.
 */
export function tomcatRateLimit(parameters: TomcatRateLimitParameters | string = {}): LimiterOptions {
  return isText(parameters)
    ? chainFilters(readFilters(parameters, 'RateLimitFilter'), filterOptions)
    : filterOptions(parameters);
}
