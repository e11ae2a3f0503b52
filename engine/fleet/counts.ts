// A rule's table in terms that every member of a fleet agrees on.
import type { SharedCount } from '../decide/call.js';
import type { Clock } from '../decide/clock.js';
import { MAX_COUNT } from '../decide/decision.js';
import { readBucket, writeBucket } from '../kernel/buckets.js';
import type { Counter } from '../kernel/counter.js';
import type { CheckResult } from '../kernel/frame.js';
import { compact } from '../kernel/kernel.js';
import type { Key } from '../kernel/keys.js';
import type { Total } from './store.js';

export abstract class Counts {
  /** How many periods bear on a decision. */
  readonly span: number = 1;
  /** What a request of cost 1 adds to a count. */
  readonly unit: number = 1;
  protected readonly counter: Counter;
  protected readonly clock: Clock;

  constructor(counter: Counter, clock: Clock) {
    this.counter = counter;
    this.clock = clock;
  }

  periodAt(_time: number): number {
    return 0;
  }

  /** The caller's time from which the table can take a total. Whole seconds keep the number of such times small. */
  startOf({ since }: Total): number {
    return Math.floor(since / 1000) * 1000 - 1000;
  }

  /** How much of a request is still in the count. */
  abstract leftOf(result: CheckResult, countedAt: number): number;
  abstract since(key: Key): number;
  abstract read(key: Key, period: number, limit: number): number;
  /** Ignores a period that no longer counts. */
  abstract write(key: Key, period: number, count: number, since: number): void;
  /** `total` less `added`, for a decision to use even if its period has just ended. */
  abstract share(total: Total, added: number): SharedCount;
}

class SlotCounts extends Counts {
  override readonly span: number = this.counter.shape.carry > 0 ? this.counter.shape.parameter : 1;

  /** Between a step back of the clock and its realignment, the limiter's slots are matched with the nearest of the fleet's. */
  override periodAt(time: number): number {
    const { window } = this.counter.shape;
    const { offset } = this.clock;
    return compact(Math.floor(time / window) - (offset && Math.round(offset / window)));
  }

  override startOf({ period }: Total): number {
    return period * this.counter.shape.window;
  }

  private ageOf(period: number): number | undefined {
    const age = this.periodAt(this.clock.time) - period;
    return age >= 0 && age < this.span ? age : undefined;
  }

  leftOf({ cost }: CheckResult, countedAt: number): number {
    return this.ageOf(this.periodAt(countedAt)) === undefined ? 0 : cost;
  }

  since(): number {
    const { time } = this.clock;
    const { firstSlot, shape } = this.counter;
    return (
      this.periodAt(time) - Math.min(Math.max(Math.floor(time / shape.window) - firstSlot, 0), shape.parameter - 1)
    );
  }

  read(key: Key, period: number): number {
    const age = this.ageOf(period);
    const entry = age !== undefined && this.counter.open(key, this.clock.time, false);
    return entry ? this.counter.readSlot(entry, age) : 0;
  }

  /** The divisor of carry-over grows from the fleet's first request, not this member's. */
  private beginBy(since: number): void {
    const { counter } = this;
    const { time } = this.clock;
    const age = Math.min(Math.max(this.periodAt(time) - since, 0), this.span);
    counter.firstSlot = Math.min(counter.firstSlot, Math.floor(time / counter.shape.window) - age);
  }

  write(key: Key, period: number, count: number, since: number): void {
    const { counter } = this;
    const age = this.ageOf(period);
    if (age === undefined) return;
    this.beginBy(since);
    const entry = counter.open(key, this.clock.time, count > 0);
    if (entry) counter.writeSlot(entry, age, Math.min(count, MAX_COUNT));
  }

  share({ count, earlier, since }: Total, added: number): SharedCount {
    this.beginBy(since);
    const counts = [Math.max(count - added, 0), ...earlier].slice(0, this.span);
    return (entry) => {
      for (const [age, counted] of counts.entries()) this.counter.writeSlot(entry, age, Math.min(counted, MAX_COUNT));
    };
  }
}

class WindowCounts extends Counts {
  leftOf({ key, cost }: CheckResult, countedAt: number): number {
    return countedAt - this.clock.offset >= this.since(key) && this.read(key) > 0 ? cost : 0;
  }

  /** Now, for a key without an open window. */
  since(key: Key): number {
    const { counter, clock } = this;
    const left = this.read(key) > 0 ? counter.measure(key, clock.time).resetMs : counter.shape.window;
    return clock.time - clock.offset + left - counter.shape.window;
  }

  read(key: Key): number {
    return this.counter.slotOf(key) && this.counter.readSlot(this.counter.open(key, this.clock.time, false), 0);
  }

  write(key: Key, _period: number, count: number, since: number): void {
    const { counter, clock } = this;
    const start = since + clock.offset;
    const entry = start + counter.shape.window > clock.time && counter.open(key, clock.time, count > 0);
    if (entry) counter.writeWindow(entry, Math.min(count, MAX_COUNT), start);
  }

  share({ count, since }: Total, added: number): SharedCount {
    const { counter, clock } = this;
    const start = Math.max(since + clock.offset, clock.time - counter.shape.window + 1);
    return (entry) => counter.writeWindow(entry, Math.min(Math.max(count - added, 0), MAX_COUNT), start);
  }
}

class BucketCounts extends Counts {
  override readonly unit: number = this.counter.shape.window;

  leftOf({ cost, limit }: CheckResult, countedAt: number): number {
    return Math.max(cost * this.unit - (this.clock.time - countedAt) * limit, 0);
  }

  since(): number {
    return this.clock.time - this.clock.offset;
  }

  read(key: Key, _period: number, limit: number): number {
    const entry = this.counter.find(key);
    return entry && readBucket(this.counter.kernel, entry, this.clock.time, limit);
  }

  write(key: Key, _period: number, debt: number, since: number): void {
    const { counter, clock } = this;
    const entry = counter.open(key, clock.time, debt > 0);
    if (entry) writeBucket(counter.kernel, entry, debt, since + clock.offset);
  }

  /** Nothing drains meanwhile, so that the kernel's verdict is the store's. */
  share({ count }: Total, added: number): SharedCount {
    return (entry) => writeBucket(this.counter.kernel, entry, Math.max(count - added, 0), this.clock.time);
  }
}

export function countsOf(counter: Counter, clock: Clock): Counts {
  const { kind } = counter.shape;
  return new (kind === 'slots' ? SlotCounts : kind === 'gcra' ? BucketCounts : WindowCounts)(counter, clock);
}
