import fc from 'fast-check';
import { afterEach, beforeEach, vi } from 'vitest';

// `npm run soak` runs the same properties for longer, from another seed.
fc.configureGlobal({
  seed: Number(process.env.FUZZ_SEED ?? 20_261_220),
  numRuns: Number(process.env.FUZZ_RUNS ?? 150),
  // `npm run mutate` needs only to know that a property fails, and shrinking takes most of the time.
  endOnFailure: process.env.FUZZ_SHRINK === 'no',
});

beforeEach(() => {
  vi.spyOn(console, 'warn').mockImplementation(() => {});
});
afterEach(() => {
  vi.useRealTimers();
});
