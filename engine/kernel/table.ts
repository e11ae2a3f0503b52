// What the engine can do with any of the kernel's tables.
import type { KernelExports, Pointer } from './exports.js';
import type { Kernel } from './kernel.js';
import type { Key } from './keys.js';
import { STAMP, TABLE_EVICTIONS, TABLE_SIZE } from './layout.generated.js';

export class Table {
  readonly kernel: Kernel;
  readonly pointer: Pointer;
  readonly bytes: number;
  protected readonly calls: KernelExports;

  constructor(kernel: Kernel, bytes: number) {
    this.kernel = kernel;
    this.pointer = kernel.reserve(bytes);
    this.bytes = bytes;
    this.calls = kernel.calls;
  }

  get size(): number {
    return this.kernel.word(this.pointer + TABLE_SIZE);
  }

  get evictions(): number {
    return this.kernel.float(this.pointer + TABLE_EVICTIONS);
  }

  /** The key's slot, or 0. A slot is valid until the table next loses a key. */
  slotOf(key: Key): Pointer {
    return this.calls.find(this.pointer, this.kernel.passKey(key));
  }

  /** The key's record as it was last left, or 0. */
  find(key: Key): Pointer {
    const slot = this.slotOf(key);
    return slot && this.recordAt(slot);
  }

  /** Every slot in use, in no useful order. */
  slots(): Pointer[] {
    const { calls, pointer } = this;
    const slots: Pointer[] = [];
    for (let slot = calls.slotAfter(pointer, 0); slot; slot = calls.slotAfter(pointer, slot)) slots.push(slot);
    return slots;
  }

  /** Every slot in use, grouped by when its key was last seen, the oldest group first. */
  generations(): Pointer[][] {
    const byStamp = new Map<number, Pointer[]>();
    for (const slot of this.slots()) {
      const stamp = this.kernel.word(slot + STAMP) >>> 0;
      if (!byStamp.get(stamp)?.push(slot)) byStamp.set(stamp, [slot]);
    }
    return [...byStamp].sort(([a], [b]) => a - b).map(([, slots]) => slots);
  }

  keyAt(slot: Pointer): Key {
    this.calls.readKey(this.pointer, slot, this.kernel.spareCheck);
    return this.kernel.keyAt(this.kernel.spareCheck);
  }

  recordAt(slot: Pointer): Pointer {
    return this.calls.recordOf(this.pointer, slot);
  }

  probeLength(slot: Pointer): number {
    return this.calls.probeLength(this.pointer, slot);
  }
}
