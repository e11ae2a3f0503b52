import type { Judge } from '../judge.js';
import type { Algorithm } from '../options/types.js';

/** A rule with both a rate and a concurrency has an entry for each. */
export interface RuleStats {
  name: string;
  algorithm: Algorithm | 'concurrency';
  /** Requests that this rule had nothing against. */
  allowed: number;
  /** Requests that it objected to. */
  refused: number;
  /** Requests that it objected to without enforcing. */
  wouldRefuse: number;
  /** Keys in its table. */
  clients: number;
  maxClients: number;
  /** Keys forgotten to make room. */
  evictions: number;
  bytes: number;
}

/** Counts run from the limiter's creation. Each decision is one of `allowed`, `refused` and `wouldRefuse`. */
export interface Stats {
  allowed: number;
  refused: number;
  /** Exceeded, but let pass by `enforce: false`. */
  wouldRefuse: number;
  /** Decisions that met the deny list. */
  denied: number;
  /** Decisions that met a running ban. */
  banned: number;
  /** Decisions without a client address. */
  noAddress: number;
  /** Exceptions from `onEvent`. */
  hookErrors: number;
  /** The size of the limiter's WebAssembly memory, which only `configure` changes. */
  bytes: number;
  rules: RuleStats[];
  /** `dropped` counts bans that found the table full. */
  bans: { running: number; started: number; dropped: number };
  /** `served` counts refusals that were let in after waiting. */
  queue: { waiting: number; serving: number; served: number };
}

export function stats(judge: Judge, now: unknown): Stats {
  const { rules, bans, kernel } = judge.policy;
  const { servedLate, ...totals } = judge.totals;
  let running = 0;
  if (bans.table.size > 0) bans.forEachRunning(judge.preview(now).time, () => running++);
  return {
    ...totals,
    hookErrors: judge.events.hookErrors,
    bytes: kernel.bytes.length,
    rules: rules.map(({ name, tally, counter }) => ({
      name,
      algorithm: counter.shape.kind as RuleStats['algorithm'],
      ...tally,
      clients: counter.size,
      maxClients: counter.shape.capacity,
      evictions: counter.evictions,
      bytes: counter.bytes,
    })),
    bans: { running, ...bans.tally },
    queue: { waiting: judge.queue.waiting, serving: judge.queue.serving, served: servedLate },
  };
}
