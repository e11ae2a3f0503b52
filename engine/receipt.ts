// What a decision took and may have to give back. Only decisions that took something have a receipt.
import type { Decision, Priority } from './decide/decision.js';
import type { Key } from './kernel/kernel.js';
import type { Lineage } from './policy/rule.js';

export interface Claim {
  readonly lineage: Lineage;
  readonly key: Key;
  /** What a fleet calls the key, if it was told of the count. */
  readonly sharedName: string | undefined;
  readonly cost: number;
  /** False where the rule only keeps count of places and cannot refuse one. */
  readonly binding: boolean;
}

export class Receipt {
  readonly owner: object;
  readonly countedAt: number;
  /** Places that are held, or, while waiting is on offer, that will be needed. */
  places: Claim[] = [];
  refundable: Claim[] = [];
  /** Set while the offer to wait stands. */
  waitAs: Priority | undefined = undefined;
  holdsQueuePlace = false;

  constructor(owner: object, countedAt: number) {
    this.owner = owner;
    this.countedAt = countedAt;
  }
}

/** A constructor that returns its argument lets a subclass put a private field on any object. */
class Returner {
  constructor(target: object) {
    // biome-ignore lint/correctness/noConstructorReturn: that is this class's purpose
    return target;
  }
}

/** Unlike a property, the field is not copied, compared or printed; unlike a WeakMap, it costs next to nothing. */
export class Stapled extends Returner {
  readonly #receipt: Receipt;

  constructor(decision: Decision, receipt: Receipt) {
    super(decision);
    this.#receipt = receipt;
  }

  static receiptOf(decision: unknown, owner: object): Receipt | undefined {
    const receipt = typeof decision === 'object' && decision && #receipt in decision ? decision.#receipt : undefined;
    return receipt?.owner === owner ? receipt : undefined;
  }
}
