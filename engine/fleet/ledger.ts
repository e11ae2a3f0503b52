// What one member has counted under one rule and its fleet has not confirmed, and what it learns in return.

import type { Call } from '../decide/call.js';
import type { Clock } from '../decide/clock.js';
import { MAX_COUNT } from '../decide/decision.js';
import type { CheckResult } from '../kernel/frame.js';
import type { Key } from '../kernel/keys.js';
import type { Rule, RuleRef } from '../policy/rule.js';
import { Account, type Change } from './account.js';
import { type Counts, SlotCounts, type Total, WindowCounts } from './counts.js';
import { keyNamed, nameKey } from './names.js';

const MOST_SHORTCUTS = 150_000;
const MOST_KEPT = 2000;

/** Forgets the oldest entry to make room. */
function keep<T>(map: Map<string, T>, id: string, value: T): void {
  if (!map.delete(id) && map.size >= MOST_KEPT) map.delete(map.keys().next().value as string);
  map.set(id, value);
}

const idOf = (period: number, name: string): string => `${period} ${name}`;

export class Ledger {
  rule!: Rule;
  /** Changes when the rule's counts start afresh. */
  readonly ref: RuleRef;
  counts!: Counts;
  /** Counts that found no room. */
  dropped = 0;
  private readonly clock: Clock;
  private readonly capacity: number;
  private readonly accounts: Map<string, Account> = new Map();
  /** By a hash of the key, which spares most requests the making of a name. */
  private readonly shortcuts: (Account | undefined)[];
  /** Totals for a slot that this member's clock has not reached. */
  private readonly early: Map<string, [name: string, total: Total]> = new Map();
  private earliest: number = Infinity;
  /** The latest `lowered` of each key that has had one. */
  private readonly readings: Map<string, number> = new Map();

  constructor(rule: Rule, clock: Clock, capacity: number) {
    this.ref = rule.ref;
    this.clock = clock;
    this.capacity = capacity;
    this.shortcuts = new Array(Math.min(2 * rule.counter.shape.capacity, MOST_SHORTCUTS)).fill(undefined);
    this.follow(rule);
  }

  /** Goes on under the rule that has taken over the counts. */
  follow(rule: Rule): void {
    const { counter } = rule;
    this.rule = rule;
    this.counts =
      counter.shape.kind === 'slots' ? new SlotCounts(counter, this.clock) : new WindowCounts(counter, this.clock);
  }

  get size(): number {
    return this.accounts.size;
  }

  open(key: Key, name: string, period: number): Account {
    const id = idOf(period, name);
    let account = this.accounts.get(id);
    if (!account) {
      account = new Account(id, name, key, period);
      this.accounts.set(id, account);
    }
    return account;
  }

  /** Forgets an account with nothing left to do. */
  close(account: Account): void {
    if (account.dirty || account.open > 0) return;
    this.accounts.delete(account.id);
    this.dropShortcut(account);
  }

  private dropShortcut(account: Account): void {
    if (this.shortcuts[account.shortcut] === account) this.shortcuts[account.shortcut] = undefined;
  }

  private add(account: Account, delta: number): void {
    account.owed += delta;
    account.unsent += delta;
    account.dirty = true;
  }

  private dropUnsent(account: Account): void {
    this.add(account, -account.unsent);
  }

  /** Notes the request that the rule has just counted. Returns its key's name, unless there was no room. */
  note({ key, count, cost, allowance: limit }: CheckResult, { client, path, details }: Call): string | undefined {
    const { rule } = this;
    const { counter } = rule;
    const period = this.counts.periodAt(this.clock.time);
    const shortcut = (Math.imul(key[0] ^ key[1] ^ key[2] ^ key[3], 0x9e37_79b1) >>> 8) % this.shortcuts.length;
    const urgency = count - cost > limit ? 0 : Math.min(count, limit);
    let account = this.shortcuts[shortcut];
    if (!account?.isFor(key, period)) {
      // The second half of the room is for keys ever closer to the limit, so that a flood cannot crowd them out.
      if (this.accounts.size >= (this.capacity * (1 + urgency / (limit || 1))) / 2) {
        this.dropped++;
        return undefined;
      }
      account = this.open(key, nameKey(rule, counter.kernel.identify(client), path, details), period);
      this.dropShortcut(account);
      account.shortcut = shortcut;
      this.shortcuts[shortcut] = account;
    }
    // A window has opened, and what was counted in the one before is void.
    if (count === cost && counter.shape.kind === 'first-hit' && account.unsent > 0) this.dropUnsent(account);
    if (urgency > account.urgency) account.urgency = urgency;
    this.add(account, cost);
    return account.name;
  }

  refund(key: Key, name: string, cost: number, countedAt: number): Account[] {
    if (!this.counts.stillCounts(key, countedAt)) return [];
    const period = this.counts.periodAt(countedAt);
    if (this.accounts.size >= this.capacity && !this.accounts.has(idOf(period, name))) {
      this.dropped++;
      return [];
    }
    const account = this.open(key, name, period);
    this.add(account, -cost);
    return [account];
  }

  reset(key: Key, name: string): Account[] {
    const now = this.counts.periodAt(this.clock.time);
    return Array.from({ length: this.counts.span }, (_, age) => {
      const account = this.open(key, name, now - age);
      this.dropUnsent(account);
      account.wipe = true;
      account.urgency = MAX_COUNT;
      return account;
    });
  }

  /** Up to `most` accounts with something to send, the most urgent first. Forgets those of periods that are over. */
  due(most: number): Account[] {
    const oldest = this.counts.periodAt(this.clock.time) - this.counts.span + 1;
    const due: Account[] = [];
    for (const account of this.accounts.values()) {
      if (account.period < oldest) {
        account.dirty = false;
        this.close(account);
      } else if (account.dirty) due.push(account);
    }
    return due.length > most ? due.sort((a, b) => b.urgency - a.urgency).slice(0, most) : due;
  }

  /** Turns what is unsent into a change. */
  take(account: Account): Change {
    const { counter } = this.rule;
    const hasEnded = counter.shape.kind === 'first-hit' && this.counts.read(account.key, account.period) === 0;
    if (hasEnded && account.unsent > 0) this.dropUnsent(account);
    const change = { ...this.charge(account, account.unsent), owed: account.unsent, wipe: account.wipe };
    account.unsent = account.urgency = 0;
    account.dirty = account.wipe = false;
    return change;
  }

  /** A change for a request that the table does not have. */
  charge(account: Account, cost: number): Change {
    account.open++;
    const floor = Math.max(this.counts.read(account.key, account.period) - account.owed, 0);
    return {
      account,
      delta: Math.min(cost, MAX_COUNT),
      floor,
      wipe: false,
      since: this.counts.since(account.key),
      owed: 0,
    };
  }

  /** The table has now counted the request of an unconfirmed `charge`. */
  assume(change: Change): void {
    if (change.account.period !== this.counts.periodAt(this.clock.time)) return;
    change.owed = change.delta;
    change.account.owed += change.delta;
  }

  /** Takes the fleet's answer to a change. Returns the fleet's count for the key, carry-over included. */
  confirm({ account, owed }: Change, total: Total): number {
    const { counter } = this.rule;
    this.write(account.key, account.name, total, account.owed, account.owed - owed);
    account.owed -= owed;
    account.open--;
    this.close(account);
    if (this.counts.span === 1) return total.count;
    return counter.measure(account.key, this.clock.time).count - account.owed;
  }

  private write(
    key: Key,
    name: string,
    { period, since, count, earlier, lowered }: Total,
    owedBefore: number,
    owedAfter: number,
  ): void {
    const { counts } = this;
    if (lowered) keep(this.readings, idOf(period, name), lowered);
    const known = lowered ? 0 : counts.read(key, period, since) - owedBefore;
    counts.write(key, period, Math.max(Math.max(known, count) + owedAfter, 0), since);
    earlier.forEach((before, index) => {
      const past = period - index - 1;
      const owed = this.accounts.get(idOf(past, name))?.owed ?? 0;
      const knownBefore = lowered ? 0 : counts.read(key, past) - owed;
      counts.write(key, past, Math.max(Math.max(knownBefore, before) + owed, 0), since);
    });
  }

  /** Takes a total that another member has heard of. */
  learn(name: string, total: Total): void {
    const id = idOf(total.period, name);
    if (total.lowered < (this.readings.get(id) ?? 0)) return;
    if (total.period <= this.counts.periodAt(this.clock.time)) {
      const owed = this.accounts.get(id)?.owed ?? 0;
      this.write(keyNamed(this.rule, name), name, total, owed, owed);
      return;
    }
    const held = this.early.get(id)?.[1];
    if (held && (held.lowered - total.lowered || held.count - total.count) > 0) return;
    keep(this.early, id, [name, total]);
    this.earliest = Math.min(this.earliest, total.period);
  }

  get isBehind(): boolean {
    return this.earliest !== Infinity;
  }

  /** Learns what came early, if the clock has got there. */
  catchUp(): void {
    if (this.counts.periodAt(this.clock.time) < this.earliest) return;
    const held = [...this.early.values()];
    this.early.clear();
    this.earliest = Infinity;
    for (const [name, total] of held) this.learn(name, total);
  }
}
