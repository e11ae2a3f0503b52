import { MAX_COUNT } from '../kernel/layout.generated.js';

/**
 * Why a decision came out as it did.
 *
 * - `'within-limit'`: rules matched and none objected.
 * - `'no-rule'`: no rule matched.
 * - `'allow-list'`, `'deny-list'`: the client is on that list, and was not counted.
 * - `'ban'`: the client is banned, and was not counted.
 * - `'rate'`, `'concurrency'`: a rule of that kind objected.
 * - `'load'`: a rule that applies only while the server is busy objected.
 * - `'overload'`: the server is full, and `shed` chose this request to refuse. It was not counted.
 * - `'waited'`: a rule objected, and the request was then let in by {@link Limiter.wait}.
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

/** The verdict on one request. No later call changes it. */
export interface Decision {
  /** True when the request may go on now. A host that reads nothing else is safe. */
  readonly allowed: boolean;
  /** True when something objected, also where `enforce: false` let the request pass. */
  readonly exceeded: boolean;
  readonly reason: Reason;
  /** The name of the deciding rule or ban tier, or null when there is none. */
  readonly rule: string | null;
  /** The HTTP status for a refusal; 200 when allowed. */
  readonly status: number;
  /** The deciding rule's limit (under `gcra`, its burst). 2,147,483,647 when nothing limits the request. */
  readonly limit: number;
  /** The figure compared with `limit`, this request included. */
  readonly count: number;
  /** How many more requests of cost 1 would pass at this instant. */
  readonly remaining: number;
  /** Time until the deciding rule's window ends or its quota is back. */
  readonly resetMs: number;
  /** 0 when allowed. For rates and bans, the silence after which every matching rule lets this request in. */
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

/** One value for every rule, or values by rule name. A rule that is not named goes without. */
export type PerRule<T> = T | Readonly<Record<string, T>>;

/** What only some rules need to know about a request. */
export interface RequestDetails {
  /** For rules with `methods`. Without it those rules apply. */
  method?: string | undefined;
  /** For rules with `by: 'key'`: a user, session or API key. Without it they count by address. */
  key?: PerRule<string | number | null | undefined>;
  /** For rules with `by: 'connection'`, unless the address carries the port. */
  port?: number | undefined;
  /** What this request counts as under every rate, in place of its path's cost. Fractions round up. */
  cost?: PerRule<number | undefined>;
  /** This request's limit, in place of the rule's. It changes a `concurrency` only if given by that rule's name. */
  limit?: PerRule<number | string | undefined>;
  /** For rules with `busy`. Defaults to the figure last given to {@link Limiter.setLoad}. */
  load?: number | undefined;
  /** For the waiting queue. Defaults to `'session'` with a key, `'address'` with an address, else `'unidentified'`. */
  priority?: Priority | undefined;
  /** Only the rules with these names apply. Lists and bans always do. */
  rules?: readonly string[] | undefined;
  /** What the application has rewritten the path to. A rule applies if it matches this or the original path. */
  rewrittenPath?: string | undefined;
  /** False spares the request load shedding, as when it has been through this limiter already. */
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
