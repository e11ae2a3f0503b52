/** Steps back up to this size are taken for disorder among timestamps, and time merely waits for them to pass. */
const DISORDER_MS = 1000;
/** About 17 years: longer than any rule or ban, so shortening a jump to this changes no verdict. */
const LONGEST_STEP_MS = 2 ** 39;
/** Beyond the year 10,000. Keeps every sum of times exact. */
const LATEST_MS = 2 ** 48;

export const isTime = (now: unknown): now is number => typeof now === 'number' && Math.abs(now) < LATEST_MS;

/**
 * Turns the caller's clock into a time that never runs backwards. After a real step back, time carries
 * on from where it was, so no window reopens and none lasts longer.
 */
export class Clock {
  /** The limiter's own time, in whole milliseconds. */
  time: number = -Infinity;
  /** How far the latest reading was behind `time`. Waits are longer by this much on the caller's clock. */
  lag = 0;
  /** `time` minus the caller's clock. */
  offset = 0;
  /** The reading from before the last step back, until the caller's clock reaches it again. */
  private leftAt: number = Infinity;

  advance(reading: number): number {
    const now = Math.floor(reading);
    if (this.offset > 0) this.absorbJump(now);
    const behind = this.time - (now + this.offset);
    if (behind >= DISORDER_MS) {
      const left = this.time - this.offset;
      this.leftAt = this.leftAt === Infinity ? left : Math.max(this.leftAt, left);
      this.offset += behind;
    } else if (behind < 0) {
      this.time = now + this.offset;
    }
    this.lag = (this.time - (now + this.offset)) | 0;
    return this.time;
  }

  /** A clock that leaps back to just where it left was corrected; no time passed in that leap. */
  private absorbJump(now: number): void {
    if (now >= this.leftAt) {
      if (now - this.leftAt <= DISORDER_MS) this.offset = Math.max(0, Math.min(this.offset, this.time - now));
      this.leftAt = Infinity;
    }
    this.offset = Math.max(0, Math.min(this.offset, this.time + LONGEST_STEP_MS - now));
  }

  /** Forgets every reading. */
  reset(): void {
    Object.assign(this, new Clock());
  }

  /** A copy moved on to `now`, for questions that must leave no trace. */
  preview(now: number): Clock {
    const copy = Object.assign(new Clock(), this);
    copy.advance(now);
    return copy;
  }
}
