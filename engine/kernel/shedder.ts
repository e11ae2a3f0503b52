// The shedder's part of a kernel's memory.
import type { Pointer } from './exports.js';
import type { Kernel } from './kernel.js';
import type { Identity } from './keys.js';
import {
  SHED_RECORD_BYTES,
  SHEDDER_BYTES,
  SHEDDER_LATEST_TIME,
  SHEDDER_LEAD,
  SHEDDER_OVERLOADED,
} from './layout.generated.js';
import { randomBytes } from './random.js';

export class Shedder {
  readonly pointer: Pointer;
  private readonly kernel: Kernel;
  private readonly bytes: Uint8Array;
  /** Infinite where a controller finds it. */
  private readonly capacity: number;
  private readonly ipv6Prefix: number;
  private seeded = false;

  constructor(kernel: Kernel, capacity: number, ipv6Prefix: number) {
    this.kernel = kernel;
    this.pointer = kernel.reserve(SHEDDER_BYTES);
    this.bytes = kernel.bytes.subarray(this.pointer, this.pointer + SHEDDER_BYTES);
    this.capacity = capacity;
    this.ipv6Prefix = ipv6Prefix;
    this.initialize();
  }

  private initialize(): void {
    this.kernel.calls.initShedder(this.pointer);
    this.kernel.calls.configureShedder(this.pointer, this.capacity, this.ipv6Prefix);
    this.seeded = false;
  }

  /** Draws the hash secret, unless there is one. It is apart from the kernel's, because saved records depend on it. */
  seed(): void {
    if (this.seeded) return;
    this.bytes.set(randomBytes(SHED_RECORD_BYTES));
    this.kernel.calls.seedShedder(this.pointer);
    this.seeded = true;
  }

  clear(): void {
    this.bytes.fill(0);
    this.initialize();
  }

  /** Takes over everything, an overload that is under way included. */
  migrateFrom(old: Shedder): void {
    if (!old.seeded) return;
    this.bytes.set(old.bytes);
    this.kernel.calls.configureShedder(this.pointer, this.capacity, this.ipv6Prefix);
    this.seeded = true;
  }

  /** The shedder takes any later time for this one. */
  get latestTime(): number {
    return this.kernel.float(this.pointer + SHEDDER_LATEST_TIME);
  }

  set latestTime(time: number) {
    this.kernel.floats[(this.pointer + SHEDDER_LATEST_TIME) >> 3] = time;
  }

  private ownTime(time: number): number {
    return Math.min(time, this.latestTime) + this.kernel.float(this.pointer + SHEDDER_LEAD);
  }

  /** Says that the limiter's time goes from `from` to `to`. The shedder's own never goes back. */
  setBack(from: number, to: number): void {
    const lead = this.pointer + SHEDDER_LEAD;
    this.kernel.floats[lead >> 3] = Math.max(this.kernel.float(lead), this.ownTime(from) - to);
  }

  /** As of the last decision. */
  get wasOverloaded(): boolean {
    return this.bytes[SHEDDER_OVERLOADED] !== 0;
  }

  isOverloaded(time: number): boolean {
    return this.kernel.calls.isOverloaded(this.pointer, this.ownTime(time)) !== 0;
  }

  demandAt(time: number): number {
    return this.kernel.calls.demandAt(this.pointer, this.ownTime(time));
  }

  markKnown(client: Identity, time: number): void {
    this.kernel.calls.markKnown(this.pointer, this.kernel.passKey(client.key), this.ownTime(time));
  }

  steer(capacity: number, congestion: number, sinceMs: number, time: number): void {
    this.kernel.calls.steerShedder(this.pointer, capacity, congestion, sinceMs, this.ownTime(time));
  }

  /** The regulars and the usual traffic, as records that assembly/shed/records.ts describes. */
  save(): Uint8Array {
    this.seed();
    const record = this.bytes.subarray(0, SHED_RECORD_BYTES);
    let saved = new Uint8Array(1024 * SHED_RECORD_BYTES);
    let length = 0;
    const next = (cursor: number): number => this.kernel.calls.saveShedRecord(this.pointer, cursor);
    for (let cursor = next(0); cursor !== 0; cursor = next(cursor)) {
      if (length === saved.length) {
        const full = saved;
        saved = new Uint8Array(2 * length);
        saved.set(full);
      }
      saved.set(record, length);
      length += SHED_RECORD_BYTES;
    }
    return saved.slice(0, length);
  }

  /** Replaces what the shedder has learned by what `save` returned. Throws, and changes nothing, if that is cut short. */
  load(saved: Uint8Array): void {
    if (saved.length % SHED_RECORD_BYTES !== 0)
      throw new RangeError(
        `slotgate: the shedder's saved state is damaged: ${saved.length} bytes are no whole number of records.`,
      );
    this.clear();
    this.seed();
    for (let at = 0; at < saved.length; at += SHED_RECORD_BYTES) {
      for (let byte = 0; byte < SHED_RECORD_BYTES; byte++) this.bytes[byte] = saved[at + byte] as number;
      this.kernel.calls.loadShedRecord(this.pointer);
    }
  }
}
