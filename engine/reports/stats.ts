import type { LimiterCore } from '../decide/core.js';
import type { Algorithm } from '../options/types.js';

/** A rule with both a rate and a concurrency has an entry for each. */
export interface RuleStats {
  name: string;
  algorithm: Algorithm | 'concurrency';
  /** Requests that were within this rule's limit. */
  allowed: number;
  /** Requests that exceeded it. */
  refused: number;
  /** Requests that exceeded it in a dry run. */
  wouldRefuse: number;
  /** Keys in its table, up to `maxClients`. */
  clients: number;
  maxClients: number;
  /** Keys forgotten to make room. */
  evictions: number;
  bytes: number;
}

export interface ShedStats {
  /** Whether load is being shed now. */
  overloaded: boolean;
  /**
   * The capacity in requests per second. Under `shed: true` it is the current estimate, and null outside an overload.
   */
  capacity: number | null;
  /** The total cost of the requests that passed the rules and were checked for shedding in the last second. */
  demand: number;
  refused: number;
  /** Requests that would have been shed without `enforce: false`. */
  wouldRefuse: number;
  /** How many times an overload has started. */
  overloads: number;
}

/** Counts run from the limiter's creation. Each decision is one of `allowed`, `refused` and `wouldRefuse`. */
export interface Stats {
  allowed: number;
  refused: number;
  /** Requests that would have been refused without `enforce: false`. */
  wouldRefuse: number;
  /** Requests from clients on the denylist. */
  denied: number;
  /** Requests from banned clients. */
  banned: number;
  /** Decisions without a client address. */
  noAddress: number;
  /** Exceptions from `onEvent`. */
  hookErrors: number;
  /** The size of the limiter's WebAssembly memory, which only `configure` changes. */
  bytes: number;
  rules: RuleStats[];
  /** `dropped` counts bans that were not imposed because the table was full. */
  bans: { running: number; started: number; dropped: number };
  /** `served` counts requests that were allowed after waiting. */
  queue: { waiting: number; serving: number; served: number };
  /** Present if the limiter has the `shed` option. */
  shed?: ShedStats;
}

export function stats(core: LimiterCore, now: unknown): Stats {
  const { rules, bans, kernel, settings, shedder } = core.policy;
  const { servedLate, ...totals } = core.totals;
  const { waiting, serving } = core.queue;
  return {
    ...totals,
    hookErrors: core.events.hookErrors,
    bytes: kernel.bytes.length,
    rules: rules.map((rule) => {
      const { shape, size, evictions, bytes, blocks } = rule.counter;
      return {
        name: rule.name,
        algorithm: shape.kind as RuleStats['algorithm'],
        ...rule.tally(settings.enforce),
        clients: Math.min(size, shape.capacity),
        maxClients: shape.capacity,
        evictions,
        bytes: bytes + (blocks?.bytes ?? 0),
      };
    }),
    bans: { running: bans.table.size && bans.table.countRunning(core.preview(now).time), ...core.banTally },
    queue: { waiting, serving, served: servedLate },
    ...(shedder && { shed: core.shedding.stats(shedder, core.preview(now).time) }),
  };
}
