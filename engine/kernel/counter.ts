// The engine's handle on one of the kernel's tables. Operations refer to the counter's current key.
import type { KernelExports, Pointer } from './exports.js';
import { alignedSize, type Kernel, type Key, scratchKernel } from './kernel.js';

/** In the order of the kernel's `Algorithm`. */
const KINDS = ['slots', 'log', 'first-hit', 'average', 'gcra', 'concurrency', 'storage'] as const;
export type CounterKind = (typeof KINDS)[number];

/** What counting found. */
export const WITHIN = 0;
export const NEWLY_OVER = 2;

export interface CounterShape {
  readonly kind: CounterKind;
  readonly capacity: number;
  readonly limit: number;
  /** Slots in the ring, gcra's burst, 1 when an average resumes on silence, or bytes of storage. */
  readonly parameter: number;
  readonly window: number;
  readonly carry: number;
  readonly ipv4Prefix: number;
  readonly ipv6Prefix: number;
  /** False when the caller selects a key before every operation. */
  readonly keyedByClient: boolean;
}

export interface Prefixes {
  readonly ipv4Prefix: number;
  readonly ipv6Prefix: number;
}

/** A table keyed by client. `limit`, `window` and `parameter` mean what they do for `kind`. */
export function clientTable(
  kind: CounterKind,
  capacity: number,
  prefixes: Prefixes,
  rest: Partial<CounterShape>,
): CounterShape {
  const { ipv4Prefix, ipv6Prefix } = prefixes;
  return {
    kind,
    capacity,
    limit: 0,
    parameter: 0,
    window: 1,
    carry: 0,
    ipv4Prefix,
    ipv6Prefix,
    keyedByClient: true,
    ...rest,
  };
}

export function counterBytes({ kind, capacity, limit, parameter }: CounterShape): number {
  return alignedSize(scratchKernel().calls.counterBytes(KINDS.indexOf(kind), capacity, limit, parameter));
}

const NO_KEY: Key = [0, 0, 0, 0];

export class Counter {
  readonly kernel: Kernel;
  readonly shape: CounterShape;
  readonly bytes: number;
  private readonly calls: KernelExports;
  private readonly pointer: Pointer;
  private readonly shadow: Pointer;
  private readonly stateOffset: number;

  constructor(kernel: Kernel, shape: CounterShape) {
    const { calls } = kernel;
    this.kernel = kernel;
    this.shape = shape;
    this.calls = calls;
    this.bytes = counterBytes(shape);
    this.pointer = kernel.reserve(this.bytes);
    this.stateOffset = calls.STATE_OFFSET.value;
    const { kind, capacity, limit, parameter, window, carry } = shape;
    this.shadow = calls.initCounter(this.pointer, KINDS.indexOf(kind), capacity, limit, parameter, window, carry);
    calls.setPrefixes(this.pointer, shape.ipv4Prefix, shape.ipv6Prefix, +shape.keyedByClient);
  }

  get size(): number {
    return this.kernel.words[(this.pointer + this.calls.SIZE_OFFSET.value) >> 2] as number;
  }

  get evictions(): number {
    return this.kernel.floats[(this.pointer + this.calls.EVICTIONS_OFFSET.value) >> 3] as number;
  }

  get key(): Key {
    return this.kernel.keyAt(this.pointer);
  }

  select(key: Key = NO_KEY): void {
    this.kernel.setKeyAt(this.pointer, key);
  }

  selectClient(): void {
    this.calls.keyFromClient(this.pointer);
  }

  /** Narrows the selected key by some text. */
  selectText(text: string, domain: number): void {
    this.kernel.absorb(this.pointer, text, domain);
  }

  /** Makes this table the kernel's ban table, which `screen` consults after the lists. */
  screenWith(lists: Pointer): void {
    this.calls.initScreen(lists, this.pointer);
  }

  /** Screens `address` and, if nothing stands against it, counts it. Negative results are what screening found. */
  screenAndCount(address: string, time: number): number {
    return this.kernel.screenAndCount(address, time, this.pointer);
  }

  count(cost: number, time: number): number {
    return this.calls.count(this.pointer, cost, time);
  }

  look(cost: number, time: number): number {
    return this.calls.look(this.pointer, cost, time);
  }

  /** After `count`, or after `look` if `looked`: the first time from `from` on at which that request would pass. */
  earliest(cost: number, from: number, looked: boolean): number {
    return this.calls.earliest(looked ? this.shadow : this.pointer, cost, from);
  }

  /** Puts an entry's figures in the kernel's result, and says whether its next request would be over. */
  measure(entry: Pointer, time: number): boolean {
    return this.calls.measure(this.pointer, entry, time) !== 0;
  }

  refund(cost: number, countedAt: number, time: number): void {
    this.calls.refund(this.pointer, cost, countedAt, time);
  }

  checkPlace(looking: boolean): number {
    return this.calls.checkPlace(this.pointer, +looking);
  }

  takePlace(): boolean {
    return this.calls.takePlace(this.pointer) !== 0;
  }

  releasePlace(): void {
    this.refund(1, 0, 0);
  }

  runningBan(time: number): Pointer {
    return this.calls.runningBan(this.pointer, time);
  }

  storeBan(until: number, duration: number, tier: number, time: number): boolean {
    return this.calls.storeBan(this.pointer, until, duration, tier, time) !== 0;
  }

  find(): Pointer {
    return this.calls.find(this.pointer);
  }

  /** Finds or adds the key, and makes it the most recently seen. */
  visit(): Pointer {
    return this.calls.visit(this.pointer);
  }

  remove(entry: Pointer = this.find()): boolean {
    if (entry) this.calls.remove(this.pointer, entry);
    return entry !== 0;
  }

  /** Visits every entry, oldest first. The visitor may remove the entry that it is given. */
  forEach(visitor: (entry: Pointer) => void): void {
    for (let entry = this.calls.nextEntry(this.pointer, this.pointer); entry; ) {
      const next = this.calls.nextEntry(this.pointer, entry);
      visitor(entry);
      entry = next;
    }
  }

  probeLength(entry: Pointer): number {
    return this.calls.probeLength(this.pointer, entry);
  }

  /** A `storage` entry is a row of numbers. */
  load(entry: Pointer, field: number): number {
    return this.kernel.floats[((entry + this.stateOffset) >> 3) + field] as number;
  }

  store(entry: Pointer, field: number, value: number): void {
    this.kernel.floats[((entry + this.stateOffset) >> 3) + field] = value;
  }

  readSlot(entry: Pointer, age: number, time: number): number {
    return this.calls.readSlot(this.pointer, entry, age, time);
  }

  writeSlot(entry: Pointer, age: number, count: number, time: number): void {
    this.calls.writeSlot(this.pointer, entry, age, count, time);
  }

  ageRing(age: number, time: number): number {
    return this.calls.ageRing(this.pointer, age, time);
  }

  writeWindow(entry: Pointer, count: number, start: number): void {
    this.calls.writeWindow(entry, count, start);
  }

  /** Copies every entry of a counter that counts the same way, oldest first, so a smaller table keeps the newest. */
  adopt(old: Counter, time: number): void {
    const { calls, kernel, shape } = this;
    const copy = (to: Pointer, from: Pointer, start: number, end: number): void => {
      for (let at = start; at < end; at += 4)
        kernel.words[(to + at) >> 2] = old.kernel.words[(from + at) >> 2] as number;
    };
    copy(this.pointer, old.pointer, calls.RING_OFFSET.value, calls.COUNTER_END.value);
    const stride = kernel.words[(this.pointer + calls.STRIDE_OFFSET.value) >> 2] as number;
    const resizedLog = shape.kind === 'log' && shape.limit !== old.shape.limit;
    const recarried = shape.kind === 'slots' && shape.carry !== old.shape.carry;
    calls.setPrefixes(this.pointer, shape.ipv4Prefix, shape.ipv6Prefix, 0);
    old.forEach((from) => {
      copy(this.pointer, from, 0, 16);
      const to = this.visit();
      if (resizedLog) this.replayLog(old, from);
      else copy(to, from, this.stateOffset, stride);
      if (recarried) this.writeSlot(to, 1, this.readSlot(to, 1, time), time);
    });
    calls.setPrefixes(this.pointer, shape.ipv4Prefix, shape.ipv6Prefix, +shape.keyedByClient);
    kernel.floats[(this.pointer + calls.EVICTIONS_OFFSET.value) >> 3] = this.evictions + old.evictions;
  }

  private replayLog(old: Counter, entry: Pointer): void {
    const logged = (old.kernel.words[(entry + this.stateOffset) >> 2] as number) & 0x7fff_ffff;
    for (let index = 0; index < logged; index++) this.count(1, old.calls.loggedTime(old.pointer, entry, index));
  }
}
