// Keeps this member's bans and the fleet's the same. A ban is named by its network, or by its client's string in JSON's quotes.
import { formatBlock } from '../kernel/addresses.js';
import { cutKey, familyOf, type Key, keyId } from '../kernel/keys.js';
import type { Term } from '../kernel/terms.js';
import { MANUAL_TIER } from '../options/bans.js';
import type { Bans } from '../policy/bans.js';
import type { FleetContext } from './context.js';
import { clientNamed } from './names.js';
import { type TermEntry, TermLog, type TermOwner } from './term-log.js';

/** Room for any header's value. */
const LONGEST_NAME = 16_384;

type Target = Pick<Term, 'key' | 'bits'>;

const textOf = (name: string): string => (name.startsWith('"') ? JSON.parse(name) : name);
const isManual = ({ term }: TermEntry): boolean => term.cause === MANUAL_TIER;

/** The bans that one limiter would hold: the first to come, of which later manual ones displace the automatic that end first. */
function choose(running: TermEntry[], capacity: number): Set<TermEntry> {
  running.sort((a, b) => a.term.stamp - b.term.stamp || (a.name < b.name ? -1 : 1));
  const first = running.slice(0, capacity);
  const yielding = first.filter((entry) => !isManual(entry)).sort((a, b) => a.term.until - b.term.until);
  const displacing = running.slice(capacity).filter(isManual).slice(0, yielding.length);
  return new Set([...first.filter(isManual), ...yielding.slice(displacing.length), ...displacing]);
}

export class SharedBans implements TermOwner {
  readonly ruleId: undefined = undefined;
  readonly log: TermLog;
  private readonly context: FleetContext;
  /** While the table cannot hold all of the fleet's bans: when it should next be gone through. */
  private reviewAt: number = Infinity;
  /** A ban has found no room since the latest review began. */
  private isFull = false;
  /** The longest prefix that a ban has had, for each family. */
  private readonly longest: Record<number, number> = {};

  constructor(context: FleetContext) {
    this.context = context;
    this.log = new TermLog(this, context);
  }

  private get bans(): Bans {
    return this.context.port.policy.bans;
  }

  get capacity(): number {
    return this.bans.table.capacity;
  }

  /** Undefined if the others should not hear of it: a dry run only pretends, and of a long string only the beginning is kept. */
  private nameOf({ key, bits }: Target, text: string): string | undefined {
    const { settings, kernel } = this.context.port.policy;
    if (!settings.enforce) return undefined;
    if (familyOf(key)) return formatBlock(key, bits);
    return text.length <= LONGEST_NAME && keyId(kernel.identify(text).key) === keyId(key)
      ? JSON.stringify(text)
      : undefined;
  }

  private targetOf(entry: TermEntry): Target {
    if (entry.target) return entry.target;
    const { key, family } = clientNamed(this.context.port.policy.kernel, entry.name);
    const prefix = family ? /\/(\d+)$/.exec(entry.name)?.[1] : undefined;
    const bits = prefix === undefined ? 128 : Number(prefix) + (family === 4 ? 96 : 0);
    this.longest[family] = Math.max(this.longest[family] ?? 0, bits);
    entry.target = { key: cutKey(key, bits), bits };
    return entry.target;
  }

  private share(how: 'start' | 'offer', ban: Term, text: string): void {
    const name = this.nameOf(ban, text);
    const tier = this.bans.tierName(ban.cause);
    if (name !== undefined) this.log[how](name, ban, tier === MANUAL_TIER ? 'set' : 'extend', tier);
    this.noteChange();
  }

  private noteChange(): void {
    if (this.reviewAt !== Infinity) this.reviewAt = -Infinity;
  }

  banned(ban: Term, text: string): void {
    this.share('start', ban, text);
  }

  unbanned(ban: Target, text: string): void {
    const name = this.nameOf(ban, text);
    if (name === undefined || !this.log.lift(name)) return;
    this.noteChange();
    if (ban.bits >= (this.longest[familyOf(ban.key)] ?? 0)) return;
    // `configure` has widened bans into this one, and the fleet still has them as they were.
    const isInside = (key: Key): boolean => keyId(cutKey(key, ban.bits)) === keyId(ban.key);
    for (const entry of this.log.entries.values()) {
      const { key, bits } = this.targetOf(entry);
      if (bits <= ban.bits || entry.term.duration === 0 || !isInside(key)) continue;
      this.log.lift(entry.name);
      this.applyOne(entry, false, this.context.port.clock.confirmed);
    }
  }

  liftAll(): void {
    for (const { name, term } of this.log.entries.values()) if (term.duration > 0) this.log.lift(name);
  }

  /** Makes the table and the log agree again, after the table has changed as a whole. */
  follow(): void {
    const { bans } = this;
    for (const ban of bans.table.running(this.context.port.clock.confirmed))
      this.share('offer', ban, bans.clientOf(ban));
    for (const entry of this.log.entries.values()) entry.target = undefined;
    this.review();
  }

  apply(changed: TermEntry[]): void {
    const time = this.context.port.clock.confirmed;
    if (changed.length > 0) this.noteChange();
    if (
      this.reviewAt === Infinity &&
      !changed.every((entry) => this.applyOne(entry, this.isRunning(entry, time), time))
    )
      this.reviewAt = -Infinity;
    if (time >= this.reviewAt) this.review();
  }

  private isRunning({ term }: TermEntry, time: number): boolean {
    return term.duration > 0 && term.until + this.context.port.clock.offset > time;
  }

  /** Goes through every ban, so that members with full tables hold the same ones. */
  private review(): void {
    const { clock } = this.context.port;
    const entries = [...this.log.entries.values()];
    let time = clock.confirmed;
    this.isFull = false;
    // An idle member's clock stands still, so its table can fill with bans that have ended.
    if (entries.length > this.capacity || this.bans.table.size === this.capacity)
      for (const { term } of entries)
        if (term.duration) time = Math.max(time, term.until - term.duration + clock.offset);
    const running = entries.filter((entry) => this.isRunning(entry, time));
    const chosen = choose(running, this.capacity);
    for (const entry of entries) if (!chosen.has(entry)) this.applyOne(entry, false, time);
    let isWhole = chosen.size === running.length;
    let firstEnd = Infinity;
    for (const entry of chosen) {
      isWhole = this.applyOne(entry, true, time) && isWhole;
      firstEnd = Math.min(firstEnd, entry.term.until + clock.offset);
    }
    this.reviewAt = isWhole ? Infinity : firstEnd;
  }

  /** Says whether the table now shows all that it should. */
  private applyOne(entry: TermEntry, isWanted: boolean, time: number): boolean {
    const { bans } = this;
    const { clock } = this.context.port;
    const { key, bits } = this.targetOf(entry);
    const { term, name } = entry;
    const held = bans.table.get(key);
    const until = term.until + clock.offset;
    if (!isWanted) {
      if (held?.bits !== bits) return true;
      if (held.until > time && (term.duration === 0 || until > time)) bans.end(held, textOf(name), clock);
      else bans.table.remove(key);
      return true;
    }
    // Two networks that begin at one address have one place in the table, and the wider takes it.
    const hasRival = held !== undefined && held.bits !== bits && held.until > time;
    if (hasRival && held.bits < bits) return false;
    if (held?.until === until && held.bits === bits) return true;
    if (!held && this.isFull) return false;
    const ban = { key, bits, until, duration: term.duration, cause: bans.tierNamed(term.cause) };
    const isAdded = bans.add(ban, textOf(name), clock, time);
    this.isFull ||= !isAdded;
    return isAdded && !hasRival;
  }
}
