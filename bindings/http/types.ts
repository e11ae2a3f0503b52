import type { Client, Decision, Limiter, Priority, RequestDetails, ResponseOptions } from '../../engine/index.js';

/** A limiter, or a fleet from `slotgate/redis`. */
export interface Decider extends Pick<Limiter, 'wait' | 'release' | 'report'> {
  decide(ip: Client, path?: string | null, now?: number, request?: RequestDetails): Decision | Promise<Decision>;
}

/** What the application can read from its request or context, under the name `slotgate`. */
export interface Visit {
  /**
   * The client's address: that of the socket's peer, or the one that a trusted proxy reported. Empty if there is none.
   * Node can report an IPv4 address with the prefix `::ffff:`.
   */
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
  /** The client's address, found as `trustProxy` says, or empty. Node can put `::ffff:` before an IPv4 address. */
  readonly client: string;
}

/** The options of every HTTP binding. `Subject` is the host's request or context. */
export interface HttpOptions<Subject> extends ResponseOptions {
  /** The proxies that are trusted to report the client's address. By default none is. */
  trustProxy?: TrustProxy;
  /**
   * The header in which trusted proxies send the client's address: `'x-forwarded-for'` (the default), `'forwarded'`, or
   * another header.
   */
  proxyHeader?: string;
  /**
   * Only the rules with these names apply here. The allowlist, the denylist and bans always apply. Default: every rule.
   */
  rules?: readonly string[];
  /** Return `true` to let a request through without any check. */
  skip?(subject: Subject, info: HookInfo): boolean | Promise<boolean>;
  /**
   * The user, session or API key, for rules with `by: 'key'`. Return an object keyed by rule name to give each rule its
   * own value.
   */
  key?(subject: Subject, info: HookInfo): RequestDetails['key'] | Promise<RequestDetails['key']>;
  /**
   * How many requests this one counts as. It overrides the cost of its path. Return an object keyed by rule name to
   * give each rule its own value.
   */
  cost?(subject: Subject, info: HookInfo): RequestDetails['cost'] | Promise<RequestDetails['cost']>;
  /**
   * Overrides the rule's limit for this request. Return an object keyed by rule name to give each rule its own value.
   */
  limit?(subject: Subject, info: HookInfo): RequestDetails['limit'] | Promise<RequestDetails['limit']>;
  /** The request's priority in the waiting queue. */
  priority?(subject: Subject, info: HookInfo): Priority | undefined | Promise<Priority | undefined>;
  /**
   * The current load, for rules with `busy`. By default it is the number given to `setLoad`, or else a guard's open
   * connections, or else the requests in flight.
   */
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
  /** The handler returns its response to the binding, which sees it without following the request. */
  readonly returnsResponse?: boolean;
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
