import type { Client, Decision, Limiter, Priority, RequestDetails, ResponseOptions } from '../../engine/index.js';

/** A limiter, or a fleet from `slotgate/redis`. */
export interface Decider extends Pick<Limiter, 'wait' | 'release' | 'report'> {
  decide(ip: Client, path?: string | null, now?: number, request?: RequestDetails): Decision | Promise<Decision>;
}

/** What the application can read from its request or context, under the name `slotgate`. */
export interface Visit {
  /** The address that was judged: the peer's, or the one that a trusted proxy named. Empty if there is none. */
  readonly client: string;
  readonly decision: Decision;
  /** Aborts when the client goes away or `maxRunTime` is over. */
  readonly signal: AbortSignal;
}

/**
 * Addresses, CIDR blocks and the names `'loopback'`, `'private'` and `'unix'` (a Unix socket); or the number
 * of proxies that every request passes.
 */
export type TrustProxy = string | readonly string[] | number | false;

/** The second argument of `skip`, `key`, `cost`, `limit` and `priority`. */
export interface HookInfo {
  /** The client's address, found as `trustProxy` says. Empty if there is none. */
  readonly client: string;
}

/** The options of every HTTP binding. `Subject` is the host's request or context. */
export interface HttpOptions<Subject> extends ResponseOptions {
  /** Whose word about the client's address is taken. Default: nobody's. */
  trustProxy?: TrustProxy;
  /** Where trusted proxies name the client: `'x-forwarded-for'` (the default), `'forwarded'`, or another header. */
  proxyHeader?: string;
  /** Only the rules with these names apply here. Lists and bans always do. Default: every rule. */
  rules?: readonly string[];
  /** True lets a request pass unjudged. */
  skip?(subject: Subject, info: HookInfo): boolean | Promise<boolean>;
  /** The user, session or API key, for rules with `by: 'key'`. A record gives each rule its own, by name. */
  key?(subject: Subject, info: HookInfo): RequestDetails['key'] | Promise<RequestDetails['key']>;
  /** What the request counts as, in place of its path's cost. A record gives each rule its own, by name. */
  cost?(subject: Subject, info: HookInfo): RequestDetails['cost'] | Promise<RequestDetails['cost']>;
  /** This request's limit, in place of the rule's. A record gives each rule its own, by name. */
  limit?(subject: Subject, info: HookInfo): RequestDetails['limit'] | Promise<RequestDetails['limit']>;
  /** The request's rank in the waiting queue. */
  priority?(subject: Subject, info: HookInfo): Priority | undefined | Promise<Priority | undefined>;
  /** The figure for rules with `busy`. Default: that of `setLoad` or `guard`, else the requests in flight. */
  load?(): number;
}

/** What a binding tells the shared logic about a request. */
export interface RequestInfo {
  readonly peer: string | undefined;
  /** The platform named the peer, so forwarding headers are no sign of an overlooked proxy. */
  readonly peerIsFromPlatform?: boolean;
  /** The request came over a network, but the host can no longer say from where. */
  readonly peerLost?: boolean;
  /** The host kept only some of the request's headers. */
  readonly headersDropped?: boolean;
  /** The Host header could change the path of a URL that the application builds from it. */
  readonly hasBadHost?: boolean;
  readonly port: number | undefined;
  readonly overUnixSocket: boolean;
  readonly method: string | undefined;
  /** The whole target as sent, before any mount point was taken off. */
  readonly target: string | undefined;
  /** The whole target that will be routed, if the application has changed it. */
  readonly rewrittenTarget?: string | undefined;
  /** `name` is in lower case. Several lines are joined by commas. */
  header(name: string): string | null | undefined;
}

export type Header = readonly [name: string, value: string];
