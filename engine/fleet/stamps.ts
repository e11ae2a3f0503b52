// The store's clock as a member estimates it, by which changes made on different members are put in order.

/** A smaller difference is left alone, so that members on one machine keep exactly the same time. */
const TOLERANCE_MS = 10;
/** The store gives its own time to a change whose stamp is further ahead than this, in microseconds. */
export const FURTHEST_AHEAD = 1_000_000;

export class Stamps {
  /** Whether the store has told its time yet. */
  isSynced = false;
  /** What to add to the monotonic clock, which no correction of the system's clock disturbs. */
  private origin: number = performance.timeOrigin || Date.now() - performance.now();
  private latest = 0;

  /** Epoch milliseconds. */
  get now(): number {
    return this.origin + performance.now();
  }

  /** Later than `after`, and than every stamp before. */
  next(after = 0): number {
    this.latest = Math.max(Math.floor(this.now * 1000), this.latest + 1, after + 1);
    return this.latest;
  }

  /** The store read `stamp` from its clock some time after `sentAt`, which is a value of `performance.now()`. */
  sync(stamp: number, sentAt: number): void {
    const [least, most] = [stamp / 1000 - performance.now(), stamp / 1000 - sentAt];
    this.isSynced = true;
    if (this.origin < least - TOLERANCE_MS) this.origin = least;
    else if (this.origin > most + TOLERANCE_MS) {
      this.origin = most;
      this.latest = 0;
    }
  }
}
