// Strikes, the bans that they lead to, and bans set by hand.

import type { Clock } from '../decide/clock.js';
import { formatNetwork, isTextKey } from '../kernel/addresses.js';
import { Counter, type CounterShape, clientTable, WITHIN } from '../kernel/counter.js';
import type { Kernel, Key } from '../kernel/kernel.js';
import { MANUAL_TIER, type TierSettings } from '../options/bans.js';
import type { Settings } from '../options/settings.js';
import type { Events } from '../reports/events.js';
import type { Tap } from '../tap.js';
import { asLabel, fingerprint, keyId } from './rule.js';

// The fields of the kernel's `Ban`.
const UNTIL = 0;
const DURATION = 1;
const TIER = 2;
const MANUAL = -1;

export interface RunningBan {
  readonly until: number;
  readonly duration: number;
  readonly tier: string;
  readonly status: number;
}

interface Tier {
  readonly settings: TierSettings;
  readonly strikes: Counter;
}

export class BanTally {
  started = 0;
  /** Bans that found the table full. */
  dropped = 0;
}

/** The ban table first, then each tier's strikes. */
export function banShapes(settings: Settings): CounterShape[] {
  return [
    clientTable('storage', settings.maxBans, settings, { parameter: 24 }),
    ...settings.tiers.map(({ after, within }) =>
      clientTable('first-hit', settings.maxClients, settings, { limit: after - 1, window: within }),
    ),
  ];
}

/** Methods that take a `client` expect it to be the kernel's current client; the text only serves to name it. */
export class Bans {
  readonly table: Counter;
  readonly tiers: readonly Tier[];
  tally: BanTally = new BanTally();
  tap: Tap | undefined = undefined;
  /** The text of banned clients that are no addresses. */
  private names = new Map<string, string>();
  private readonly kernel: Kernel;
  private readonly events: Events;
  private readonly enforce: boolean;

  constructor(settings: Settings, kernel: Kernel, events: Events) {
    const [table, ...strikes] = banShapes(settings).map((shape) => new Counter(kernel, shape));
    this.table = table as Counter;
    this.tiers = settings.tiers.map((tier, index) => ({ settings: tier, strikes: strikes[index] as Counter }));
    this.kernel = kernel;
    this.events = events;
    this.enforce = settings.enforce;
  }

  listensFor(event: string): boolean {
    return this.tiers.some(({ settings }) => settings.weights.has(event));
  }

  private read(entry: number): RunningBan {
    const { table } = this;
    const tier = this.tiers[table.load(entry, TIER)]?.settings;
    return {
      until: table.load(entry, UNTIL),
      duration: table.load(entry, DURATION),
      tier: tier?.name ?? MANUAL_TIER,
      status: tier?.status ?? 429,
    };
  }

  running(time: number): RunningBan | undefined {
    const entry = this.table.size > 0 ? this.table.runningBan(time) : 0;
    return entry ? this.read(entry) : undefined;
  }

  /** The current client as bans see it: its network, or its text. */
  nameOf(client: string): string {
    this.table.selectClient();
    return this.kernel.family ? formatNetwork(this.table.key, this.table.shape) : client.trim();
  }

  strike(client: string, event: string, times: number, clock: Clock): void {
    const { time } = clock;
    this.tiers.forEach(({ settings, strikes }, index) => {
      const weight = settings.weights.get(event);
      // Only a longer ban can follow a running one, or responses still in flight would renew it and climb the tiers.
      if (weight === undefined || settings.duration <= (this.running(time)?.duration ?? 0)) return;
      if (strikes.count(Math.min(weight * times, settings.after), time) === WITHIN) return;
      if (!this.start(client, settings.duration, index, clock)) return;
      strikes.remove();
      this.strike(client, `ban:${settings.name}`, 1, clock);
    });
  }

  /** Sets a ban in place of any that is running. In a full table it displaces the automatic ban that ends first. */
  impose(client: string, duration: number, clock: Clock): void {
    const { table } = this;
    table.selectClient();
    if (table.size === table.shape.capacity && !table.find()) {
      let first = 0;
      table.forEach((entry) => {
        const until = table.load(entry, UNTIL);
        if (until <= clock.time) table.remove(entry);
        else if (table.load(entry, TIER) !== MANUAL && (!first || until < table.load(first, UNTIL))) first = entry;
      });
      if (table.size === table.shape.capacity && !table.remove(first)) {
        throw new RangeError(
          `slotgate: maxBans is ${table.shape.capacity} and as many manual bans are running; raise it, or use deny.`,
        );
      }
    }
    this.start(client, duration, MANUAL, clock);
  }

  /** `tier` is an index into `tiers`, or -1. The ban ends at `until`, which only a ban from another process needs. */
  start(client: string, duration: number, tier: number, clock: Clock, until: number = clock.time + duration): boolean {
    const { table, events } = this;
    table.selectClient();
    if (!table.storeBan(until, duration, tier, clock.time)) {
      this.tally.dropped++;
      events.warnOnce(
        'bans-full',
        `${table.shape.capacity} bans are running, so new ones are dropped until some end. Raise maxBans.`,
      );
      return false;
    }
    this.tally.started++;
    if (!this.kernel.family) this.remember(client);
    this.tap?.banChanged(client, false);
    if (events.wanted) {
      const rule = this.tiers[tier]?.settings.name ?? MANUAL_TIER;
      const begins = Math.max(clock.time, until - duration);
      events.add({
        type: 'ban',
        time: begins - clock.offset,
        client: this.nameOf(client),
        rule,
        enforced: this.enforce,
        durationMs: until - begins,
      });
    }
    return true;
  }

  private remember(client: string): void {
    const { table, names, kernel } = this;
    names.set(keyId(table.key), asLabel(client.trim()));
    if (names.size <= 2 * table.shape.capacity) return;
    this.names = new Map();
    table.forEach((entry) => {
      const id = keyId(kernel.keyAt(entry));
      if (names.has(id)) this.names.set(id, names.get(id) as string);
    });
  }

  /** Also forgets the client's strikes. Says whether a ban was running. */
  lift(client: string, clock: Clock): boolean {
    const wasBanned = this.running(clock.time) !== undefined;
    this.tap?.banChanged(client, true);
    for (const counter of [this.table, ...this.tiers.map(({ strikes }) => strikes)]) {
      counter.selectClient();
      counter.remove();
    }
    if (wasBanned) this.events.add({ type: 'unban', time: clock.time - clock.offset, client: this.nameOf(client) });
    return wasBanned;
  }

  forEachRunning(time: number, visitor: (entry: number) => void): void {
    this.table.forEach((entry) => {
      if (this.table.load(entry, UNTIL) > time) visitor(entry);
    });
  }

  describe(entry: number): RunningBan & { key: Key; client: string; isAddress: boolean } {
    const key = this.kernel.keyAt(entry);
    const isAddress = !isTextKey(key);
    const client = isAddress ? formatNetwork(key, this.table.shape) : (this.names.get(keyId(key)) ?? fingerprint(key));
    return { ...this.read(entry), key, client, isAddress };
  }

  /** Takes over the bans and strikes from before `configure`. Under other prefixes, a ban stays with its first address. */
  adopt(old: Bans, time: number): void {
    const { table, kernel } = this;
    this.tally = old.tally;
    this.names = old.names;
    old.forEachRunning(time, (entry) => {
      const { key, until, duration, tier } = old.describe(entry);
      kernel.identifyKey(key);
      if ((this.running(time)?.until ?? time) >= until) return;
      table.selectClient();
      const index = this.tiers.findIndex(({ settings }) => settings.name === tier);
      if (!table.storeBan(until, duration, index, time)) {
        throw new RangeError(`slotgate: maxBans is ${table.shape.capacity}, but more bans are running; raise it.`);
      }
    });
    const { ipv4Prefix, ipv6Prefix } = old.table.shape;
    if (ipv4Prefix !== table.shape.ipv4Prefix || ipv6Prefix !== table.shape.ipv6Prefix) return;
    for (const { settings, strikes } of this.tiers) {
      const before = old.tiers.find((tier) => tier.settings.name === settings.name);
      if (before) strikes.adopt(before.strikes, time);
    }
  }
}
