// Saving a limiter's state as bytes, and putting it back.
import type { LimiterCore } from '../decide/core.js';
import { countSaved } from '../kernel/terms.js';
import { loadState, type SavedState, saveState } from '../policy/migration.js';
import { decode, encode } from './format.js';

interface Snapshot extends SavedState {
  /** The caller's time that the state is relative to. It is that of the last call, since a snapshot's own may be a stray. */
  readonly time: number;
  /** From then until the snapshot was taken. */
  readonly idleMs: number;
  /** How many counts reservations had held by then. */
  readonly charges: number;
  readonly shedder: Uint8Array | undefined;
}

export function snapshot(core: LimiterCore, now: unknown): Uint8Array {
  const present = core.preview(now);
  core.confirmLeap();
  const { policy, clock } = core;
  const time = Number.isFinite(clock.time) ? clock.time : present.time;
  return encode({
    time: time - Math.min(clock.offset, present.offset),
    idleMs: present.time - time,
    charges: core.charges,
    ...saveState(policy, time),
    shedder: policy.shedder?.save(),
  } satisfies Snapshot);
}

export function restore(core: LimiterCore, bytes: unknown, now: unknown): void {
  const saved = decode(bytes) as Snapshot;
  const { policy, clock } = core;
  const { time, idleMs, bans, shedder } = saved;
  const reading = core.reading(now);
  // The clock goes on from the snapshot's time, so it treats a `now` that is off as it would have without a restart.
  const from = reading < time ? time + idleMs : time;
  const endedBy = countSaved(bans.terms) > policy.settings.maxBans ? Math.max(reading, from) : from;
  policy.bans.checkRoom(bans, time, endedBy);

  const isOwn = String(saved.secret) === String(policy.kernel.secret);
  if (isOwn) core.undoneCharges = [saved.charges, core.charges];
  else core.disownCounts();
  core.charges = Math.max(core.charges, saved.charges);
  core.startAfresh();
  loadState(policy, saved, time, endedBy);
  if (shedder) policy.shedder?.load(shedder);
  clock.reset(from);
  core.advance(reading);
  core.replication?.restored();
  core.events.flush();
}
