// When each part of a count was made, so that a reset on another member removes only what came before it.

/** Stamps and amounts by turns. */
export type Journal = number[];

export const MOST_ENTRIES = 16;

export const madeAfter = (journal: Journal, stamp: number): Journal =>
  journal.filter((_, at) => (journal[at & ~1] as number) > stamp);

export const sumOf = (journal: Journal): number =>
  journal.reduce((sum, amount, at) => (at & 1 ? sum + amount : sum), 0);

export const oldestOf = (journal: Journal): number =>
  journal.reduce((oldest, stamp, at) => (at & 1 ? oldest : Math.min(oldest, stamp)), Infinity);

/** The latest entries of the two. */
export const joined = (first: Journal, second: Journal): Journal =>
  first.length > 0 ? first.concat(second).slice(-4 * MOST_ENTRIES) : second;
