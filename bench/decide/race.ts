// Times entrants in turns, so that a noisy moment falls on all of them.
import Benchmark from 'benchmark';
import { median } from '../support/figures.js';
import type { Run } from './ours.js';

export interface Entrant {
  readonly name: string;
  readonly run: Run;
  readonly nextBatch: (size: number) => string[];
  /** The share of requests that must be allowed, give or take 2%. A contestant that did other work is an error. */
  readonly allows: number;
}

const BATCH = 20_000;
const WARM_UP_BATCHES = 10;
const ROUNDS = 7;
const SAMPLES_PER_TURN = 5;

/** Seconds per batch. Every sample is one batch, made just before it. */
function takeTurn({ name, run, nextBatch, allows }: Entrant): Promise<number[]> {
  let batch: string[] = [];
  return new Promise((resolve, reject) => {
    const finish = (allowed: number, deferred: Benchmark.Deferred): void => {
      deferred.resolve();
      if (Math.abs(allowed / BATCH - allows) > 0.02) reject(new Error(`${name} allowed ${allowed} of ${BATCH}`));
    };
    const work = (deferred: Benchmark.Deferred): void => {
      const allowed = run(batch);
      if (typeof allowed === 'number') finish(allowed, deferred);
      else allowed.then((count) => finish(count, deferred), reject);
    };
    const benchmark = new Benchmark(name, {
      ...{ work },
      defer: true,
      delay: 0,
      minTime: 1e-9,
      maxTime: -Infinity,
      minSamples: SAMPLES_PER_TURN,
      setup(): void {
        batch = nextBatch(BATCH);
      },
      // The package recompiles this from its source, outside the closure, and would time its way back in.
      fn: 'deferred.benchmark.work(deferred)',
      onError: (event: Benchmark.Event): void => reject((event.target as unknown as Benchmark).error),
      onComplete: (): void => resolve(benchmark.stats.sample),
    });
    benchmark.run();
  });
}

/** The median nanoseconds per decision, by name. */
export async function race(entrants: readonly Entrant[]): Promise<Record<string, number>> {
  for (const { run, nextBatch } of entrants) for (let at = 0; at < WARM_UP_BATCHES; at++) await run(nextBatch(BATCH));
  const samples = entrants.map((): number[] => []);
  for (let round = 0; round < ROUNDS; round++) {
    for (const [index, entrant] of entrants.entries()) samples[index]?.push(...(await takeTurn(entrant)));
  }
  return Object.fromEntries(entrants.map(({ name }, index) => [name, (median(samples[index] ?? []) * 1e9) / BATCH]));
}
