// Bans in terms that every member of a fleet agrees on.
import type { Judge } from '../judge.js';
import { identifyNamed } from './names.js';

export interface SharedBan {
  /** A network, or a client's text in JSON's quotes. */
  readonly name: string;
  /** Epoch milliseconds. For a lifted ban, when it would have ended. */
  readonly until: number;
  /** 0 for a lifted ban. */
  readonly duration: number;
  readonly tier: string;
}

/** The ban of the kernel's current client as it stands, or as lifted. */
export function currentBan({ policy, clock }: Judge, client: string, lifted: boolean): SharedBan {
  const ban = policy.bans.running(clock.time);
  const name = policy.bans.nameOf(client);
  return {
    name: policy.kernel.family ? name : JSON.stringify(name),
    until: (ban?.until ?? clock.time) - clock.offset,
    duration: lifted ? 0 : (ban?.duration ?? 0),
    tier: ban?.tier ?? '',
  };
}

export function runningBans({ policy: { bans, kernel }, clock }: Judge): SharedBan[] {
  const entries: number[] = [];
  bans.forEachRunning(clock.time, (entry) => entries.push(entry));
  return entries.flatMap((entry) => {
    const { key, client, isAddress, until, duration, tier } = bans.describe(entry);
    // Of a long text only the beginning is kept, which is another client.
    kernel.identify(client);
    if (!isAddress && String(kernel.keyAt(kernel.client)) !== String(key)) return [];
    return { name: isAddress ? client : JSON.stringify(client), until: until - clock.offset, duration, tier };
  });
}

export function adoptBan({ policy: { bans, kernel }, clock }: Judge, { name, until, duration, tier }: SharedBan): void {
  const client = identifyNamed(kernel, name);
  const running = bans.running(clock.time);
  const end = until + clock.offset;
  if (duration === 0 || end <= clock.time) {
    // A member that has decided nothing lately may not know what time it is, but an event needs one.
    if (running) bans.lift(client, Number.isFinite(clock.time) ? clock : clock.preview(Date.now()));
  } else if (running?.until !== end) {
    const index = bans.tiers.findIndex(({ settings }) => settings.name === tier);
    // An idle member's clock stands still, so its table can fill with bans that have ended.
    const isStale = bans.table.size === bans.table.shape.capacity && end - duration > clock.time;
    bans.start(client, duration, index, isStale ? clock.preview(until - duration) : clock, end);
  }
}
