// The changes to one ban or block. Histories merge to the same result in any order, so members that have exchanged agree.
// The store's script does the same, and the two must stay alike.

/** A lifted term is remembered at least this long, for members that are out of touch. */
export const FORGOTTEN_AFTER_MS = 3_600_000;
const LONGEST_HISTORY = 6;

export interface TermChange {
  readonly stamp: number;
  /** `'set'` replaces what came before. `'extend'` yields to a running term that is no shorter. */
  readonly mode: 'set' | 'extend';
  /** Until when, in milliseconds on the store's clock, it must be remembered. */
  readonly keepUntil: number;
  /** Epoch milliseconds. For a lift, when the term would have ended. */
  readonly until: number;
  /** 0 for a lift. */
  readonly duration: number;
  /** A ban's tier, or the count that started a block. */
  readonly cause: string;
}

export const isSameChange = (a: TermChange, b: TermChange): boolean => a.stamp === b.stamp && a.until === b.until;

/** The change that stands, as in one limiter that had seen them all. The history must not be empty. */
export function standing(history: readonly TermChange[]): TermChange {
  return history.reduce((before, next) =>
    before.duration >= next.duration && before.until > next.until - next.duration ? before : next,
  );
}

/** Oldest first. Only the first can be a `'set'`. */
export function mergeHistories(first: readonly TermChange[], second: readonly TermChange[]): TermChange[] {
  let history: TermChange[] = [];
  for (const change of [...first, ...second].sort((a, b) => a.stamp - b.stamp || a.until - b.until)) {
    if (history.some((other) => isSameChange(other, change))) continue;
    if (change.mode === 'set') history = [];
    history.push(change);
    if (history.length > LONGEST_HISTORY) history.splice(standing(history) === history[1] ? 2 : 1, 1);
  }
  return history;
}
