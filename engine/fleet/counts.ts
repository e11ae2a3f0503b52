// A rule's table in terms that every member of a fleet agrees on. Operations refer to the counter's current key.
import type { Clock } from '../decide/clock.js';
import { MAX_COUNT } from '../decide/decision.js';
import type { Counter } from '../kernel/counter.js';
import { compact } from '../kernel/kernel.js';

/** What a fleet has counted for one key. */
export interface Total {
  /** The number of the slot. Always 0 under `first-hit`, where a key has one count at a time. */
  readonly period: number;
  /** The rule's first slot, on which the divisor of carry-over depends; or the time at which the window opened. */
  readonly since: number;
  readonly count: number;
  /** The counts of the slots before, latest first, if the rule carries them over. */
  readonly earlier: readonly number[];
  /**
   * 0 while the count has only risen. After a refund or reset the higher of two totals need not be the later,
   * so this is then the store's time of the reading.
   */
  readonly lowered: number;
}

export interface Counts {
  /** How many periods bear on a decision. */
  readonly span: number;
  periodAt(time: number): number;
  stillCounts(countedAt: number): boolean;
  since(): number;
  /** The local count. With `since`, only if it belongs to that window. */
  read(period: number, since?: number): number;
  /** Ignores a period that no longer counts. */
  write(period: number, count: number, since: number): void;
  /** Makes the table say `total` less `cost`, even if its period has just ended. Returns what undoes that. */
  lend(total: Total, cost: number): () => void;
}

export class SlotCounts implements Counts {
  readonly span: number;
  private readonly counter: Counter;
  private readonly clock: Clock;

  constructor(counter: Counter, clock: Clock) {
    this.counter = counter;
    this.clock = clock;
    this.span = counter.shape.carry > 0 ? counter.shape.parameter : 1;
  }

  /** After a clock has stepped back, the limiter's slots are matched with the nearest of the fleet's. */
  periodAt(time: number): number {
    const { window } = this.counter.shape;
    const { offset } = this.clock;
    return compact(Math.floor(time / window) - (offset && Math.round(offset / window)));
  }

  private ageOf(period: number): number | undefined {
    const age = this.periodAt(this.clock.time) - period;
    return age >= 0 && age < this.span ? age : undefined;
  }

  stillCounts(countedAt: number): boolean {
    return this.ageOf(this.periodAt(countedAt)) !== undefined;
  }

  since(): number {
    const { time } = this.clock;
    return this.periodAt(time) - this.counter.ageRing(0, time);
  }

  read(period: number): number {
    const age = this.ageOf(period);
    const entry = this.counter.find();
    return age !== undefined && entry ? this.counter.readSlot(entry, age, this.clock.time) : 0;
  }

  write(period: number, count: number, since: number): void {
    const { counter } = this;
    const { time } = this.clock;
    const age = this.ageOf(period);
    if (age === undefined) return;
    if (this.span > 1) counter.ageRing(Math.min(Math.max(this.periodAt(time) - since, 0), this.span), time);
    const entry = counter.find() || (count > 0 && counter.visit());
    if (entry) counter.writeSlot(entry, age, Math.min(count, MAX_COUNT), time);
  }

  lend({ count, earlier, since }: Total, cost: number): () => void {
    const now = this.periodAt(this.clock.time);
    const lent = [Math.max(count - cost, 0), ...earlier].slice(0, this.span);
    const own = lent.map((_, age) => this.read(now - age));
    const put = (ring: number[]): void => {
      for (let age = 0; age < ring.length; age++) this.write(now - age, ring[age] as number, since);
    };
    put(lent);
    return () => put(own);
  }
}

export class WindowCounts implements Counts {
  readonly span = 1;
  private readonly counter: Counter;
  private readonly clock: Clock;

  constructor(counter: Counter, clock: Clock) {
    this.counter = counter;
    this.clock = clock;
  }

  periodAt(): number {
    return 0;
  }

  stillCounts(countedAt: number): boolean {
    return countedAt - this.clock.offset >= this.since() && this.counter.kernel.count > 0;
  }

  /** Now, for a key without an open window. Leaves the key's count in the kernel's result. */
  since(): number {
    const { counter, clock } = this;
    counter.measure(counter.find(), clock.time);
    return clock.time - clock.offset + counter.kernel.resetMs - counter.shape.window;
  }

  read(_period: number, since?: number): number {
    const opened = this.since();
    return (since ?? opened) === opened ? this.counter.kernel.count : 0;
  }

  write(_period: number, count: number, since: number): void {
    const { counter, clock } = this;
    const start = since + clock.offset;
    if (start + counter.shape.window > clock.time)
      counter.writeWindow(counter.visit(), Math.min(count, MAX_COUNT), start);
  }

  lend({ count, since }: Total, cost: number): () => void {
    const { time, offset } = this.clock;
    const [own, opened] = [this.read(0), this.since()];
    this.write(0, Math.max(count - cost, 0), Math.max(since, time - offset - this.counter.shape.window + 1));
    return () => this.write(0, own, opened);
  }
}
