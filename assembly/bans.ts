// Bans have a table of their own that never evicts, so that no flood of new addresses can lift one.
import { Counter, keyFromClient, visit } from './counter';
import { find, Link, remove, settle, touch } from './table';

@unmanaged
export class Ban extends Link {
  until: f64;
  duration: f64;
  tier: f64;
}

/** How many bans one attempt to add another may examine, which bounds its time. */
const SWEEP_STEPS: i32 = 64;

/** The client's ban if it is still running, or 0. */
export function runningBan(bans: Counter, time: f64): usize {
  keyFromClient(bans);
  const ban = find(bans);
  return ban && changetype<Ban>(ban).until > time ? ban : 0;
}

/** Drops ended bans from the old end of the list. In a full table it also looks past running ones. */
function sweepBans(bans: Counter, time: f64): void {
  for (let step = 0; step < SWEEP_STEPS && bans.size > 0; step++) {
    settle(bans);
    const oldest = changetype<Ban>(bans.newer);
    if (oldest.until <= time) remove(bans, oldest);
    else if (bans.size === bans.capacity) touch(bans, oldest);
    else return;
  }
}

/** Bans the table's key. False when the table is full of running bans. */
export function storeBan(bans: Counter, until: f64, duration: f64, tier: f64, time: f64): bool {
  sweepBans(bans, time);
  if (bans.size === bans.capacity && !find(bans)) return false;
  const ban = changetype<Ban>(visit(bans));
  ban.until = until;
  ban.duration = duration;
  ban.tier = tier;
  return true;
}
