import { MAX_COUNT } from '../kernel/layout.generated.js';

/**
 * Why a decision came out as it did.
 *
 * - `'within-limit'`: at least one rule matched, and none was exceeded.
 * - `'no-rule'`: no rule matched.
 * - `'allow-list'`, `'deny-list'`: the client is on that list, and was not counted.
 * - `'ban'`: the client is banned, and was not counted.
 * - `'rate'`, `'concurrency'`: a limit of that kind was exceeded.
 * - `'load'`: a rule that applies only while the server is busy was exceeded.
 * - `'overload'`: the server is full, and `shed` chose this request to refuse. It was not counted.
 * - `'waited'`: a rule was exceeded, and the request was then let in by {@link Limiter.wait}.
 * - `'store'`: a fleet could not reach Redis and is set to refuse.
 */
export type Reason =
  | 'within-limit'
  | 'no-rule'
  | 'allow-list'
  | 'deny-list'
  | 'ban'
  | 'rate'
  | 'concurrency'
  | 'load'
  | 'overload'
  | 'waited'
  | 'store';

/** The result of checking one request. No later call changes it. */
export interface Decision {
  /** True when the request may proceed now. It is safe to read only this property. */
  readonly allowed: boolean;
  /** True when a rule, the denylist, a ban or shedding refused the request, or would have without `enforce: false`. */
  readonly exceeded: boolean;
  readonly reason: Reason;
  /** The name of the deciding rule or ban tier, or null when there is none. */
  readonly rule: string | null;
  /** The HTTP status for a refusal; 200 when allowed. */
  readonly status: number;
  /** The deciding rule's limit (under `gcra`, its burst). 2,147,483,647 when nothing limits the request. */
  readonly limit: number;
  /** The count that was compared with `limit`, including this request. */
  readonly count: number;
  /**
   * How many more requests of cost 1 would be allowed right now. Under `average`, how many more fit in this interval
   * without causing refusals in the next.
   */
  readonly remaining: number;
  /** Milliseconds until the deciding rule's window ends or its quota is restored. */
  readonly resetMs: number;
  /**
   * 0 when allowed. For rates and bans, how many milliseconds the client must send nothing before every matching rule
   * allows this request.
   */
  readonly retryAfterMs: number;
  /** True on a refusal that may be passed to {@link Limiter.wait} instead of being sent. */
  readonly canWait: boolean;
  /** On the result of {@link Limiter.wait}: the stages that the request went through. */
  readonly waited?: readonly ('delayed' | 'queued')[];
  /** The limiter's `mark` option, on an exceeded request that `enforce: false` let pass. */
  readonly mark?: string;
}

/** The order in which waiting requests are served, highest first. */
export type Priority = 'authenticated' | 'session' | 'address' | 'unidentified';

/**
 * One value for every rule, or an object with values by rule name. A rule that the object does not name gets no value.
 */
export type PerRule<T> = T | Readonly<Record<string, T>>;

/** Details of a request that only some rules need. */
export interface RequestDetails {
  /** For rules with `methods`. Without it those rules apply. */
  method?: string | undefined;
  /** For rules with `by: 'key'`: a user, session or API key. Without it they count by address. */
  key?: PerRule<string | number | null | undefined>;
  /** For rules with `by: 'connection'`, unless the address carries the port. */
  port?: number | undefined;
  /** How many requests this one counts as in every rate limit. It overrides its path's cost. Fractions round up. */
  cost?: PerRule<number | undefined>;
  /** Overrides the rule's limit for this request. It changes a `concurrency` only if given by that rule's name. */
  limit?: PerRule<number | string | undefined>;
  /** For rules with `busy`. Defaults to the number last given to {@link Limiter.setLoad}. */
  load?: number | undefined;
  /** For the waiting queue. Defaults to `'session'` with a key, `'address'` with an address, else `'unidentified'`. */
  priority?: Priority | undefined;
  /** Only the rules with these names apply. The allowlist, the denylist and bans always apply. */
  rules?: readonly string[] | undefined;
  /** The path after the application has rewritten it. A rule applies if it matches this or the original path. */
  rewrittenPath?: string | undefined;
  /** `false` exempts the request from load shedding, for example because this limiter has already checked it. */
  shed?: boolean | undefined;
}

/** Where counters saturate, and so the largest limit. */
export { MAX_COUNT };

export type Draft = { -readonly [Field in keyof Decision]: Decision[Field] };

export function admission(
  reason: Reason,
  rule: string | null,
  limit: number,
  count: number,
  remaining: number,
  resetMs: number,
): Draft {
  return {
    allowed: true,
    exceeded: false,
    reason,
    rule,
    status: 200,
    limit,
    count,
    remaining,
    resetMs,
    retryAfterMs: 0,
    canWait: false,
  };
}

export function refusal(
  reason: Reason,
  rule: string | null,
  status: number,
  limit: number,
  count: number,
  remaining: number,
  resetMs: number,
  retryAfterMs: number,
): Draft {
  return {
    allowed: false,
    exceeded: true,
    reason,
    rule,
    status,
    limit,
    count,
    remaining,
    resetMs,
    retryAfterMs,
    canWait: false,
  };
}

export const unlimited = (reason: Reason): Draft => admission(reason, null, MAX_COUNT, 0, MAX_COUNT, 0);

/** Turns a refusal into a request that passes but stays `exceeded`. */
export function letPass(decision: Draft): Draft {
  decision.allowed = true;
  decision.status = 200;
  decision.retryAfterMs = 0;
  decision.canWait = false;
  return decision;
}
