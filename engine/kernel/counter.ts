// The engine's handle on a table that counts.
import type { Pointer } from './exports.js';
import { alignedSize, type Kernel, scratchKernel } from './kernel.js';
import { type Key, keyId, type Prefixes } from './keys.js';
import * as layout from './layout.generated.js';
import { Table, viewOf } from './table.js';
import { Terms, termsBytes } from './terms.js';

export type CounterKind = 'slots' | 'log' | 'first-hit' | 'average' | 'gcra' | 'concurrency' | 'storage';

export interface CounterShape extends Prefixes {
  readonly kind: CounterKind;
  readonly capacity: number;
  readonly limit: number;
  /** Slots in the ring, gcra's burst, 1 when an average resumes on silence, or bytes of storage. */
  readonly parameter: number;
  /** False if gcra's burst follows each request's limit. */
  readonly fixedBurst: boolean;
  readonly window: number;
  readonly carry: number;
  readonly counts: 'reached' | 'admitted' | 'all';
  /** How long a refusal blocks its key, or 0. */
  readonly block: number;
  /** Whether the keys are hashes of more than the client. */
  readonly hashesKeys: boolean;
}

/** Where a key stands, before any further request. */
export interface Standing {
  readonly count: number;
  readonly limit: number;
  readonly remaining: number;
  readonly resetMs: number;
  /** Whether one more request would be over. */
  readonly blocked: boolean;
}

/** A table keyed by client. `limit`, `window` and `parameter` mean what they do for `kind`. */
export function clientTable(
  kind: CounterKind,
  capacity: number,
  { ipv4Prefix, ipv6Prefix }: Prefixes,
  rest: Partial<CounterShape>,
): CounterShape {
  const counting = { limit: 0, parameter: 0, fixedBurst: false, window: 1, carry: 0, block: 0 };
  return { kind, capacity, ipv4Prefix, ipv6Prefix, ...counting, counts: 'reached', hashesKeys: false, ...rest };
}

/** The algorithm, capacity, parameter and width, as the kernel takes them. */
function dimensionsOf(shape: CounterShape): [number, number, number, number] {
  const { kind, capacity, parameter } = shape;
  const algorithm = {
    slots: parameter === 1 ? layout.FIXED_WINDOW : layout.SLOTS,
    log: layout.LOG,
    'first-hit': layout.FIRST_HIT,
    average: layout.AVERAGE,
    gcra: layout.GCRA,
    concurrency: layout.PERMITS,
    storage: layout.STORAGE,
  }[kind];
  const size = kind === 'log' ? shape.limit : kind === 'gcra' && !shape.fixedBurst ? 0 : parameter;
  return [algorithm, capacity, size, +(shape.hashesKeys || shape.ipv6Prefix > 64)];
}

const ownBytes = (shape: CounterShape): number =>
  alignedSize(scratchKernel().calls.counterBytes(...dimensionsOf(shape)));

export const counterBytes = (shape: CounterShape): number =>
  ownBytes(shape) + (shape.block ? termsBytes(shape.capacity) : 0);

/** What a leap of time may overwrite. */
interface Checkpoint {
  readonly time: number;
  readonly firstSlot: number;
  readonly windowEnd: number;
  readonly validFrom: number;
  readonly stamp: number;
  readonly entries: Map<string, [Key, Uint8Array | undefined]>;
}

export class Counter extends Table {
  readonly shape: CounterShape;
  readonly blocks: Terms | undefined;
  private undo: Checkpoint | undefined = undefined;

  /** `listed` is the number by which decisions name the counter. */
  constructor(kernel: Kernel, shape: CounterShape, listed = 0) {
    super(kernel, ownBytes(shape));
    const { calls, pointer } = this;
    const counts = { reached: layout.COUNTS_REACHED, admitted: layout.COUNTS_ADMITTED, all: layout.COUNTS_ALL };
    this.shape = shape;
    this.blocks = shape.block ? new Terms(kernel, shape.capacity) : undefined;
    calls.initCounter(pointer, ...dimensionsOf(shape));
    calls.setRate(pointer, shape.window, shape.carry, counts[shape.counts], listed);
    calls.setPrefixes(pointer, shape.ipv4Prefix, shape.ipv6Prefix);
    calls.setBlocks(pointer, this.blocks?.pointer ?? 0, shape.block);
  }

  /** Requests that the counter had nothing against. */
  get within(): number {
    return this.kernel.float(this.pointer + layout.COUNTER_WITHIN);
  }

  /** Requests that it objected to. */
  get over(): number {
    return this.kernel.float(this.pointer + layout.COUNTER_OVER);
  }

  /** The slot of the first counted request, or Infinity. The divisor of carry-over depends on it. */
  get firstSlot(): number {
    return this.kernel.float(this.pointer + layout.COUNTER_FIRST_SLOT);
  }

  set firstSlot(slot: number) {
    this.kernel.floats[(this.pointer + layout.COUNTER_FIRST_SLOT) >> 3] = slot;
  }

  /** Fills in all of a check but its key. */
  prepare(check: Pointer, flags: number, cost: number, limit: number): void {
    const { words } = this.kernel;
    const at = check >> 2;
    words[at + layout.CHECK_COUNTER / 4] = this.pointer;
    words[at + layout.CHECK_FLAGS / 4] = flags;
    words[at + layout.CHECK_COST / 4] = cost;
    words[at + layout.CHECK_LIMIT / 4] = limit;
  }

  private checkOf(key: Key, cost: number, limit: number = this.shape.limit, flags = 0): Pointer {
    const check = this.kernel.passKey(key);
    this.prepare(check, flags, cost, limit);
    return check;
  }

  /**
   * The key's entry as of `time`, which must be the present. A missing one is made if `adds`, or else is 0.
   * Under `gcra` and `average` this ages it by the rule's limit, which may not be the key's, so overwrite it.
   */
  open(key: Key, time: number, adds: boolean): Pointer {
    return this.calls.openEntry(this.checkOf(key, 0), time, +adds);
  }

  /** An empty entry as of `time`, which a check with the flag SHARED uses in place of the table's. */
  openScratch(key: Key, time: number): Pointer {
    const scratch = this.calls.emptyEntry(this.pointer, this.kernel.word(this.pointer + layout.COUNTER_SCRATCH));
    this.calls.openEntry(this.checkOf(key, 0, this.shape.limit, layout.SHARED), time, 0);
    return scratch;
  }

  /** Changes nothing. */
  measure(key: Key, time: number, limit?: number): Standing {
    const { kernel } = this;
    const check = this.checkOf(key, 0, limit);
    const blocked = this.calls.measure(check, time) !== 0;
    return {
      count: kernel.word(check + layout.CHECK_USED),
      limit: kernel.word(check + layout.CHECK_ALLOWANCE),
      remaining: kernel.word(check + layout.CHECK_REMAINING),
      resetMs: kernel.float(check + layout.CHECK_RESET_MS),
      blocked,
    };
  }

  /** Counts outside a decision, and says whether the key is then over the limit. */
  count(key: Key, cost: number, time: number): boolean {
    this.note(key);
    return this.calls.countAlone(this.checkOf(key, cost), time) !== 0;
  }

  /** Also frees a permit. */
  refund(key: Key, cost: number, limit: number, countedAt: number, time: number): void {
    this.note(key);
    this.calls.refund(this.checkOf(key, cost, limit), countedAt, time);
  }

  /** Forgets the key's count and its block. Says whether it had a count. */
  remove(key: Key): boolean {
    this.blocks?.remove(key);
    return this.removeEntry(key);
  }

  private removeEntry(key: Key): boolean {
    const slot = this.slotOf(key);
    if (slot) this.calls.remove(this.pointer, slot);
    return slot !== 0;
  }

  clear(): void {
    this.blocks?.clear();
    this.calls.clearCounter(this.pointer);
  }

  readSlot(entry: Pointer, age: number): number {
    return this.calls.readSlot(entry, age);
  }

  writeSlot(entry: Pointer, age: number, count: number): void {
    this.calls.writeSlot(this.pointer, entry, age, count);
  }

  writeWindow(entry: Pointer, count: number, start: number): void {
    this.calls.writeWindow(entry, count, start);
  }

  /** Entries with a lower stamp than this belong to a window that has ended by `time`. */
  validFromAt(time: number): number {
    const { kernel, pointer } = this;
    const hasEnded = time >= kernel.float(pointer + layout.COUNTER_WINDOW_END);
    return hasEnded ? Infinity : kernel.word(pointer + layout.TABLE_VALID_FROM) >>> 0;
  }

  /** The entry's first word, with a count of 0 if its stamp is below `validFrom`. */
  countWord(slot: Pointer, entry: Pointer, validFrom: number): number {
    const hasEnded = this.kernel.word(slot + layout.STAMP) >>> 0 < validFrom;
    return this.kernel.word(entry) & (hasEnded ? ~layout.MAX_COUNT : -1);
  }

  private get stamp(): number {
    return this.kernel.word(this.pointer + layout.TABLE_STAMP) >>> 0;
  }

  /** Time leaps from `from` to `to`. Until `endCheckpoint`, changes to the keys given to `note` can be undone. */
  checkpoint(from: number, to: number): void {
    const { kernel, pointer, firstSlot, stamp } = this;
    const windowEnd = kernel.float(pointer + layout.COUNTER_WINDOW_END);
    const validFrom = kernel.word(pointer + layout.TABLE_VALID_FROM);
    this.undo = { time: from, firstSlot, windowEnd, validFrom, stamp, entries: new Map() };
    this.blocks?.checkpoint(from, to);
  }

  /** Says that the key's entry and block may be about to change. */
  note(key: Key): void {
    const { undo } = this;
    if (!undo || undo.entries.has(keyId(key))) return;
    const slot = this.slotOf(key);
    undo.entries.set(keyId(key), [key, slot ? this.copyEntry(slot, undo.time) : undefined]);
    this.blocks?.note(key);
  }

  /** Copies the entry as it was last left, because only the key's next request knows which limit to age it by. */
  private copyEntry(slot: Pointer, time: number): Uint8Array {
    const { kernel, pointer } = this;
    const entry = this.recordAt(slot);
    const copy = kernel.bytes.slice(entry, entry + kernel.word(pointer + layout.COUNTER_ENTRY_BYTES));
    viewOf(copy).setInt32(0, this.countWord(slot, entry, this.validFromAt(time)), true);
    return copy;
  }

  /** With `time`, the leap is undone, and a block that it began starts at `time`. */
  endCheckpoint(time?: number): void {
    const { undo, kernel, pointer } = this;
    this.undo = undefined;
    this.blocks?.endCheckpoint(time);
    if (!undo || time === undefined) return;
    this.firstSlot = undo.firstSlot;
    kernel.floats[(pointer + layout.COUNTER_WINDOW_END) >> 3] = undo.windowEnd;
    // If the stamps have started again since, the entries of earlier windows were emptied then.
    kernel.words[(pointer + layout.TABLE_VALID_FROM) >> 2] = this.stamp < undo.stamp ? 0 : undo.validFrom;
    for (const [key, entry] of undo.entries.values()) {
      if (entry && (this.blocks?.get(key)?.until ?? time) <= time)
        kernel.bytes.set(entry, this.open(key, undo.time, true));
      else this.removeEntry(key);
    }
  }

  /** Adds to `evictions` those of the table that this one replaces. */
  addEvictions(count: number): void {
    this.kernel.floats[(this.pointer + layout.TABLE_EVICTIONS) >> 3] = this.evictions + count;
  }
}
