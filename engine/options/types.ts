import type { EventHook } from '../reports/events.js';

/** Whole milliseconds, or a string such as `'500ms'`, `'15s'`, `'1m'`, `'2h'` or `'30d'`. At most 3,650 days. */
export type Duration = number | string;

/**
 * Options in which any number may also be a string that spells one, such as `process.env.LIMIT`. The functions that
 * take options take this form of them.
 */
export type WithNumericStrings<T> = T extends number
  ? number extends T
    ? T | string
    : T
  : T extends string | boolean | RegExp | ArrayBufferView | { href: string } | ((...args: never[]) => unknown)
    ? T
    : { [Key in keyof T]: WithNumericStrings<T[Key]> };

/** A RegExp as JSON carries it. */
export interface RegExpData {
  regex: string;
  flags?: string;
}

/** `'/login'` is that path, `'/user/:id'` has any one segment, `'/api/*'` is `/api` and all below it, `'*.png'` is an ending. Or a RegExp. */
export type PathPattern = string | RegExp | RegExpData;

/** An address, a CIDR block, or a RegExp that is tried on the client's canonical text. */
export type ClientPattern = string | RegExp | RegExpData;

export type Algorithm = 'slots' | 'log' | 'first-hit' | 'average' | 'gcra';

/** What shares one count. */
export type CountBy = 'address' | 'address+path' | 'path' | 'connection' | 'key' | 'global';

/** Settings of the limiter that a rule may override. */
export interface ClientOptions {
  /** How many clients are remembered, per rule. Default 100,000. */
  maxClients?: number;
  /** How many leading bits of an IPv4 address make a client. Default 32. */
  ipv4Prefix?: number;
  /** How many leading bits of an IPv6 address make a client. Default 56. */
  ipv6Prefix?: number;
  /** False counts and reports but refuses nothing. On the limiter it covers every rule, list and ban. Default true. */
  enforce?: boolean;
}

export interface CostOptions {
  paths: readonly PathPattern[];
  /** A whole number; 0 is free. */
  cost: number;
}

/** A rule has a rate (`limit` and `window`), a `concurrency`, or both. */
export interface RuleOptions extends ClientOptions {
  /** Up to 64 printable ASCII characters. Default `'default'` for a lone rule, else `'rule1'`, `'rule2'` and so on. */
  name?: string;
  /** The paths that the rule applies to. Default: all. */
  paths?: readonly PathPattern[];
  /** The paths that it does not apply to. */
  except?: readonly PathPattern[];
  /** The methods that it applies to; `GET` covers `HEAD`. Default: all. */
  methods?: readonly string[];
  /** Default `'address'`. */
  by?: CountBy;
  /** With `by: 'key'`: what a request without a key counts under. Default `'address'`. */
  withoutKey?: 'address' | 'connection';
  /**
   * Which requests the rule counts. `'reached'`, the default, counts those that no narrower rule has refused, its own
   * refusals included. `'admitted'` counts only those that pass, as `gcra` always does. `'all'` counts every match.
   */
  counts?: 'reached' | 'admitted' | 'all';
  /** From its first refusal, the rule refuses that key for this long. The key's count then starts from zero. */
  block?: Duration;
  /** How many requests pass per window; 0 admits none. */
  limit?: number;
  window?: Duration;
  /** Default `'slots'`. */
  algorithm?: Algorithm;
  /** `slots` only: how many windows are remembered, the current one included. 1 (the default) to 1,024. */
  slots?: number;
  /** `slots` only: the share of the mean of the earlier windows that counts in this one. Default 0. */
  carry?: number;
  /** `slots` only: lengthens the window to a power of two milliseconds and scales the limit to match. */
  roundWindow?: boolean;
  /** `gcra` only: how many requests may come at once. Default: `limit`. */
  burst?: number;
  /** `average` only: what ends a block. Default `'threshold'`. */
  resume?: 'threshold' | 'silence';
  /** What requests for some paths count as. The first match applies; other requests cost 1. */
  costs?: readonly CostOptions[];
  /** Which responses give their request back: below 400, from 400, these statuses, or only by a call of `refund`. */
  refund?: 'success' | 'failure' | 'manual' | readonly number[];
  /** How many requests may be in flight at once; 0 admits none. */
  concurrency?: number;
  /**
   * With `concurrency`: when the client hangs up, its permit stays taken until the handler finishes, for at most this
   * long. Without it the permit is freed at once, so a client that keeps hanging up can start any number of handlers.
   */
  hold?: Duration;
  /** The rule applies only while the load figure is at least this. */
  busy?: number;
  /** Offers requests over the rate the limiter's `queue` instead of a refusal. */
  wait?: boolean;
  /** The status of a refusal, 400 to 599. Default 429, or 503 for concurrency and `busy`. */
  status?: number;
}

/** A status (`404`), a class of them (`'4xx'`), `'rule:<name>'`, `'block:<name>'`, `'ban:<name>'`, or any name given to `report`. */
export type BanTrigger = number | string;

export interface BanOptions {
  /** Default `'ban'` for a lone tier, else `'ban1'`, `'ban2'` and so on. */
  name?: string;
  /** What counts as a strike, of weight 1 unless given. */
  on: readonly (BanTrigger | { event: BanTrigger; weight: number })[];
  /** Only requests on these paths strike. Default: all. */
  paths?: readonly PathPattern[];
  /** Requests on these paths do not strike. */
  except?: readonly PathPattern[];
  /** The ban starts when the strikes reach this weight. */
  after: number;
  /** Strikes are forgotten this long after the first. */
  within: Duration;
  /** How long the ban lasts. */
  for: Duration;
  /** Default 429. */
  status?: number;
}

/** What happens to requests that a rule with `wait: true` holds back. */
export interface QueueOptions {
  /** Every such request first waits this long. Default 100 ms; may be 0. */
  delay?: Duration;
  /** How many of them are served at once. Default 5. */
  places?: number;
  /** How long one may then wait for a place before it is refused. Default 30 s; may be 0. */
  timeout?: Duration;
  /** How many may be delayed or queued at once. Further ones are refused. Default 1,000. */
  maxWaiters?: number;
}

/** The IETF fields of drafts 8 to 11, those of two older drafts, or the `X-RateLimit-*` fields. */
export type HeaderStyle = 'draft-8' | 'draft-7' | 'draft-6' | 'legacy';

/** How HTTP bindings answer. The same options on a binding take precedence. */
export interface ResponseOptions {
  /** Which rate-limit fields responses carry. Default `'draft-8'`, as does `true`; `false` sends none. */
  headers?: boolean | HeaderStyle | readonly HeaderStyle[];
  /** The body of a refusal: a string, or an object to send as JSON. Default: the name of its status. */
  message?: string | object;
  /** A request that runs longer is answered with 503 and its signal is aborted. Default: no limit. */
  maxRunTime?: Duration;
  /** Sends Jetty's `DoSFilter` field on delayed, throttled and refused requests. Default false. */
  dosFilterHeader?: boolean;
}

/** Options of a rule, given at this level, make a rule named `'default'`. */
export interface LimiterOptions extends RuleOptions {
  /** The version of the JSON form. */
  version?: 1;
  rules?: readonly RuleOptions[];
  /**
   * The order in which rules are checked. The default, `'scope'`, goes from the narrowest to the widest. With
   * `'listed'` they form a chain of filters, in which the first refusal decides.
   */
  order?: 'scope' | 'listed';
  /** Clients that always pass, uncounted. */
  allow?: readonly ClientPattern[];
  /** Clients that are always refused, uncounted. Wins over `allow`. */
  deny?: readonly ClientPattern[];
  /** Tiers of bans for repeat offenders. */
  bans?: readonly BanOptions[];
  /** How many bans can run at once. Default 100,000 with `bans`, else one per 32 `maxClients` and at least 256. */
  maxBans?: number;
  queue?: QueueOptions;
  /**
   * Refuses the least likely visitors first when there are more requests than the server can do. `capacity` is in
   * requests a second. With `true`, the HTTP bindings find it by themselves on Node, Deno and Bun.
   */
  shed?: boolean | { capacity: number };
  /** Put on decisions that are exceeded but let pass, for the application to act on. */
  mark?: string;
  http?: ResponseOptions;
  /** Called when a block or ban begins, and with warnings. Its exceptions are counted and otherwise ignored. */
  onEvent?: EventHook;
}
