// Keeps one rule's table in step with the fleet's counts: it makes the changes to send, and merges what comes back.
//
// Between two resets, `count + refunded` and `refunded` both only grow. So of two readings the higher is the later,
// in whatever order they arrive.
import type { Clock } from '../decide/clock.js';
import { MAX_COUNT } from '../decide/decision.js';
import type { Key } from '../kernel/keys.js';
import type { FleetContext } from './context.js';
import { EarlyTotals } from './early-totals.js';
import { type Journal, joined, madeAfter, oldestOf } from './journal.js';
import { isWhole, keyNamed } from './names.js';
import { idOf, type PendingCounts } from './pending-counts.js';
import type { Change, PendingDelta } from './pending-delta.js';
import { RecentMap } from './recent-map.js';
import type { Stamps } from './stamps.js';
import { type CountReply, GRACE_MS, type Total } from './store.js';

const MOST_KNOWN = 5000;

/** What a member remembers of a key beside its count. Forgetting it can never undo a reset or a refund. */
interface Known {
  readonly name: string;
  readonly period: number;
  since: number;
  resetAt: number;
  refunded: number;
  /** The latest `lowered` of its totals. */
  readAt: number;
  /** What the store has confirmed since `resetAt`. A reset that reaches it late removes that too. */
  confirmed: Journal;
  /** The table's count is from a snapshot, and may be from before `resetAt`. */
  isDoubted: boolean;
}

export class Replica {
  readonly early: EarlyTotals = new EarlyTotals();
  /** Set when an answer has left something to send again. */
  hasResends = false;
  /** The caller's time at the latest `clear`. */
  clearedAt = 0;
  private readonly pendings: PendingCounts;
  private readonly clock: Clock;
  private readonly stamps: Stamps;
  private readonly known: RecentMap<Known> = new RecentMap(MOST_KNOWN);

  constructor(pendings: PendingCounts, { port, stamps }: FleetContext) {
    this.pendings = pendings;
    this.clock = port.clock;
    this.stamps = stamps;
  }

  private remember(id: string, name: string, period: number): Known {
    const known = this.known.get(id) ?? {
      name,
      period,
      since: 0,
      resetAt: 0,
      refunded: 0,
      readAt: 0,
      confirmed: [],
      isDoubted: false,
    };
    this.known.set(id, known);
    return known;
  }

  /** The keys that this member has lately counted or heard of. */
  keys(): { readonly name: string; readonly period: number }[] {
    const oldest = this.pendings.counts.periodAt(this.clock.confirmed) - this.pendings.counts.span + 1;
    const known = this.known.entries().map(([, key]) => key);
    return [...known, ...this.pendings.all()].filter(({ period }) => period >= oldest);
  }

  doubtAll(): void {
    for (const [, known] of this.known.entries()) known.isDoubted = true;
  }

  /** Whether the store still has a reset from then, unless it has lost data. */
  private isRecent(resetAt: number): boolean {
    const { kind, window, parameter } = this.pendings.rule.counter.shape;
    return resetAt / 1000 > this.stamps.now - (kind === 'slots' ? parameter : 1) * window - GRACE_MS;
  }

  /** Of this member's own requests, keeps just those made after the reset. */
  private passReset(key: Key, known: Known, resetAt: number): void {
    const { name, period } = known;
    const wiped = resetAt > known.resetAt && this.isRecent(resetAt) ? madeAfter(known.confirmed, resetAt) : [];
    Object.assign(known, { resetAt, refunded: 0, confirmed: [] });
    this.pendings.find(idOf(period, name))?.dropAll(resetAt);
    if (wiped.length > 0) this.resend(this.pendings.open(key, name, period), wiped);
  }

  private resend(pending: PendingDelta, journal: Journal): void {
    pending.addAll(journal);
    this.hasResends ||= journal.length > 0;
  }

  /** Resets the key for the whole fleet, now or as of `stamp`. */
  reset(key: Key, name: string, period: number, stamp?: number): PendingDelta | undefined {
    const { counts, rule } = this.pendings;
    const id = idOf(period, name);
    const before = this.known.get(id)?.resetAt ?? 0;
    const resetAt = stamp ?? this.stamps.next(before);
    if (resetAt <= before) return undefined;
    // A key that this member has not seen has most likely no count anywhere.
    const pending = this.pendings.openToLower(key, name, period, rule.counter.slotOf(key) ? 1 : 0.5);
    if (!pending) return undefined;
    this.passReset(key, this.remember(id, name, period), resetAt);
    if (stamp) counts.write(key, period, Math.max(pending.unacked, 0), counts.since(key));
    return Object.assign(pending, { resetAt, dirty: true, urgency: MAX_COUNT });
  }

  /** Forgets this member's part in a count, which a block has voided. */
  disown(name: string, period: number): void {
    const id = idOf(period, name);
    this.pendings.find(id)?.dropAll(Infinity);
    const known = this.known.get(id);
    if (known) known.confirmed = [];
  }

  /** Turns what is unsent into a change. */
  take(pending: PendingDelta): Change {
    const { counts, rule } = this.pendings;
    // A window may have ended, or a bucket drained, while the change waited.
    const left = rule.counter.shape.kind === 'slots' ? Infinity : counts.read(pending.key, 0, pending.limit);
    const { journal, unsent, resetAt } = pending;
    const madeAt = journal.length > 0 ? oldestOf(journal) : this.stamps.next(resetAt);
    const change = this.change(pending, Math.min(unsent, left), journal, unsent, madeAt, -1, resetAt);
    pending.journal = [];
    pending.unsent = pending.urgency = pending.resetAt = 0;
    pending.dirty = false;
    return change;
  }

  /** A change for a request that the table does not have. */
  charge(pending: PendingDelta, amount: number, ceiling: number): Change {
    const stamp = this.stamps.next();
    const change = this.change(pending, amount, [stamp, amount], 0, stamp, ceiling, 0);
    change.isAwaited = true;
    return change;
  }

  private change(
    pending: PendingDelta,
    delta: number,
    journal: Journal,
    unacked: number,
    madeAt: number,
    ceiling: number,
    ownReset: number,
  ): Change {
    const { counts } = this.pendings;
    const { key, name, period, limit } = pending;
    const known = this.known.get(pending.id);
    const count = known?.isDoubted ? 0 : counts.read(key, period, limit);
    const since = counts.since(key);
    const change = {
      pending,
      name,
      delta,
      journal,
      unacked,
      madeAt,
      isAwaited: false,
      ceiling,
      limit,
      isReset: ownReset > 0 && ownReset >= (known?.resetAt ?? 0),
      floor: Math.max(count - pending.unacked, 0),
      // After `clear` the clock has no time.
      since: Number.isFinite(since) ? since : period,
      resetAt: Math.max(known?.resetAt ?? 0, ownReset),
      refunded: known && !known.isDoubted && !this.isLaterWindow(since, known) ? known.refunded : 0,
    };
    pending.sent.push(change);
    return change;
  }

  private isLaterWindow(since: number, known: Known): boolean {
    const { kind, window } = this.pendings.rule.counter.shape;
    return kind === 'first-hit' && since >= known.since + window;
  }

  /** Takes the store's answer to a change. */
  confirm(change: Change, { total, outcome }: CountReply): void {
    const { pending } = change;
    const { key, name, period } = pending;
    const known = this.remember(pending.id, name, period);
    // The store has corrected a stamp from a clock that was ahead.
    if (total.resetAt < change.resetAt && known.resetAt === change.resetAt) known.resetAt = total.resetAt;
    const before = pending.unacked;
    pending.sent.splice(pending.sent.indexOf(change), 1);
    pending.unacked -= change.unacked;
    const isAdded = outcome === 'added' || outcome === 'repeated';
    const isWiped = isAdded && total.resetAt < known.resetAt;
    if (outcome === 'outdated' || isWiped)
      this.resend(pending, madeAfter(change.journal, Math.max(total.resetAt, known.resetAt)));
    if (outcome !== 'blocked') this.merge(key, known, total, before);
    if (isAdded && !isWiped) known.confirmed = joined(known.confirmed, change.journal);
    this.pendings.close(pending);
  }

  /** Takes a total that another member has heard of. */
  learn(name: string, total: Total): void {
    const id = idOf(total.period, name);
    const unacked = this.pendings.find(id)?.unacked ?? 0;
    this.merge(keyNamed(this.pendings.rule, name), this.remember(id, name, total.period), total, unacked);
  }

  /** `unackedBefore` is the part of the table's count that is not from an earlier total. */
  private merge(key: Key, known: Known, total: Total, unackedBefore: number): void {
    const { pendings, clock } = this;
    const { counts, rule } = pendings;
    const { kind, limit, window } = rule.counter.shape;
    const { period, since, lowered } = total;
    const id = idOf(period, known.name);
    // A member of release 0.1 says only that a count has been lowered, not how.
    const { resetAt = lowered ? known.resetAt : 0, refunded = lowered ? known.refunded : 0 } = total;
    if (resetAt < known.resetAt && this.isRecent(known.resetAt)) return;
    if (total.resetAt === undefined && lowered < known.readAt) return;
    known.readAt = Math.max(known.readAt, lowered);
    const replaces = resetAt !== known.resetAt || (lowered > 0 && total.resetAt === undefined);
    if (resetAt !== known.resetAt) this.passReset(key, known, resetAt);
    if (counts.startOf(total) > clock.time - clock.offset) {
      known.isDoubted ||= replaces;
      if (isWhole(known.name)) this.early.keep(id, known.name, total, counts.startOf(total));
      return;
    }
    if (kind === 'gcra' && refunded < known.refunded) return;
    if (this.isLaterWindow(since, known)) known.refunded = 0;

    const ownSince = kind === 'first-hit' ? counts.since(key) : since;
    const keepsOwn = !replaces && !known.isDoubted && kind !== 'gcra' && Math.abs(ownSince - since) < window;
    const allRefunded = Math.max(known.refunded, refunded);
    const own = keepsOwn ? counts.read(key, period, limit) - unackedBefore - (allRefunded - known.refunded) : -Infinity;
    const told = total.count - (allRefunded - refunded);
    known.refunded = allRefunded;
    known.since = own > told ? ownSince : since;
    known.isDoubted = false;
    counts.write(key, period, Math.max(Math.max(own, told) + (pendings.find(id)?.unacked ?? 0), 0), known.since);
    total.earlier.forEach((before, index) => {
      const past = period - index - 1;
      const unacked = pendings.find(idOf(past, known.name))?.unacked ?? 0;
      const ownBefore = lowered ? 0 : counts.read(key, past, limit) - unacked;
      counts.write(key, past, Math.max(Math.max(ownBefore, before) + unacked, 0), since);
    });
  }

  /** Learns what came early, if the clock has got there. */
  catchUp(): void {
    if (this.clock.time - this.clock.offset < this.early.earliest) return;
    for (const [name, total] of this.early.takeAll()) this.learn(name, total);
  }
}
