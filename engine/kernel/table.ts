// What the engine can do with any of the kernel's tables.
import type { KernelExports, Pointer } from './exports.js';
import type { Kernel } from './kernel.js';
import type { Key } from './keys.js';
import { STAMP, TABLE_EVICTIONS, TABLE_SIZE } from './layout.generated.js';

export const KEY_BYTES = 16;
/** A typed array of up to 64 bytes is cheap to make, and small tables are visited often. */
const BATCH = 15;

export const viewOf = ({ buffer, byteOffset, byteLength }: ArrayBufferView): DataView =>
  new DataView(buffer, byteOffset, byteLength);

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

  /** The slots in use that have a rank, by rising rank. A rank is a whole number below 2^32. */
  protected slotsBy(rankOf: (slot: Pointer, record: Pointer) => number | undefined): Uint32Array {
    const { calls, pointer, size } = this;
    const slots = new Uint32Array(size);
    for (let index = 0, slot = 0; index < size; index++) slots[index] = slot = calls.slotAfter(pointer, slot);
    const pairs = new Uint32Array(2 * size);
    let count = 0;
    this.visit(slots, (slot, record) => {
      const rank = rankOf(slot, record);
      if (rank === undefined) return;
      pairs[2 * count] = slot;
      pairs[2 * count++ + 1] = rank;
    });
    // Sorting the pairs as 64-bit numbers needs no comparison function.
    new BigUint64Array(pairs.buffer, 0, count).sort();
    for (let index = 0; index < count; index++) slots[index] = pairs[2 * index] as number;
    return slots.subarray(0, count);
  }

  /** Goes through slots of a table that may be far larger than the cache. */
  visit(slots: Uint32Array, each: (slot: Pointer, record: Pointer) => void): void {
    const { words } = this.kernel;
    const records = new Int32Array(BATCH + 1);
    for (let from = 0; from < slots.length; from += BATCH) {
      const count = Math.min(BATCH, slots.length - from);
      // Reading a batch in short loops lets its cache misses overlap. The sum keeps the reads from being optimised away.
      let sum = 0;
      for (let index = 0; index < count; index++) sum ^= words[(slots[from + index] as number) >> 2] as number;
      for (let index = 0; index < count; index++) records[index] = this.recordAt(slots[from + index] as number);
      for (let index = 0; index < count; index++) sum ^= words[(records[index] as number) >> 2] as number;
      records[BATCH] = sum;
      for (let index = 0; index < count; index++) each((slots[from + index] as number) | 0, records[index] as number);
    }
  }

  /** Every slot in use, starting with the keys that were seen longest ago. */
  slotsByAge(): Uint32Array {
    return this.slotsBy((slot) => this.kernel.word(slot + STAMP));
  }

  saveKey(slot: Pointer, rows: DataView, at: number): void {
    const { kernel } = this;
    this.calls.readKey(this.pointer, slot, kernel.spareCheck);
    for (let byte = 0; byte < KEY_BYTES; byte += 4)
      rows.setInt32(at + byte, kernel.word(kernel.spareCheck + byte), true);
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
