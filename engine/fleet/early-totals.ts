// Totals for a time that this member's clock has not reached. Its clock moves only when it decides.
import { RecentMap } from './recent-map.js';
import type { Total } from './store.js';

const MOST_KEPT = 2000;

const rankOf = ({ resetAt = 0, refunded = 0, lowered, since, count }: Total): number[] => [
  resetAt,
  refunded,
  lowered,
  since,
  count,
];

export class EarlyTotals {
  /** The first and the last time at which one of them can be used. */
  earliest: number = Infinity;
  latest: number = -Infinity;
  private totals: RecentMap<[name: string, total: Total]> = new RecentMap(MOST_KEPT);

  keep(id: string, name: string, total: Total, start: number): void {
    const [rank, held] = [rankOf(total), this.totals.get(id)];
    const lead = held
      ? (rankOf(held[1])
          .map((value, at) => value - (rank[at] as number))
          .find(Boolean) ?? 0)
      : 0;
    if (lead > 0) return;
    this.totals.set(id, [name, total]);
    this.earliest = Math.min(this.earliest, start);
    this.latest = Math.max(this.latest, start);
  }

  takeAll(): [name: string, total: Total][] {
    const all = this.totals.entries().map(([, held]) => held);
    this.totals = new RecentMap(MOST_KEPT);
    this.earliest = Infinity;
    this.latest = -Infinity;
    return all;
  }
}
