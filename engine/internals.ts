// The door through which this package's bindings reach behind a limiter. It is no part of the public API.
import type { Decision } from './decide/decision.js';
import type { Judge } from './judge.js';
import type { RangeSet } from './kernel/ranges.js';
import { reject } from './options/checks.js';

export interface Internals {
  readonly judge: Judge;
  /** Requests that HTTP bindings have let in and that have not ended. */
  inFlight: number;
  /** By the `trustProxy` of each HTTP binding: whether a peer is one of its proxies. */
  readonly proxies: Map<string, (peer: string) => boolean>;
  /** Reached through here, it spares a binding's bundle a second copy of the kernel. */
  readAddressSet(blocks: readonly unknown[], name: string): RangeSet;
  /** Gives a request back to the rules whose `refund` option names this status. */
  refundFor(decision: Decision, status: number, now?: number): void;
}

/** A registered symbol, because a binding and a limiter may come from different copies: one imported, one required. */
const INTERNALS = 'slotgate.internals';

export function internalsOf(limiter: unknown): Internals {
  const internals = (limiter as Record<symbol, Internals | undefined> | undefined)?.[Symbol.for(INTERNALS)];
  return internals ?? reject('limiter', limiter, 'pass what createLimiter() or joinFleet() returned, not its options');
}

export function withInternals<T extends object>(target: T, internals: Internals): T {
  return Object.defineProperty(target, Symbol.for(INTERNALS), { value: internals });
}
