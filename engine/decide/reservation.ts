// What a decision took and may have to give back: permits, and counts that can be refunded.
import type { CheckResult } from '../kernel/frame.js';
import type { RuleRef } from '../policy/rule.js';
import type { Call } from './call.js';
import type { LimiterCore } from './core.js';
import type { Decision, Priority } from './decision.js';

/** One rule's part in a decision. */
export interface Charge {
  readonly ref: RuleRef;
  readonly result: CheckResult;
  /** What a fleet calls the key, if it was told of the count. */
  readonly sharedName: string | undefined;
}

/** A constructor that returns its argument lets a subclass put a private field on any object. */
class Returner {
  constructor(target: object) {
    // biome-ignore lint/correctness/noConstructorReturn: that is this class's purpose
    return target;
  }
}

/** Unlike a property, the field is not copied, compared or printed; unlike a WeakMap, it costs next to nothing. */
class Reserved extends Returner {
  readonly #reservation: Reservation;

  constructor(decision: Decision, reservation: Reservation) {
    super(decision);
    this.#reservation = reservation;
  }

  static read(decision: unknown): Reservation | undefined {
    return typeof decision === 'object' && decision && #reservation in decision ? decision.#reservation : undefined;
  }
}

export class Reservation {
  readonly call: Call;
  /** Set while the offer to wait stands. */
  waitAs: Priority | undefined;
  /** The rules that have yet to count the request, if it is let in after waiting. */
  readonly uncounted: Charge[];
  holdsQueuePermit = false;
  private readonly core: LimiterCore;
  private held: (Charge & { readonly countedAt: number; readonly serial: number })[] = [];

  constructor(core: LimiterCore, call: Call, charges: Charge[], waitAs?: Priority) {
    this.call = call;
    this.waitAs = waitAs;
    this.uncounted = waitAs ? charges.filter(({ result }) => !result.counted && result.cost > 0) : [];
    this.core = core;
    this.add(charges);
  }

  static of(decision: unknown, core: LimiterCore): Reservation | undefined {
    const reservation = Reserved.read(decision);
    return reservation?.core === core ? reservation : undefined;
  }

  attachTo(decision: Decision): void {
    new Reserved(decision, this);
  }

  /** Keeps those of the charges that were counted just now. */
  add(charges: Charge[]): void {
    const countedAt = this.core.clock.time;
    for (const { ref, result, sharedName } of charges)
      if (result.counted) this.held.push({ ref, result, sharedName, countedAt, serial: ++this.core.charges });
  }

  /** Says whether `isDue` chose any charge. One whose counts `configure` has dropped is left alone. */
  private giveBack(isDue: (rule: NonNullable<RuleRef['rule']>) => boolean): boolean {
    const { core, held } = this;
    this.held = held.filter(({ ref: { rule }, result, sharedName, countedAt, serial }) => {
      if (!rule || !isDue(rule)) return true;
      if (!rule.holdsPermits && serial > core.undoneCharges[0] && serial <= core.undoneCharges[1]) return true;
      if (sharedName !== undefined) core.replication?.refunding(rule, result, sharedName, countedAt);
      const { key, cost, limit } = result;
      rule.counter.refund(key, cost, limit, Math.min(countedAt, core.clock.time), core.clock.time);
      return false;
    });
    return this.held.length < held.length;
  }

  release(): void {
    this.giveBack(({ holdsPermits }) => holdsPermits);
    if (!this.holdsQueuePermit) return;
    this.holdsQueuePermit = false;
    this.core.queue.leave();
  }

  /** With a `status`, only the rules whose `refund` option names it give back. */
  refund(now: unknown, status?: number): boolean {
    if (!this.held.some(({ ref }) => ref.rule?.settings.refundsOn)) return false;
    this.core.advanceUnlessStray(now);
    return this.giveBack(({ settings: { refundsOn } }) => !!refundsOn && (status === undefined || refundsOn(status)));
  }
}

/** Only an allowed request has anything to give back. */
export const reservationOf = (core: LimiterCore, decision: Decision): Reservation | undefined =>
  decision?.allowed ? Reservation.of(decision, core) : undefined;
