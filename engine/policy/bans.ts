// Strikes, the bans that they lead to, and bans set by hand.
import type { Clock } from '../decide/clock.js';
import type { ReplicationHooks } from '../fleet/hooks.js';
import { formatBlock, formatNetwork } from '../kernel/addresses.js';
import { Counter, type CounterShape, clientTable, counterBytes } from '../kernel/counter.js';
import type { Kernel } from '../kernel/kernel.js';
import { bitsOf, cutKey, familyOf, type Identity, type Key, keyId, networkKey } from '../kernel/keys.js';
import { loadCounter, type SavedCounter, saveCounter } from '../kernel/rows.js';
import { countSaved, savedTerms, type Term, Terms, termsBytes } from '../kernel/terms.js';
import { MANUAL_TIER, type TierSettings } from '../options/bans.js';
import type { Settings } from '../options/settings.js';
import { PathMatcher } from '../paths/matcher.js';
import type { Events } from '../reports/events.js';
import { asLabel, fingerprint } from './labels.js';

/** In place of a tier's index. */
export const MANUAL = -1;

/** What bans need of their limiter, and what it keeps for them from one policy to the next. */
export interface BansContext {
  readonly replication: ReplicationHooks | undefined;
  /** `dropped` counts bans that found the table full. */
  readonly banTally: { started: number; dropped: number };
  isKnownProxy(address: string): boolean;
}

export interface SavedBans {
  readonly terms: Uint8Array;
  readonly names: readonly [string, string][];
  readonly tiers: readonly { readonly name: string; readonly strikes: SavedCounter }[];
}

/** The path of the request that strikes, as it was sent and as the application has rewritten it. */
export type StruckPath = readonly [path: string, rewritten: string | undefined];

interface Tier {
  readonly settings: TierSettings;
  readonly strikes: Counter;
}

const strikesShape = (settings: Settings, { after, within }: TierSettings): CounterShape =>
  clientTable('first-hit', settings.maxClients, settings, { limit: after - 1, window: within });

export const bansBytes = (settings: Settings): number =>
  settings.tiers.reduce((sum, tier) => sum + counterBytes(strikesShape(settings, tier)), termsBytes(settings.maxBans));

export class Bans {
  readonly table: Terms;
  readonly tiers: readonly Tier[];
  /** The strings of banned clients that are no addresses. */
  private names = new Map<string, string>();
  private readonly settings: Settings;
  private readonly matcher: PathMatcher;
  private readonly events: Events;
  private readonly context: BansContext;

  constructor(settings: Settings, kernel: Kernel, events: Events, context: BansContext) {
    const { tiers } = settings;
    this.table = new Terms(kernel, settings.maxBans);
    this.tiers = tiers.map((tier) => ({ settings: tier, strikes: new Counter(kernel, strikesShape(settings, tier)) }));
    this.settings = settings;
    this.matcher = new PathMatcher(tiers.flatMap(({ paths, except }) => [paths, except]));
    this.events = events;
    this.context = context;
  }

  listensFor(event: string): boolean {
    return this.tiers.some(({ settings }) => settings.weights.has(event));
  }

  tierName(tier: number): string {
    return this.tiers[tier]?.settings.name ?? MANUAL_TIER;
  }

  tierNamed(name: string): number {
    return this.tiers.findIndex(({ settings }) => settings.name === name);
  }

  running({ key }: Identity, time: number): Term | undefined {
    return this.table.covering(key, time);
  }

  /** A client as a new ban would cover it: its network, or its string. */
  nameOf({ key, family, text }: Identity): string {
    return family ? formatNetwork(key, this.settings) : text;
  }

  /** Whom a ban covers. */
  clientOf({ key, bits }: Term): string {
    return familyOf(key) ? formatBlock(key, bits) : (this.names.get(keyId(key)) ?? fingerprint(key));
  }

  private covers({ paths, except }: TierSettings, path: StruckPath): boolean {
    const { matcher } = this;
    if (paths || except) matcher.match(...path);
    return matcher.list(paths)?.any !== false && !matcher.list(except)?.all;
  }

  /** The ban of an address that carries an IPv4 client would fall on that client, so both are asked about. */
  private isProxy({ text, key, family }: Identity): boolean {
    const { context } = this;
    const isCarried = family === 4 && text.includes(':');
    return context.isKnownProxy(text) || (isCarried && context.isKnownProxy(formatBlock(key, 128)));
  }

  /** Banning a proxy would shut out everyone behind it, so none is ever struck. */
  strike(client: Identity, event: string, times: number, path: StruckPath, clock: Clock): void {
    if (!this.listensFor(event) || this.isProxy(client)) return;
    const { time } = clock;
    const key = networkKey(client.key, this.settings);
    this.tiers.forEach(({ settings, strikes }, index) => {
      const weight = settings.weights.get(event);
      // Only a longer ban can follow a running one, or responses still in flight would renew it and climb the tiers.
      if (weight === undefined || settings.duration <= (this.running(client, time)?.duration ?? 0)) return;
      if (!this.covers(settings, path) || !strikes.count(key, Math.min(weight * times, settings.after), time)) return;
      if (!this.start(client, settings.duration, index, clock)) return;
      strikes.remove(key);
      this.strike(client, `ban:${settings.name}`, 1, path, clock);
    });
  }

  /** Sets a ban in place of any that is running. In a full table it displaces the automatic ban that ends first. */
  impose(client: Identity, duration: number, clock: Clock): void {
    const { table } = this;
    const isReplacing = this.running(client, clock.time) ?? table.get(networkKey(client.key, this.settings));
    if (table.size === table.capacity && !isReplacing) {
      const hasEnded = ({ until }: Term): boolean => until <= clock.confirmed;
      const yielding = table.running(-Infinity).filter(({ cause, until }) => cause !== MANUAL || until <= clock.time);
      if (yielding.length === 0)
        throw new RangeError(
          `slotgate: maxBans is ${table.capacity} and that many manual bans are active; raise it, or use deny.`,
        );
      const first = yielding.reduce((a, b) => (b.until < a.until ? b : a));
      if (first.until > clock.time) this.context.replication?.unbanned(first, this.clientOf(first));
      for (const ban of yielding) if (ban === first || hasEnded(ban)) table.remove(ban.key);
    }
    this.start(client, duration, MANUAL, clock);
  }

  /** `tier` is an index into `tiers`, or MANUAL. */
  private start(client: Identity, duration: number, tier: number, clock: Clock): boolean {
    // A ban from before a change of prefix keeps its reach.
    const bits = this.running(client, clock.time)?.bits ?? bitsOf(client.key, this.settings);
    const ban = { key: cutKey(client.key, bits), bits, until: clock.time + duration, duration, cause: tier };
    const isAdded = this.add(ban, client.text, clock, clock.time);
    if (isAdded) this.context.replication?.banned(ban, client.text);
    return isAdded;
  }

  /** Stores a ban, begun here or in another process. `text` is its client's string. Bans that ended by `time` make room. */
  add(ban: Term, text: string, clock: Clock, time: number): boolean {
    const { table, events, context } = this;
    if (!table.store(ban, time)) {
      context.banTally.dropped++;
      events.warnOnce(
        'bans-full',
        `${table.capacity} bans are running, so new ones are dropped until some end. Raise maxBans.`,
      );
      return false;
    }
    context.banTally.started++;
    if (!familyOf(ban.key)) this.remember(ban.key, text);
    if (events.wanted) {
      const begins = Math.max(clock.time, ban.until - ban.duration);
      events.add({
        type: 'ban',
        time: begins - clock.offset,
        client: familyOf(ban.key) ? this.clientOf(ban) : text,
        rule: this.tierName(ban.cause),
        enforced: this.settings.enforce,
        durationMs: ban.until - begins,
      });
    }
    return true;
  }

  private remember(key: Key, text: string): void {
    const { table, names } = this;
    names.set(keyId(key), asLabel(text));
    if (names.size <= 2 * table.capacity) return;
    const kept = new Set(table.slots().map((slot) => keyId(table.keyAt(slot))));
    for (const id of names.keys()) if (!kept.has(id)) names.delete(id);
  }

  /** Also forgets the client's strikes. Says whether a ban was running. */
  lift(client: Identity, clock: Clock): boolean {
    const { replication } = this.context;
    const first = this.running(client, clock.time);
    const own = { key: networkKey(client.key, this.settings), bits: bitsOf(client.key, this.settings) };
    for (let ban = this.running(client, clock.confirmed); ban; ban = this.running(client, clock.confirmed)) {
      this.table.remove(ban.key);
      if (ban.bits !== own.bits) replication?.unbanned(ban, client.text);
    }
    replication?.unbanned(own, client.text);
    this.forgetStrikes(own.key);
    if (first) this.announceEnd(first, client.text, clock);
    return first !== undefined;
  }

  /** Lifts a ban that another process has lifted. */
  end(ban: Term, text: string, clock: Clock): void {
    this.table.remove(ban.key);
    this.forgetStrikes(networkKey(ban.key, this.settings));
    this.announceEnd(ban, text, clock);
  }

  private forgetStrikes(network: Key): void {
    for (const { strikes } of this.tiers) strikes.remove(network);
  }

  private announceEnd(ban: Term, text: string, { time, offset }: Clock): void {
    const client = familyOf(ban.key) ? this.clientOf(ban) : text;
    // A member of a fleet that has decided nothing yet does not know what time it is.
    this.events.add({ type: 'unban', time: Number.isFinite(time) ? time - offset : Date.now(), client });
  }

  clear(): void {
    this.names.clear();
    for (const table of [this.table, ...this.tiers.map(({ strikes }) => strikes)]) table.clear();
  }

  save(time: number): SavedBans {
    const tiers = this.tiers.map(({ settings, strikes }) => ({
      name: settings.name,
      strikes: saveCounter(strikes, time),
    }));
    return { terms: this.table.save(time), names: [...this.names], tiers };
  }

  /** The saved bans that run beyond `endedBy`, under these options. None covers fewer addresses than it did. */
  private *adopted({ terms, tiers }: SavedBans, time: number, endedBy: number): Generator<Term> {
    const causes = tiers.map(({ name }) => this.tierNamed(name));
    for (const { key, bits: before, until, duration, cause } of savedTerms(terms, time)) {
      const bits = Math.min(before, bitsOf(key, this.settings));
      if (until > endedBy) yield { key: cutKey(key, bits), bits, until, duration, cause: causes[cause] ?? MANUAL };
    }
  }

  /** Throws unless `load` can keep every ban. */
  checkRoom(saved: SavedBans, time: number, endedBy: number): void {
    const { capacity } = this.table;
    if (countSaved(saved.terms) <= capacity) return;
    const clients = new Set<string>();
    for (const { key } of this.adopted(saved, time, endedBy))
      if (clients.add(keyId(key)).size > capacity)
        throw new RangeError(`slotgate: maxBans is ${capacity}, but more bans are running; raise it.`);
  }

  /** Replaces every ban and strike, taking `time` for the moment of saving. */
  load(saved: SavedBans, time: number, endedBy: number): void {
    const { table, settings } = this;
    this.clear();
    this.names = new Map(saved.names);
    for (const ban of this.adopted(saved, time, endedBy)) {
      const rival = table.get(ban.key);
      table.store(
        rival ? { ...(rival.until < ban.until ? ban : rival), bits: Math.min(ban.bits, rival.bits) } : ban,
        -Infinity,
      );
    }
    for (const { name, strikes } of saved.tiers) {
      const tier = this.tiers[this.tierNamed(name)];
      if (tier && strikes.ipv4Prefix === settings.ipv4Prefix && strikes.ipv6Prefix === settings.ipv6Prefix)
        loadCounter(tier.strikes, strikes, time);
    }
  }
}
