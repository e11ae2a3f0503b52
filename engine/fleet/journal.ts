// When each part of a count was made, so that a reset on another member removes only what came before it.

/** Stamps and amounts by turns. */
export type Journal = number[];

const LONGEST = 32;

/** In a full journal the amount joins the last entry, which then counts as made at the later stamp. */
export function append(journal: Journal, stamp: number, amount: number): void {
  const { length } = journal;
  if (length < LONGEST) journal.push(stamp, amount);
  else {
    journal[length - 2] = Math.max(journal[length - 2] as number, stamp);
    journal[length - 1] = (journal[length - 1] as number) + amount;
  }
}

export const madeAfter = (journal: Journal, stamp: number): Journal =>
  journal.filter((_, at) => (journal[at & ~1] as number) > stamp);

export const sumOf = (journal: Journal): number =>
  journal.reduce((sum, amount, at) => (at & 1 ? sum + amount : sum), 0);

export const oldestOf = (journal: Journal): number =>
  journal.reduce((oldest, stamp, at) => (at & 1 ? oldest : Math.min(oldest, stamp)), Infinity);

/** The latest entries of the two. */
export const joined = (first: Journal, second: Journal): Journal =>
  first.length > 0 ? first.concat(second).slice(-2 * LONGEST) : second;
