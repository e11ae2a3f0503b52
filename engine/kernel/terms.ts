// A table of bans or blocks. It never evicts, and each of its terms ends at a time of its own.
import type { Pointer } from './exports.js';
import { alignedSize, type Kernel, scratchKernel } from './kernel.js';
import { cutKey, familyOf, type Key } from './keys.js';
import { TERM_BITS, TERM_CAUSE, TERM_DURATION, TERM_SERIAL, TERM_UNTIL } from './layout.generated.js';
import { Table } from './table.js';

export interface Term {
  readonly key: Key;
  /** How many leading bits of the key it covers. Always 128 for a block. */
  readonly bits: number;
  readonly until: number;
  readonly duration: number;
  /** The index of a ban's tier, or the count before the request that started a block. */
  readonly cause: number;
}

export const termsBytes = (capacity: number): number => alignedSize(scratchKernel().calls.termsBytes(capacity));

export class Terms extends Table {
  readonly capacity: number;

  constructor(kernel: Kernel, capacity: number) {
    super(kernel, termsBytes(capacity));
    this.capacity = capacity;
    this.calls.initTerms(this.pointer, capacity);
  }

  /** `key` is any key that the term covers. */
  termAt(record: Pointer, key: Key): Term {
    const { kernel } = this;
    const bits = kernel.word(record + TERM_BITS);
    const [until, duration] = [kernel.float(record + TERM_UNTIL), kernel.float(record + TERM_DURATION)];
    return { key: cutKey(key, bits), bits, until, duration, cause: kernel.word(record + TERM_CAUSE) };
  }

  /** The term stored under just this key, running or not. */
  get(key: Key): Term | undefined {
    const record = this.find(key);
    return record ? this.termAt(record, key) : undefined;
  }

  /** Of the running terms that cover the key, the one that ends last. */
  covering(key: Key, time: number): Term | undefined {
    const client = this.kernel.passClient({ key, family: familyOf(key), port: -1 });
    const record = this.calls.runningBan(this.pointer, client, time);
    return record ? this.termAt(record, key) : undefined;
  }

  private runningSlots(time: number): Pointer[] {
    return this.size ? this.slots().filter((slot) => this.kernel.float(this.recordAt(slot) + TERM_UNTIL) > time) : [];
  }

  countRunning(time: number): number {
    return this.runningSlots(time).length;
  }

  /** In the order in which they were stored. */
  running(time: number): Term[] {
    const serialAt = (slot: Pointer): number => this.kernel.float(this.recordAt(slot) + TERM_SERIAL);
    return this.runningSlots(time)
      .map((slot) => ({ slot, serial: serialAt(slot) }))
      .sort((a, b) => a.serial - b.serial)
      .map(({ slot }) => this.termAt(this.recordAt(slot), this.keyAt(slot)));
  }

  /** Replaces any term with the same key. False when the table is full of running ones. */
  store({ key, bits, until, duration, cause }: Term, time: number): boolean {
    const { calls, kernel, pointer } = this;
    const record = calls.storeTerm(pointer, kernel.passKey(key), until, duration, cause, time);
    if (!record) return false;
    kernel.words[(record + TERM_BITS) >> 2] = bits;
    calls.addPrefix(pointer, familyOf(key), bits);
    return true;
  }

  remove(key: Key): boolean {
    const slot = this.slotOf(key);
    if (slot) this.calls.removeTerm(this.pointer, slot);
    return slot !== 0;
  }

  clear(): void {
    this.calls.clearTerms(this.pointer);
  }
}
