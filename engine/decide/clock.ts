/** Steps back up to this size are taken for disorder among timestamps, and time merely waits for them to pass. */
const DISORDER_MS = 1000;
/** A reading that is further ahead than this is a leap, which the next reading confirms or takes back. */
export const LEAP_MS = 10_000;
/** Nobody is idle for just one reading after setting a clock back this far, so that reading was wrong. */
const UNLIKELY_STEP_MS = 3_600_000;
/** About 17 years: longer than any rule or ban, so shortening a jump to this changes no verdict. */
export const LONGEST_STEP_MS: number = 2 ** 39;
/** Beyond the year 10,000. Keeps every sum of times exact. */
const LATEST_MS = 2 ** 48;
const MOST_STEPS_KEPT = 4;

export const isTime = (now: unknown): now is number => typeof now === 'number' && Math.abs(now) < LATEST_MS;

/** A step back of the caller's clock, with the limiter's `time` and `offset` just before it. */
interface Step {
  readonly time: number;
  readonly offset: number;
  readonly to: number;
}

/**
 * Turns the caller's clock into the limiter's time. After a real step back, time carries on from where it was, so no
 * window reopens and none lasts longer. A reading that the next one contradicts was a stray, and leaves no trace.
 */
export class Clock {
  /** The limiter's own time, in whole milliseconds. It never falls below `confirmed`. */
  time: number = -Infinity;
  /** The time before the latest reading if that was a leap, and otherwise `time`. Only what ended by then is over for good. */
  confirmed: number = -Infinity;
  /** How far the latest reading was behind `time`. Waits are longer by this much on the caller's clock. */
  lag = 0;
  /** `time` minus the caller's clock. */
  offset = 0;
  /** The first early reading that turned out to be a stray. */
  stray: number | undefined = undefined;
  private confirmedOffset = 0;
  /** Oldest first, each until the caller's clock is back where it left. */
  private steps: readonly Step[] = [];

  advance(reading: number): number {
    const now = Math.floor(reading);
    if (this.offset > 0) this.reconsiderSteps(now);
    const { time, offset } = this;
    const behind = time - (now + offset);
    if (behind >= DISORDER_MS) {
      this.steps = [...this.steps.slice(1 - MOST_STEPS_KEPT), { time, offset, to: now }];
      this.offset += behind;
    } else if (behind < 0) {
      if (offset > 0) this.offset = Math.max(0, Math.min(offset, time + LONGEST_STEP_MS - now));
      this.time = now + this.offset;
    }
    this.confirmed = behind < -LEAP_MS && time !== -Infinity ? time : this.time;
    this.confirmedOffset = offset;
    this.lag = (this.time - (now + this.offset)) | 0;
    return this.time;
  }

  /** A clock that jumps back to where it would have been without a step was corrected. No time passed in that jump. */
  private reconsiderSteps(now: number): void {
    const { steps } = this;
    for (let index = 0; index < steps.length; index++) {
      const step = steps[index] as Step;
      const beyond = now - (step.time - step.offset);
      if (beyond <= -DISORDER_MS) continue;
      const size = this.offset - step.offset;
      const jump = now + this.offset - this.time;
      const isFresh = this.time - step.time < DISORDER_MS;
      // The same jump could be a real step followed by an idle gap. The likelier explanation wins.
      const fits = isFresh ? size >= UNLIKELY_STEP_MS || beyond < size / 2 : Math.abs(jump - size) <= DISORDER_MS;
      const isBack = jump > size / 2 && (fits || beyond <= DISORDER_MS);
      if (isBack) this.offset = step.offset;
      if (isBack && isFresh && size >= LEAP_MS) this.stray ??= step.to;
      if (!isBack && beyond < 0) continue;
      this.steps = isBack ? steps.slice(0, index) : steps.filter((other) => other !== step);
      if (!isBack) this.reconsiderSteps(now);
      return;
    }
  }

  /** The latest reading, or the one before it if it was a step back that may yet prove to be a stray. */
  get reading(): number {
    const { time, offset } = this.steps.find((step) => this.time - step.time < DISORDER_MS) ?? this;
    return time - offset;
  }

  /** Whether `now` shows that the latest leap was a stray: it lies nearer to where the leap began. */
  contradictsLeap(now: number): boolean {
    const from = this.confirmed - this.confirmedOffset;
    return this.confirmed < this.time && now > from - DISORDER_MS && now - from < this.time - this.offset - now;
  }

  takeLeapBack(): void {
    this.time = this.confirmed;
    this.offset = this.confirmedOffset;
  }

  /** Forgets every reading. With `now`, that becomes the first. */
  reset(now?: number): void {
    Object.assign(this, new Clock());
    if (now !== undefined) this.advance(now);
  }

  /** A copy moved on to `now`, for questions that must leave no trace. */
  preview(now: number): Clock {
    const copy = Object.assign(new Clock(), this);
    copy.advance(now);
    return copy;
  }
}
