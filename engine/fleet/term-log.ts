// A member's copy of the fleet's bans, or of one rule's blocks, lifted ones included. Any member can restore the store from it.
import type { Key } from '../kernel/keys.js';
import type { Term } from '../kernel/terms.js';
import type { FleetContext } from './context.js';
import { RecentMap } from './recent-map.js';
import { FURTHEST_AHEAD } from './stamps.js';
import { GRACE_MS, type TermsReply, type TermsRequest } from './store.js';
import { FORGOTTEN_AFTER_MS, isSameChange, mergeHistories, standing, type TermChange } from './term-history.js';

/** Per call. */
const MOST_SENT = 500;
const PRUNE_EVERY_MS = 10_000;

export interface TermEntry {
  readonly name: string;
  history: readonly TermChange[];
  /** The change that stands. */
  term: TermChange;
  keepUntil: number;
  /** The store may lack some of the history. */
  isUnsent: boolean;
  /** What the name means in this limiter, once that has been worked out. */
  target: { readonly key: Key; readonly bits: number } | undefined;
}

export interface TermOwner {
  /** The rule whose blocks these are, or undefined for bans. */
  readonly ruleId: string | undefined;
  /** How many running terms the limiter can hold. */
  readonly capacity: number;
  /** Brings the limiter up to date, after each answer. */
  apply(changed: TermEntry[]): void;
  /** The store has these now. */
  confirmed?(entries: TermEntry[]): void;
}

export class TermLog {
  readonly entries: Map<string, TermEntry> = new Map();
  /** Changes that found no room in the queue. */
  dropped = 0;
  private readonly owner: TermOwner;
  private readonly context: FleetContext;
  private readonly queue: Set<TermEntry> = new Set();
  /** Some unsent entries are not in the queue. */
  private hasOverflowed = false;
  /** Lifts for names without a term, as every reset makes. They matter only if an older term is on its way. */
  private readonly blindLifts: RecentMap<TermChange>;
  private readonly unsentLifts: Map<string, TermChange> = new Map();
  private cursor = '0';
  private round = 0;
  private notedRound = 0;
  private prunedAt = 0;
  private retired = false;
  /** Exchanges take turns, and those that wait together become one. */
  private latest: Promise<boolean> = Promise.resolve(true);
  private next: { whole: boolean } | undefined = undefined;
  /** What was begun or read at about the caller's time `datedAt`, which may yet prove to be a stray. */
  private readonly dated: Map<TermEntry, { term: Term; cause: string; stamp: number } | undefined> = new Map();
  private datedAt = Number.NaN;

  constructor(owner: TermOwner, context: FleetContext) {
    this.owner = owner;
    this.context = context;
    this.blindLifts = new RecentMap(context.settings.maxPending / 4);
  }

  get pending(): number {
    return this.queue.size + this.unsentLifts.size;
  }

  /** Leaves room for lifted terms, and for those of members whose tables filled at the same time. */
  private get capacity(): number {
    return 2 * this.owner.capacity + 1000;
  }

  private merge(name: string, changes: readonly TermChange[]): TermEntry {
    const { entries, blindLifts } = this;
    const lift = blindLifts.get(name);
    blindLifts.delete(name);
    this.unsentLifts.delete(name);
    const before = entries.get(name);
    const history = mergeHistories(before?.history ?? [], lift ? [lift, ...changes] : changes);
    const keepUntil = Math.max(before?.keepUntil ?? 0, ...changes.map((change) => change.keepUntil));
    const entry = Object.assign(before ?? { name, isUnsent: false, target: undefined }, {
      history,
      term: standing(history),
      keepUntil,
    });
    entries.set(name, entry);
    return entry;
  }

  /** An operator's word always finds room. */
  private enqueue(entry: TermEntry, insists: boolean): boolean {
    entry.isUnsent = true;
    if (insists || this.queue.size < this.context.settings.maxPending) this.queue.add(entry);
    else this.hasOverflowed = true;
    return this.queue.has(entry);
  }

  private nextStamp(name: string): number {
    return this.context.stamps.next(this.entries.get(name)?.history.at(-1)?.stamp);
  }

  /** Shares a term that has just begun. */
  start(
    name: string,
    term: Term,
    mode: TermChange['mode'],
    cause: string,
    stamp = this.nextStamp(name),
  ): TermEntry | undefined {
    const { port, stamps } = this.context;
    const before = this.entries.get(name);
    if (!before && mode === 'extend' && this.entries.size >= this.capacity) {
      this.dropped++;
      return undefined;
    }
    const left = Math.min(term.until - port.clock.time, term.duration);
    const keepUntil = Math.max(Math.ceil(stamps.now + left + GRACE_MS), before?.keepUntil ?? 0);
    const until = term.until - port.clock.offset;
    const entry = this.merge(name, [{ stamp, mode, keepUntil, until, duration: term.duration, cause }]);
    if (!this.enqueue(entry, mode === 'set')) this.dropped++;
    this.noteDated(entry);
    this.dated.set(entry, { term, cause, stamp });
    return entry;
  }

  private noteDated(entry: TermEntry): void {
    const { time, offset } = this.context.port.clock;
    if (!isNear(time - offset, this.datedAt)) {
      this.dated.clear();
      this.datedAt = time - offset;
    }
    if (!this.dated.has(entry)) this.dated.set(entry, undefined);
  }

  /** Dates again what a stray `reading` has dated. A term keeps its place in the order, so a later lift still wins. */
  correct(reading: number, time: number): void {
    if (!isNear(reading, this.datedAt)) return;
    const dated = [...this.dated];
    this.dated.clear();
    for (const [{ name }, own] of dated) {
      if (!own) continue;
      const until = Math.min(own.term.until, time + own.term.duration);
      this.start(name, { ...own.term, until }, 'set', own.cause, own.stamp + 1);
    }
    this.owner.apply(dated.map(([entry]) => entry));
  }

  /** Shares a term from before joining or from a snapshot, as of when it began. So it undoes nothing that came later. */
  offer(name: string, term: Term, mode: TermChange['mode'], cause: string): TermEntry | undefined {
    const until = term.until - this.context.port.clock.offset;
    const began = until - term.duration;
    const stamp = began > 0 && began <= this.context.stamps.now ? began * 1000 : 1;
    const isKnown = this.entries.get(name)?.history.some((change) => change.until === until || change.stamp >= stamp);
    return isKnown ? undefined : this.start(name, term, mode, cause, stamp);
  }

  /** Returns the entry, if the name has one. */
  lift(name: string): TermEntry | undefined {
    const before = this.entries.get(name);
    const stamp = this.nextStamp(name);
    const keepUntil = Math.max(Math.ceil(stamp / 1000) + FORGOTTEN_AFTER_MS, before?.keepUntil ?? 0);
    const change = { stamp, mode: 'set', keepUntil, until: before?.term.until ?? 0, duration: 0, cause: '' } as const;
    if (before) this.enqueue(this.merge(name, [change]), true);
    else {
      this.blindLifts.set(name, change);
      if (this.unsentLifts.size < this.context.settings.maxPending / 2) this.unsentLifts.set(name, change);
      else this.dropped++;
    }
    return before;
  }

  retire(): void {
    this.retired = true;
    this.context.link.forget(this);
  }

  /** A `whole` exchange goes on until nothing is left. Resolves to whether the store answered. */
  exchange(whole: boolean): Promise<boolean> {
    if (this.next) {
      this.next.whole ||= whole;
      return this.latest;
    }
    const next = { whole };
    this.next = next;
    this.latest = this.latest.then(async () => {
      this.next = undefined;
      if (this.retired || !(next.whole || this.context.link.admits(this))) return false;
      let hasMore = await this.call();
      while (hasMore && next.whole) hasMore = await this.call();
      return hasMore !== undefined;
    });
    return this.latest;
  }

  /** Resolves to whether more is left to send or read, or to undefined after a failure. */
  private async call(): Promise<boolean | undefined> {
    const { link, stamps, port } = this.context;
    this.tidy();
    const sent = firstOf(this.queue, MOST_SENT).map((entry) => ({ entry, history: entry.history }));
    const request: TermsRequest = {
      ruleId: this.owner.ruleId,
      round: ++this.round,
      cursor: this.cursor,
      histories: sent.map(({ entry, history }) => [entry.name, history]),
      blindLifts: firstOf(this.unsentLifts, MOST_SENT - sent.length),
      capacity: this.capacity,
    };
    const sentAt = performance.now();
    const reply = await link.run(this, (store) => store.exchangeTerms(request));
    if (this.retired) link.forget(this);
    if (!reply || this.retired) return undefined;
    stamps.sync(reply.stamp, sentAt);

    for (const [name, lift] of request.blindLifts) {
      if (this.unsentLifts.get(name) === lift) this.unsentLifts.delete(name);
      if (isAhead(lift, reply)) this.blindLifts.delete(name);
    }
    const confirmed = sent.filter(({ entry, history }) => entry.history === history).map(({ entry }) => entry);
    for (const entry of confirmed) {
      this.queue.delete(entry);
      entry.isUnsent = false;
      // The store has given these its own time, and they come back with that.
      entry.history = entry.history.filter((change) => !isAhead(change, reply));
    }
    const hasLostData = this.read(reply, request.round);
    this.owner.confirmed?.(confirmed);
    port.events.flush();
    return hasLostData || reply.hasMore || this.hasOverflowed || this.pending > 0;
  }

  /** Says whether the store has lost data. */
  private read(reply: TermsReply, round: number): boolean {
    const changed = reply.histories.map(([name, changes]) => {
      const entry = this.merge(name, changes);
      this.noteDated(entry);
      if (entry.history.some((own) => !changes.some((change) => isSameChange(own, change)))) this.enqueue(entry, false);
      return entry;
    });
    this.owner.apply(changed);
    const hasLostData = reply.lastRound < this.notedRound;
    this.notedRound = reply.isNoted ? round : reply.lastRound;
    this.cursor = hasLostData ? '0' : reply.cursor;
    if (!hasLostData) return false;
    for (const entry of this.entries.values()) this.enqueue(entry, false);
    for (const [name, lift] of this.blindLifts.entries()) this.unsentLifts.set(name, lift);
    this.context.resync();
    return true;
  }

  /** Forgets what has expired, and refills the queue. */
  private tidy(): void {
    const { now } = this.context.stamps;
    const refills = this.hasOverflowed && this.queue.size === 0;
    if (!refills && now - this.prunedAt < PRUNE_EVERY_MS) return;
    this.prunedAt = now;
    this.hasOverflowed = false;
    for (const entry of this.entries.values()) {
      if (entry.keepUntil < now) {
        this.entries.delete(entry.name);
        this.queue.delete(entry);
        this.dated.delete(entry);
      } else if (entry.isUnsent) this.enqueue(entry, false);
    }
  }
}

const isNear = (a: number, b: number): boolean => Math.abs(a - b) < 1000;
const isAhead = (change: TermChange, reply: TermsReply): boolean => change.stamp > reply.stamp + FURTHEST_AHEAD;

function firstOf<T>(items: Iterable<T>, most: number): T[] {
  const first: T[] = [];
  for (const item of items) {
    if (first.length === most) break;
    first.push(item);
  }
  return first;
}
