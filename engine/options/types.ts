import type { EventHook } from '../reports/events.js';

/**
 * A whole number of milliseconds, or a string such as `'500ms'`, `'15s'`, `'1m'`, `'2h'` or `'30d'`. `maxRunTime`,
 * `hold` and the queue's `delay` and `timeout` can be at most 24 days, the `window` of a `log` rule at most 49 days, a
 * fleet's `interval` and `timeout` at most 1 hour, and other durations at most 3,650 days.
 */
export type Duration = number | string;

/**
 * The same options, except that any number may also be a numeric string, such as `process.env.LIMIT`. Every function
 * that takes options accepts this form.
 */
export type WithNumericStrings<T> = T extends number
  ? number extends T
    ? T | string
    : T
  : T extends string | boolean | RegExp | ArrayBufferView | { href: string } | ((...args: never[]) => unknown)
    ? T
    : { [Key in keyof T]: WithNumericStrings<T[Key]> };

/** The JSON form of a RegExp. */
export interface RegExpData {
  regex: string;
  flags?: string;
}

/**
 * A string pattern or a RegExp. `'/login'` matches that path, `'/user/:id'` matches any one segment in place of `:id`,
 * `'/api/*'` matches `/api` and everything below it, and `'*.png'` matches paths with that ending.
 */
export type PathPattern = string | RegExp | RegExpData;

/** An address, a CIDR block, or a RegExp that is tested against the canonical form of the client's address. */
export type ClientPattern = string | RegExp | RegExpData;

/**
 * How a rule counts requests over time.
 *
 * - `'slots'`: fixed windows aligned to the epoch. Up to twice the limit can pass around a window's edge.
 * - `'first-hit'`: a fixed window that opens at the client's first request. It has the same edge effect.
 * - `'gcra'`: a token bucket that refills at `limit` per `window` and holds up to `burst` requests.
 * - `'log'`: a sliding window that remembers the time of each request.
 * - `'average'`: a client that sends more than `limit` in one interval is refused during the next one.
 */
export type Algorithm = 'slots' | 'log' | 'first-hit' | 'average' | 'gcra';

/** Which requests share one count. `'connection'` is the address and port, and `'global'` is all requests. */
export type CountBy = 'address' | 'address+path' | 'path' | 'connection' | 'key' | 'global';

/** Settings of the limiter that a rule may override. */
export interface ClientOptions {
  /** How many clients each rule remembers. Default 100,000. */
  maxClients?: number;
  /** How many leading bits of an IPv4 address identify a client. Default 32. */
  ipv4Prefix?: number;
  /** How many leading bits of an IPv6 address identify a client. Default 56. */
  ipv6Prefix?: number;
  /**
   * `false` makes a dry run, which counts and reports requests but refuses none. Set on the limiter, it covers every
   * rule, the allowlist, the denylist and the bans. Default true.
   */
  enforce?: boolean;
}

export interface CostOptions {
  paths: readonly PathPattern[];
  /** How many requests each one counts as. It is a whole number, and 0 makes the request free. */
  cost: number;
}

/** A rule has a rate (`limit` and `window`), a `concurrency`, or both. */
export interface RuleOptions extends ClientOptions {
  /**
   * Up to 64 printable ASCII characters. The default is `'default'` if there is only one rule, and otherwise `'rule1'`,
   * `'rule2'` and so on.
   */
  name?: string;
  /** The paths that the rule applies to. Default: all. */
  paths?: readonly PathPattern[];
  /** The paths that the rule does not apply to. */
  except?: readonly PathPattern[];
  /** The HTTP methods that the rule applies to. `GET` includes `HEAD`. Default: all. */
  methods?: readonly string[];
  /** Which requests share one count. Default `'address'`. */
  by?: CountBy;
  /** With `by: 'key'`, how to count a request that has no key. Default `'address'`. */
  withoutKey?: 'address' | 'connection';
  /**
   * Which requests the rule counts. `'reached'`, the default, counts those that no narrower rule has refused, its own
   * refusals included. `'admitted'` counts only those that pass, as `gcra` always does. `'all'` counts every match.
   */
  counts?: 'reached' | 'admitted' | 'all';
  /** Once the rule refuses a client or key, it goes on refusing it for this long. The count then starts from zero. */
  block?: Duration;
  /**
   * How many requests are allowed per window. 0 allows none. Under `'average'` it is a threshold instead: a client that
   * exceeds it in one interval is refused during the next.
   */
  limit?: number;
  /** The period that `limit` applies to. A bare number is milliseconds. */
  window?: Duration;
  /** How requests are counted over time. Default `'slots'`. */
  algorithm?: Algorithm;
  /** `slots` only: how many windows are remembered, the current one included. 1 (the default) to 1,024. */
  slots?: number;
  /** `slots` only: the share of the mean of the earlier windows that counts in this one. Default 0. */
  carry?: number;
  /** `slots` only: lengthens the window to a power of two milliseconds and scales the limit to match. */
  roundWindow?: boolean;
  /** `gcra` only: how many requests may come at once. Default: `limit`. */
  burst?: number;
  /**
   * `average` only: whether a refused client is allowed again after an interval with at most `limit` requests
   * (`'threshold'`) or only after one with none (`'silence'`). Default `'threshold'`.
   */
  resume?: 'threshold' | 'silence';
  /**
   * Makes requests for some paths count as more or less than one. The first match applies, and other requests cost 1.
   */
  costs?: readonly CostOptions[];
  /**
   * Which responses take their request off the count again: `'success'` (status below 400), `'failure'` (400 and above)
   * or an array of statuses. With `'manual'`, only a call of `refund` does.
   */
  refund?: 'success' | 'failure' | 'manual' | readonly number[];
  /** How many requests may be in flight at once. Each holds a permit until its response ends. 0 allows none. */
  concurrency?: number;
  /**
   * With `concurrency`: when the client hangs up, its permit stays taken until the handler finishes, for at most this
   * long. Without it the permit is freed at once, so a client that keeps hanging up can start any number of handlers.
   */
  hold?: Duration;
  /**
   * The rule applies only while the load is at least this. The load is the number given to `setLoad`, or else a guard's
   * open connections, or else the requests in flight.
   */
  busy?: number;
  /** Lets requests over the rate wait in the limiter's `queue` instead of being refused. */
  wait?: boolean;
  /** The status of a refusal, 400 to 599. Default 429, or 503 for concurrency and `busy`. */
  status?: number;
}

/**
 * What counts toward a ban: a status (`404`), a class of statuses (`'4xx'`), `'rule:<name>'`, `'block:<name>'`,
 * `'ban:<name>'`, or any name given to `report`.
 */
export type BanTrigger = number | string;

/** A ban tier. It counts offences, called strikes, for each client, and bans a client that collects too many. */
export interface BanOptions {
  /** The default is `'ban'` if there is only one tier, and otherwise `'ban1'`, `'ban2'` and so on. */
  name?: string;
  /** The events that count as strikes. Each has a weight of 1 unless you give another. */
  on: readonly (BanTrigger | { event: BanTrigger; weight: number })[];
  /** Only requests on these paths count as strikes. Default: all. */
  paths?: readonly PathPattern[];
  /** Requests on these paths do not count as strikes. */
  except?: readonly PathPattern[];
  /** The ban starts when the total weight of the strikes reaches this number. */
  after: number;
  /** Strikes are forgotten this long after the first. */
  within: Duration;
  /** How long the ban lasts. */
  for: Duration;
  /** The status that a banned client gets. Default 429. */
  status?: number;
}

/** What happens to requests that a rule with `wait: true` holds back. */
export interface QueueOptions {
  /** Every such request first waits this long. Default 100 ms; may be 0. */
  delay?: Duration;
  /** How many of them are served at once. Default 5. */
  places?: number;
  /** How long one may then wait for its turn before it is refused. Default 30 s; may be 0. */
  timeout?: Duration;
  /** How many may be delayed or queued at once. Further ones are refused. Default 1,000. */
  maxWaiters?: number;
}

/** The `RateLimit` headers of IETF drafts 8 to 11, those of two older drafts, or the `X-RateLimit-*` headers. */
export type HeaderStyle = 'draft-8' | 'draft-7' | 'draft-6' | 'legacy';

/** How HTTP bindings answer. The same options on a binding take precedence. */
export interface ResponseOptions {
  /** Which rate-limit headers are sent. The default, and `true`, mean `'draft-8'`. `false` sends none. */
  headers?: boolean | HeaderStyle | readonly HeaderStyle[];
  /** The body of a refusal: a string, or an object to send as JSON. Default: the name of its status. */
  message?: string | object;
  /** A request that runs longer is answered with 503 and its signal is aborted. Default: no limit. */
  maxRunTime?: Duration;
  /** Sends Jetty's `DoSFilter` header on delayed, throttled and refused requests. Default false. */
  dosFilterHeader?: boolean;
}

/** The options of a limiter. Rule options given at this level define a rule named `'default'`. */
export interface LimiterOptions extends RuleOptions {
  /** The version of the JSON form. */
  version?: 1;
  rules?: readonly RuleOptions[];
  /**
   * The order in which rules are checked. The default, `'scope'`, goes from the narrowest to the widest. With
   * `'listed'` they form a chain of filters, in which the first refusal decides.
   */
  order?: 'scope' | 'listed';
  /** The allowlist: clients that are always allowed and never counted. */
  allow?: readonly ClientPattern[];
  /** The denylist: clients that are always refused and never counted. It takes precedence over `allow`. */
  deny?: readonly ClientPattern[];
  /** Tiers of bans for repeat offenders. */
  bans?: readonly BanOptions[];
  /**
   * How many bans can be active at once. The default is 100,000 with `bans`, and otherwise `maxClients` ÷ 32, but at
   * least 256.
   */
  maxBans?: number;
  queue?: QueueOptions;
  /**
   * Load shedding: when more requests arrive than the server can handle, refuses first those that are least likely to
   * come from real visitors. `capacity` is in requests per second. With `true`, the HTTP bindings measure the capacity
   * on Node, Deno and Bun.
   */
  shed?: boolean | { capacity: number };
  /** A string that is copied to `decision.mark` when a dry run allows a request that it would have refused. */
  mark?: string;
  http?: ResponseOptions;
  /**
   * Called with each event, such as the start of a block or ban, or a warning. Exceptions that it throws are counted
   * and otherwise ignored.
   */
  onEvent?: EventHook;
}
