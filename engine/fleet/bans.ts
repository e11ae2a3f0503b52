// Bans in terms that every member of a fleet agrees on.
import type { LimiterCore } from '../decide/core.js';
import { familyOf, type Identity } from '../kernel/keys.js';
import { clientNamed } from './names.js';

export interface SharedBan {
  /** A network, or a client's text in JSON's quotes. */
  readonly name: string;
  /** Epoch milliseconds. For a lifted ban, when it would have ended. */
  readonly until: number;
  /** 0 for a lifted ban. */
  readonly duration: number;
  readonly tier: string;
}

/** The client's ban as it stands, or as lifted. */
export function currentBan({ policy: { bans }, clock }: LimiterCore, client: Identity, lifted: boolean): SharedBan {
  const ban = bans.running(client, clock.time);
  return {
    name: client.family ? bans.nameOf(client) : JSON.stringify(client.text),
    until: (ban?.until ?? clock.time) - clock.offset,
    duration: lifted ? 0 : (ban?.duration ?? 0),
    tier: ban ? bans.tierName(ban.cause) : '',
  };
}

export function runningBans({ policy: { bans, kernel }, clock }: LimiterCore): SharedBan[] {
  return bans.table.running(clock.time).flatMap((ban) => {
    const [client, isAddress] = [bans.clientOf(ban), familyOf(ban.key) !== 0];
    // Of a long string only the beginning is kept, which is another client.
    if (!isAddress && String(kernel.identify(client).key) !== String(ban.key)) return [];
    const name = isAddress ? client : JSON.stringify(client);
    return { name, until: ban.until - clock.offset, duration: ban.duration, tier: bans.tierName(ban.cause) };
  });
}

export function adoptBan(
  { policy: { bans, kernel }, clock }: LimiterCore,
  { name, until, duration, tier }: SharedBan,
): void {
  const client = clientNamed(kernel, name);
  const running = bans.running(client, clock.time);
  const end = until + clock.offset;
  if (duration === 0 || end <= clock.time) {
    // A member that has decided nothing lately may not know what time it is, but an event needs one.
    if (running) bans.lift(client, Number.isFinite(clock.time) ? clock : clock.preview(Date.now()));
  } else if (running?.until !== end) {
    // An idle member's clock stands still, so its table can fill with bans that have ended.
    const isStale = bans.table.size === bans.table.capacity && end - duration > clock.time;
    bans.start(client, duration, bans.tierNamed(tier), isStale ? clock.preview(until - duration) : clock, end);
  }
}
