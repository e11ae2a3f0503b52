// A rule's table in terms that every member of a fleet agrees on.

import type { SharedCount } from '../decide/call.js';
import type { Clock } from '../decide/clock.js';
import { MAX_COUNT } from '../decide/decision.js';
import type { Counter } from '../kernel/counter.js';
import { compact } from '../kernel/kernel.js';
import type { Key } from '../kernel/keys.js';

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
  stillCounts(key: Key, countedAt: number): boolean;
  since(key: Key): number;
  /** The local count. With `since`, only if it belongs to that window. */
  read(key: Key, period: number, since?: number): number;
  /** Ignores a period that no longer counts. */
  write(key: Key, period: number, count: number, since: number): void;
  /** `total` less `cost`, for a decision to use even if its period has just ended. */
  share(total: Total, cost: number): SharedCount;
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

  stillCounts(_key: Key, countedAt: number): boolean {
    return this.ageOf(this.periodAt(countedAt)) !== undefined;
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
    const { time } = this.clock;
    const age = this.ageOf(period);
    if (age === undefined) return;
    this.beginBy(since);
    const entry = counter.open(key, time, count > 0);
    if (entry) counter.writeSlot(entry, age, Math.min(count, MAX_COUNT));
  }

  share({ count, earlier, since }: Total, cost: number): SharedCount {
    this.beginBy(since);
    const counts = [Math.max(count - cost, 0), ...earlier].slice(0, this.span);
    return (entry) => {
      for (const [age, counted] of counts.entries()) this.counter.writeSlot(entry, age, Math.min(counted, MAX_COUNT));
    };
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

  stillCounts(key: Key, countedAt: number): boolean {
    return countedAt - this.clock.offset >= this.since(key) && this.read(key, 0) > 0;
  }

  /** Now, for a key without an open window. */
  since(key: Key): number {
    const { counter, clock } = this;
    return clock.time - clock.offset + counter.measure(key, clock.time).resetMs - counter.shape.window;
  }

  read(key: Key, _period: number, since?: number): number {
    return since === undefined || since === this.since(key) ? this.counter.measure(key, this.clock.time).count : 0;
  }

  write(key: Key, _period: number, count: number, since: number): void {
    const { counter, clock } = this;
    const start = since + clock.offset;
    if (start + counter.shape.window > clock.time)
      counter.writeWindow(counter.open(key, clock.time, true), Math.min(count, MAX_COUNT), start);
  }

  share({ count, since }: Total, cost: number): SharedCount {
    const { counter, clock } = this;
    const start = Math.max(since + clock.offset, clock.time - counter.shape.window + 1);
    return (entry) => counter.writeWindow(entry, Math.min(Math.max(count - cost, 0), MAX_COUNT), start);
  }
}
