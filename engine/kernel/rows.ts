// A counter's entries as rows of bytes that say nothing of where they lay, with every time relative to the moment of
// saving. Snapshots store these rows as docs/restarts.md describes them, so a change here needs a new format version.
import type { Counter, CounterShape } from './counter.js';
import type { Pointer } from './exports.js';
import * as layout from './layout.generated.js';
import { KEY_BYTES, viewOf } from './table.js';

/** What decides whether one counter's rows mean the same to another. */
export type SavedShape = Pick<CounterShape, 'kind' | 'window' | 'parameter' | 'ipv4Prefix' | 'ipv6Prefix'>;

export interface SavedCounter extends SavedShape {
  /** How many windows ago the first request was counted, or null if none was. */
  readonly age: number | null;
  readonly rows: Uint8Array;
  readonly blocks: Uint8Array | undefined;
}

/** A row begins with its key, a byte that is 1 if it was seen later than the row before, and its count. */
const IS_LATER = KEY_BYTES;
const COUNT = IS_LATER + 1;
const REST = COUNT + 4;
const MAX_U32 = 0xffff_ffff;

function rowBytes({ kind, parameter }: SavedShape, word: number): number {
  if (kind === 'slots') return REST + (parameter > 1 ? 4 * parameter : 0);
  if (kind === 'log') return REST + 4 * (word & layout.MAX_COUNT);
  return REST + (kind === 'gcra' ? 16 : kind === 'concurrency' ? 0 : 12);
}

/** Writes what an algorithm keeps besides the count. */
function saveRest({ kernel, shape, pointer }: Counter, entry: Pointer, rows: DataView, at: number, time: number): void {
  const { kind, parameter, window } = shape;
  const { calls } = kernel;
  if (kind === 'slots') {
    const age = Math.floor(time / window) - kernel.float(entry + layout.SLOTS_ENTRY_SLOT);
    rows.setUint32(at, Math.min(Math.abs(age), parameter), true);
    for (let back = 1; back < parameter; back++) rows.setUint32(at + 4 * back, calls.readSlot(entry, back), true);
  } else if (kind === 'log') {
    for (let index = 0, count = calls.readSlot(entry, 0); index < count; index++)
      rows.setUint32(at + 4 * index, Math.min(time - calls.loggedTime(pointer, entry, index), MAX_U32), true);
  } else if (kind === 'gcra') {
    rows.setFloat64(at, time - kernel.float(entry + layout.GCRA_ENTRY_UPDATED), true);
    rows.setFloat64(at + 8, kernel.float(entry + layout.GCRA_ENTRY_DEBT), true);
  } else {
    rows.setFloat64(at, time - kernel.float(entry + layout.WINDOW_ENTRY_START), true);
    rows.setInt32(at + 8, kernel.word(entry + layout.WINDOW_ENTRY_PHASE), true);
  }
}

function loadRest({ kernel, shape, pointer }: Counter, entry: Pointer, rows: DataView, at: number, time: number): void {
  const { kind, parameter, window } = shape;
  const { calls, floats, words } = kernel;
  if (kind === 'slots') {
    floats[(entry + layout.SLOTS_ENTRY_SLOT) >> 3] = Math.floor(time / window) - rows.getUint32(at, true);
    for (let back = 1; back < parameter; back++) {
      const count = rows.getUint32(at + 4 * back, true);
      // Each write works out anew what is carried over, and the entry began with zeros.
      if (count) calls.writeSlot(pointer, entry, back, count);
    }
  } else if (kind === 'log') {
    const count = calls.readSlot(entry, 0);
    words[entry >> 2] = kernel.word(entry) - count;
    for (let index = 0; index < count; index++)
      calls.addLog(pointer, entry, 1, time - rows.getUint32(at + 4 * index, true));
  } else if (kind === 'gcra') {
    floats[(entry + layout.GCRA_ENTRY_UPDATED) >> 3] = time - rows.getFloat64(at, true);
    floats[(entry + layout.GCRA_ENTRY_DEBT) >> 3] = rows.getFloat64(at + 8, true);
  } else {
    floats[(entry + layout.WINDOW_ENTRY_START) >> 3] = time - rows.getFloat64(at, true);
    words[(entry + layout.WINDOW_ENTRY_PHASE) >> 2] = rows.getInt32(at + 8, true);
  }
}

/** The rows go from the key seen longest ago to the latest. `time` must be the present. */
export function saveCounter(counter: Counter, time: number): SavedCounter {
  const { kernel, shape, firstSlot } = counter;
  const { kind, window, parameter, ipv4Prefix, ipv6Prefix } = shape;
  const slots = counter.slotsByAge();
  const validFrom = counter.validFromAt(time);
  let bytes = slots.length * rowBytes(shape, 0);
  if (kind === 'log') counter.visit(slots, (_, entry) => (bytes += 4 * counter.readSlot(entry, 0)));
  const rows = new Uint8Array(bytes);
  const view = viewOf(rows);
  let at = 0;
  let previous = 0;
  counter.visit(slots, (slot, entry) => {
    const stamp = kernel.word(slot + layout.STAMP) >>> 0;
    const word = counter.countWord(slot, entry, validFrom);
    const length = rowBytes(shape, word);
    counter.saveKey(slot, view, at);
    rows[at + IS_LATER] = stamp === previous ? 0 : 1;
    view.setInt32(at + COUNT, word, true);
    if (length > REST) saveRest(counter, entry, view, at + REST, time);
    previous = stamp;
    at += length;
  });
  const age = firstSlot === Infinity ? null : Math.floor(time / window) - firstSlot;
  return { kind, window, parameter, ipv4Prefix, ipv6Prefix, age, rows, blocks: counter.blocks?.save(time) };
}

/** Fills an empty counter that counts the same way. A smaller table keeps the latest keys and blocks. */
export function loadCounter(counter: Counter, { age, rows, blocks }: SavedCounter, time: number): void {
  const { kernel, shape, pointer } = counter;
  const { calls, words, spareCheck: check } = kernel;
  const view = viewOf(rows);
  if (age !== null) counter.firstSlot = Math.floor(time / shape.window) - age;
  counter.prepare(check, 0, 0, shape.limit);
  for (let at = 0; at < rows.length; ) {
    if (rows[at + IS_LATER]) calls.startSavedGeneration(pointer);
    for (let word = 0; word < 4; word++) words[(check >> 2) + word] = view.getInt32(at + 4 * word, true);
    const entry = calls.openEntry(check, time, 1);
    const word = view.getInt32(at + COUNT, true);
    const length = rowBytes(shape, word);
    words[entry >> 2] = word;
    if (length > REST) loadRest(counter, entry, view, at + REST, time);
    at += length;
  }
  calls.startGeneration(pointer);
  if (blocks) counter.blocks?.load(blocks, time);
}
