// A table of bans or blocks. It never evicts, and each of its terms ends at a time of its own.
import type { Pointer } from './exports.js';
import { alignedSize, type Kernel, scratchKernel } from './kernel.js';
import { cutKey, familyOf, type Key, keyId } from './keys.js';
import {
  TERM_BITS,
  TERM_CAUSE,
  TERM_DURATION,
  TERM_SERIAL,
  TERM_UNTIL,
  TERMS_KEEPS_AFTER,
  TERMS_STORED,
} from './layout.generated.js';
import { KEY_BYTES, Table, viewOf } from './table.js';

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

/** A saved term is its key, then these. Snapshots store them, so a change needs a new format version. */
const REMAINING = KEY_BYTES;
const DURATION = REMAINING + 8;
const CAUSE = DURATION + 8;
const BITS = CAUSE + 4;
const ROW_BYTES = BITS + 1;

export const countSaved = (rows: Uint8Array): number => rows.length / ROW_BYTES;

/** Reads what `save` returned as of `time`, from the term at `first` on. */
export function* savedTerms(rows: Uint8Array, time: number, first = 0): Generator<Term> {
  const view = viewOf(rows);
  const word = (at: number): number => view.getInt32(at, true);
  for (let at = first * ROW_BYTES; at < rows.length; at += ROW_BYTES) {
    yield {
      key: [word(at), word(at + 4), word(at + 8), word(at + 12)],
      bits: view.getUint8(at + BITS),
      until: time + view.getFloat64(at + REMAINING, true),
      duration: view.getFloat64(at + DURATION, true),
      cause: word(at + CAUSE),
    };
  }
}

export class Terms extends Table {
  readonly capacity: number;
  /** While there is a checkpoint: the time of the leap, and what each key that may have changed held before. */
  private undo: { to: number; terms: Map<string, [Key, Term | undefined]> } | undefined = undefined;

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

  countRunning(time: number): number {
    const runs = (slot: Pointer): boolean => this.kernel.float(this.recordAt(slot) + TERM_UNTIL) > time;
    return this.size && this.slots().filter(runs).length;
  }

  /** In the order in which their terms were stored. */
  private runningSlots(time: number): Uint32Array {
    const { kernel } = this;
    const earliest = kernel.float(this.pointer + TERMS_STORED) - 0xffff_ffff;
    return this.slotsBy((_, record) =>
      kernel.float(record + TERM_UNTIL) > time ? Math.max(0, kernel.float(record + TERM_SERIAL) - earliest) : undefined,
    );
  }

  /** In the order in which they were stored. */
  running(time: number): Term[] {
    return Array.from(this.runningSlots(time), (slot) => this.termAt(this.recordAt(slot), this.keyAt(slot)));
  }

  /** `running`, as bytes that say how long each term has left. */
  save(time: number): Uint8Array {
    const { kernel } = this;
    const slots = this.runningSlots(time);
    const rows = new Uint8Array(slots.length * ROW_BYTES);
    const view = viewOf(rows);
    let at = 0;
    this.visit(slots, (slot, record) => {
      this.saveKey(slot, view, at);
      view.setFloat64(at + REMAINING, kernel.float(record + TERM_UNTIL) - time, true);
      view.setFloat64(at + DURATION, kernel.float(record + TERM_DURATION), true);
      view.setInt32(at + CAUSE, kernel.word(record + TERM_CAUSE), true);
      rows[at + BITS] = kernel.word(record + TERM_BITS);
      at += ROW_BYTES;
    });
    return rows;
  }

  /** Fills an empty table with the latest terms that fit. */
  load(rows: Uint8Array, time: number): void {
    for (const term of savedTerms(rows, time, Math.max(0, countSaved(rows) - this.capacity)))
      this.store(term, -Infinity);
  }

  /** Time leaps from `from` to `to`. Until `endCheckpoint`, a term that ran at `from` goes only to make room. */
  checkpoint(from: number, to: number): void {
    this.undo = { to, terms: new Map() };
    this.kernel.floats[(this.pointer + TERMS_KEEPS_AFTER) >> 3] = from;
  }

  /** Says that the key's term may be about to change. */
  note(key: Key): void {
    if (this.undo?.terms.has(keyId(key)) === false) this.undo.terms.set(keyId(key), [key, this.get(key)]);
  }

  /** With `time`, a term that began in the leap begins then instead, unless the one that it replaced lasts longer. */
  endCheckpoint(time?: number): void {
    const { undo } = this;
    this.undo = undefined;
    this.kernel.floats[(this.pointer + TERMS_KEEPS_AFTER) >> 3] = Infinity;
    if (time === undefined) return;
    for (const [key, before] of undo?.terms.values() ?? []) {
      const term = this.get(key);
      if (!term || term.until - term.duration !== undo?.to) continue;
      const until = time + term.duration;
      this.store(before && before.until > until ? before : { ...term, until }, -Infinity);
    }
  }

  /** Replaces any term with the same key. False when the table is full of running ones. */
  store({ key, bits, until, duration, cause }: Term, time: number): boolean {
    const { calls, kernel, pointer } = this;
    this.note(key);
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
