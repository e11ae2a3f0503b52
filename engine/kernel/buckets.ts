// The entries of `gcra`, for a fleet. Apart from Counter, so that only a fleet loads this.
import type { Pointer } from './exports.js';
import type { Kernel } from './kernel.js';
import { GCRA_ENTRY_DEBT, GCRA_ENTRY_UPDATED } from './layout.generated.js';

/** The debt that is left at `time`, if it drains at `limit`. */
export function readBucket(kernel: Kernel, entry: Pointer, time: number, limit: number): number {
  const drained = Math.max(time - kernel.float(entry + GCRA_ENTRY_UPDATED), 0) * limit;
  return Math.max(kernel.float(entry + GCRA_ENTRY_DEBT) - drained, 0);
}

export function writeBucket({ floats }: Kernel, entry: Pointer, debt: number, updated: number): void {
  floats[(entry + GCRA_ENTRY_DEBT) >> 3] = debt;
  floats[(entry + GCRA_ENTRY_UPDATED) >> 3] = updated;
}
