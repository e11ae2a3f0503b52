// What one member has counted under one rule and its fleet has not confirmed, in bounded memory.
import type { Call } from '../decide/call.js';
import type { Clock } from '../decide/clock.js';
import { MAX_COUNT } from '../decide/decision.js';
import type { CheckResult } from '../kernel/frame.js';
import type { Key } from '../kernel/keys.js';
import type { Rule } from '../policy/rule.js';
import type { FleetContext } from './context.js';
import { type Counts, countsOf } from './counts.js';
import { isWhole, keyNamed, nameKey } from './names.js';
import { PendingDelta } from './pending-delta.js';
import type { Stamps } from './stamps.js';

const MOST_SHORTCUTS = 150_000;

export const idOf = (period: number, name: string): string => `${period} ${name}`;

export class PendingCounts {
  rule: Rule;
  counts: Counts;
  /** Changes that found no room. */
  dropped = 0;
  private readonly clock: Clock;
  private readonly stamps: Stamps;
  private readonly capacity: number;
  private readonly deltas: Map<string, PendingDelta> = new Map();
  /** How many of them a refund or a reset has opened. */
  private lowering = 0;
  /** By a hash of the key, which spares most requests the making of a name. */
  private readonly shortcuts: (PendingDelta | undefined)[];

  constructor(rule: Rule, { port, stamps, settings }: FleetContext) {
    this.rule = rule;
    this.counts = countsOf(rule.counter, port.clock);
    this.clock = port.clock;
    this.stamps = stamps;
    this.capacity = settings.maxPending;
    this.shortcuts = new Array(Math.min(2 * rule.counter.shape.capacity, MOST_SHORTCUTS)).fill(undefined);
  }

  /** Goes on under the rule that has taken over the counts. */
  follow(rule: Rule): void {
    this.rule = rule;
    this.counts = countsOf(rule.counter, this.clock);
  }

  /** Call this when the table's hash secret may have changed. */
  rekey(): void {
    const { rule } = this;
    for (const pending of this.deltas.values()) if (isWhole(pending.name)) pending.key = keyNamed(rule, pending.name);
  }

  get size(): number {
    return this.deltas.size;
  }

  all(): PendingDelta[] {
    return [...this.deltas.values()];
  }

  find(id: string): PendingDelta | undefined {
    return this.deltas.get(id);
  }

  open(key: Key, name: string, period: number): PendingDelta {
    const id = idOf(period, name);
    let pending = this.deltas.get(id);
    if (!pending) {
      pending = new PendingDelta(id, name, key, period, this.rule.counter.shape.limit);
      this.deltas.set(id, pending);
    }
    return pending;
  }

  /** `open` for a refund or a reset, which no flood of requests can crowd out. `share` is how much of their room it may use. */
  openToLower(key: Key, name: string, period: number, share: number): PendingDelta | undefined {
    const found = this.find(idOf(period, name));
    if (found) return found;
    if (this.lowering >= this.capacity * share) {
      this.dropped++;
      return undefined;
    }
    this.lowering++;
    return Object.assign(this.open(key, name, period), { lowers: true });
  }

  /** Has the key sent with nothing to add, for the sake of the answer. */
  refresh(key: Key, name: string, period: number): void {
    if (this.size - this.lowering < this.capacity / 2) this.open(key, name, period).dirty = true;
  }

  /** Forgets one that has nothing left to do. */
  close(pending: PendingDelta): void {
    if (pending.dirty || pending.queued > 0 || pending.sent.length > 0 || !this.deltas.delete(pending.id)) return;
    if (pending.lowers) this.lowering--;
    this.dropShortcut(pending);
  }

  private dropShortcut(pending: PendingDelta): void {
    if (this.shortcuts[pending.shortcut] === pending) this.shortcuts[pending.shortcut] = undefined;
  }

  /**
   * Notes a request that the rule has just counted, or refused without counting: the count behind such a refusal may
   * be out of date. Returns the key's name, unless there was no room.
   */
  note(
    { key, count, cost, allowance, limit, counted }: CheckResult,
    { client, path, details }: Call,
  ): string | undefined {
    const { rule, counts } = this;
    const { counter } = rule;
    const period = counts.periodAt(this.clock.time);
    const shortcut = (Math.imul(key[0] ^ key[1] ^ key[2] ^ key[3], 0x9e37_79b1) >>> 8) % this.shortcuts.length;
    const urgency = !counted || count - cost > allowance ? 0 : Math.min(count, allowance);
    let pending = this.shortcuts[shortcut];
    if (!pending?.isFor(key, period)) {
      // The second half of the room is for keys ever closer to the limit, so that a flood cannot crowd them out.
      if (this.size - this.lowering >= (this.capacity * (1 + urgency / (allowance || 1))) / 2) {
        if (counted) this.dropped++;
        return undefined;
      }
      pending = this.open(key, nameKey(rule, counter.kernel.identify(client), path, details), period);
      this.dropShortcut(pending);
      pending.shortcut = shortcut;
      this.shortcuts[shortcut] = pending;
    }
    pending.allowance = allowance;
    pending.limit = limit;
    pending.dirty = true;
    if (!counted) return undefined;
    // A window has opened or a bucket has drained, and what was counted before is void.
    if (count === cost && counter.shape.kind !== 'slots' && pending.unsent > 0) pending.dropUnsent();
    if (urgency > pending.urgency) pending.urgency = urgency;
    pending.add(this.stamps.next(), cost * counts.unit);
    return pending.name;
  }

  refund(result: CheckResult, name: string, countedAt: number): PendingDelta | undefined {
    const amount = this.counts.leftOf(result, countedAt);
    const pending = amount > 0 ? this.openToLower(result.key, name, this.counts.periodAt(countedAt), 1) : undefined;
    if (!pending) return undefined;
    pending.limit = result.limit;
    pending.add(this.stamps.next(), -amount);
    // The others know a count that is too high.
    if (pending.unsent < 0) pending.urgency = MAX_COUNT;
    return pending;
  }

  /** Up to `most` with something to send, the most urgent first. Forgets those of periods that are over. */
  due(most: number): PendingDelta[] {
    const oldest = this.counts.periodAt(this.clock.confirmed) - this.counts.span + 1;
    const due: PendingDelta[] = [];
    for (const pending of this.deltas.values()) {
      if (pending.period < oldest) {
        pending.dirty = false;
        this.close(pending);
      } else if (pending.dirty) due.push(pending);
    }
    return due.length > most ? due.sort((a, b) => b.urgency - a.urgency).slice(0, most) : due;
  }
}
