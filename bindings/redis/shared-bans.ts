// Keeps this member's bans and the fleet's the same.

import type { LimiterCore } from '../../engine/decide/core.js';
import { adoptBan, currentBan, runningBans, type SharedBan } from '../../engine/fleet/bans.js';
import type { Identity } from '../../engine/kernel/keys.js';
import { MANUAL_TIER } from '../../engine/options/bans.js';
import { GRACE_MS, keyGroup } from './layout.js';
import type { FleetSettings } from './options.js';
import { BANS_SCRIPT } from './scripts.js';
import type { Store } from './store.js';

/** Per exchange. */
const MOST_SENT = 500;
const MOST_READ = 2000;
/** Room for any header's value. */
const LONGEST_NAME = 16_384;
/** A lifted ban is remembered at least this long, for members that are out of touch. */
const LIFTED_MS = 3_600_000;

type Mode = 'set' | 'extend' | 'restore';

export class SharedBans {
  /** Bans that found no room. */
  dropped = 0;
  /** Whether the last exchange may have left something to send or read. */
  hasMore = false;
  private readonly core: LimiterCore;
  private readonly store: Store;
  private readonly capacity: number;
  private readonly keys: string[];
  private readonly unsent: Map<string, [Mode, SharedBan]> = new Map();
  /** Bans that Redis may not have: those from before joining, or all after it has lost its data. */
  private restoring: [Mode, SharedBan][];
  /** Sent again, unchanged, until it is answered. */
  private batch: { number: string; args: string[] } | undefined = undefined;
  private confirmedNumber = 0;
  /** Changes when Redis starts over with no bans. */
  private epoch = '';
  private cursor = '0';
  private adopting = false;

  constructor(core: LimiterCore, store: Store, { prefix, maxPending }: FleetSettings) {
    this.core = core;
    this.store = store;
    this.capacity = maxPending;
    this.keys = ['records', 'versions', 'ends', `@${store.member}`].map((key) => `${keyGroup(prefix, 'bans')}:${key}`);
    this.restoring = this.running('extend');
  }

  get pending(): number {
    return this.unsent.size + this.restoring.length;
  }

  /** What a member only pretends to ban, in a dry run, others would enforce. */
  private get isEnforcing(): boolean {
    return this.core.policy.settings.enforce;
  }

  private running(mode: Mode): [Mode, SharedBan][] {
    return this.isEnforcing ? runningBans(this.core).map((ban) => [mode, ban]) : [];
  }

  note(client: Identity, lifting: boolean): void {
    if (this.adopting || !(lifting || this.isEnforcing)) return;
    const ban = currentBan(this.core, client, lifting);
    const [earlierMode] = this.unsent.get(ban.name) ?? [];
    const mode = lifting || ban.tier === MANUAL_TIER ? 'set' : (earlierMode ?? 'extend');
    // An operator's word always finds room.
    const room = mode === 'set' || earlierMode ? Infinity : this.capacity - this.unsent.size;
    if (room <= 0 || ban.name.length > LONGEST_NAME) this.dropped++;
    else this.unsent.set(ban.name, [mode, ban]);
  }

  private nextArgs(): string[] {
    const changes: [Mode, SharedBan][] = [];
    for (const [name, change] of this.unsent) {
      if (changes.length === MOST_SENT) break;
      changes.push(change);
      this.unsent.delete(name);
    }
    // After the changes, which they must not undo.
    const restored = this.restoring.splice(0, MOST_SENT - changes.length);
    const { time, offset } = this.core.clock;
    return [...changes, ...restored].flatMap(([mode, { name, until, duration, tier }]) => {
      const left = Math.max(until - Math.max(time - offset, until - (duration || Infinity)), duration ? 0 : LIFTED_MS);
      const ttl = (Number.isFinite(left) ? left : LIFTED_MS) + GRACE_MS;
      return [mode, name, String(until), String(ttl), `${until} ${duration} ${tier}`];
    });
  }

  /** Resolves to whether Redis answered. */
  async exchange(): Promise<boolean> {
    const { store } = this;
    const isRepeat = this.batch !== undefined;
    this.batch ??= { number: store.nextBatchNumber(), args: this.nextArgs() };
    const { number, args } = this.batch;
    const read = (reply: unknown[]): true => {
      const [epoch = '', storedNumber, ...changes] = reply.map(String);
      const hasLostData = (this.epoch !== '' && epoch !== this.epoch) || Number(storedNumber) < this.confirmedNumber;
      this.epoch = epoch;
      this.confirmedNumber = args.length > 0 ? Number(number) : Number(storedNumber);
      this.batch = undefined;
      this.adopt(changes);
      if (hasLostData) {
        this.cursor = '0';
        this.restoring = this.running('restore');
      }
      this.hasMore = isRepeat || hasLostData || args.length === 5 * MOST_SENT || changes.length === 3 * MOST_READ;
      return true;
    };
    const answered = await store.run(
      this,
      BANS_SCRIPT,
      this.keys,
      [number, this.cursor, String(MOST_READ), ...args],
      read,
    );
    // An empty batch has nothing to repeat.
    if (args.length === 0) this.batch = undefined;
    this.core.events.flush();
    return answered ?? false;
  }

  private adopt(changes: string[]): void {
    this.adopting = true;
    try {
      for (let at = 0; at < changes.length; at += 3) {
        const [version, name, record] = changes.slice(at, at + 3) as [string, string, string];
        const [, until, duration, tier = ''] = /^(\S+) (\S+) (.*)$/.exec(record) ?? [];
        this.cursor = version;
        // A change of our own that is still to be sent is the later word.
        if (until && !this.unsent.has(name))
          adoptBan(this.core, { name, until: Number(until), duration: Number(duration), tier });
      }
    } finally {
      this.adopting = false;
    }
  }
}
