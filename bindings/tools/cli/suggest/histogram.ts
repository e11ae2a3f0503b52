/** The limits that are proposed: numbers that a person would write. */
export const ROUND_LIMITS: readonly number[] = [
  1,
  2,
  5,
  ...Array.from({ length: 9 }, (_, power) => [10, 15, 20, 30, 40, 60].map((step) => step * 10 ** power)).flat(),
];

export const roundUp = (value: number): number => ROUND_LIMITS.find((limit) => limit >= value) as number;

/** Counts up to this are tallied one by one, and higher ones by round limit. */
const EXACT_COUNTS = 10_000;

export class Histogram {
  private readonly tallies = new Map<number, number>();

  add(value: number, times: number): void {
    const bin = value > EXACT_COUNTS ? roundUp(value) : value;
    this.tallies.set(bin, (this.tallies.get(bin) ?? 0) + times);
  }

  above(limit: number): number {
    return [...this.tallies].reduce((sum, [value, tally]) => sum + (value > limit ? tally : 0), 0);
  }

  /** Rounds the rank down, so that among few clients the heaviest is never taken for usual. */
  percentile(share: number): number {
    let rank = Math.floor(share * (this.above(0) - 1));
    for (const [value, tally] of [...this.tallies].sort(([a], [b]) => a - b)) {
      rank -= tally;
      if (rank < 0) return value;
    }
    return 0;
  }
}

const rankOf = (peak: number): number => ROUND_LIMITS.findIndex((limit) => limit >= peak);
const RANKS = ROUND_LIMITS.length;

/** Clients by two peaks at once, so that one that passes both limits is not counted twice. */
export class PeakPairs {
  private readonly tallies = new Int32Array(RANKS * RANKS);

  add(first: number, second: number, times: number): void {
    const at = rankOf(first) * RANKS + rankOf(second);
    this.tallies[at] = (this.tallies[at] as number) + times;
  }

  /** Both limits are round ones. */
  aboveEither(first: number, second: number): number {
    const isAbove = (at: number): boolean => Math.floor(at / RANKS) > rankOf(first) || at % RANKS > rankOf(second);
    return this.tallies.reduce((sum, tally, at) => sum + (isAbove(at) ? tally : 0), 0);
  }
}
