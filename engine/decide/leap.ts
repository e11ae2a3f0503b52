// A call whose time is far ahead of the last. It may follow an idle gap, or its time may be wrong, and only the next
// call tells which. So it is decided as usual, and the little that it overwrites is kept until then.
import type { Counter } from '../kernel/counter.js';
import type { Policy } from '../policy/policy.js';
import type { Details, Mode } from './call.js';
import { type Clock, LEAP_MS } from './clock.js';

export class Leap {
  /** The policy in force when the leap was made. */
  readonly policy: Policy;
  /** The caller's time that made it. */
  readonly reading: number;
  /** Work to repeat once the time is certain. */
  afterwards: (() => void) | undefined = undefined;
  private readonly counters: Counter[];

  constructor(policy: Policy, { time, confirmed, offset }: Clock) {
    const { rules, bans, shedder } = policy;
    this.policy = policy;
    this.reading = time - offset;
    this.counters = rules.filter(({ holdsPermits }) => !holdsPermits).map(({ counter }) => counter);
    for (const { strikes } of bans.tiers) this.counters.push(strikes);
    for (const counter of this.counters) counter.checkpoint(confirmed, time);
    bans.table.checkpoint(confirmed, time);
    // What the shedder forgets cannot be brought back, so it only learns that the server has been quiet.
    if (shedder) shedder.latestTime = confirmed + LEAP_MS;
  }

  /** Call this before the kernel evaluates a request. */
  noteKeys(client: string, path: string, details: Details, { peeking }: Mode): void {
    if (peeking) return;
    const identity = this.policy.kernel.identify(client);
    for (const rule of this.policy.rules)
      if (!rule.holdsPermits) rule.counter.note(rule.keyOf(identity, path, details));
  }

  /** With `time`, the leap was a stray: its counts are undone, and a ban or block that it began starts at `time`. */
  end(time?: number): void {
    for (const table of [...this.counters, this.policy.bans.table]) table.endCheckpoint(time);
  }
}
