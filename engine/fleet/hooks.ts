import type { Call, Details } from '../decide/call.js';
import type { CheckResult } from '../kernel/frame.js';
import type { Identity } from '../kernel/keys.js';
import type { Term } from '../kernel/terms.js';
import type { Rule } from '../policy/rule.js';

/** Lets a fleet see what changes in a limiter. */
export interface ReplicationHooks {
  /** A rule has had its say. Returns the name under which it was counted for the fleet, if it was, for a later refund. */
  checked(rule: Rule, result: CheckResult, call: Call): string | undefined;
  refunding(rule: Rule, result: CheckResult, name: string, countedAt: number): void;
  resetting(rule: Rule, client: Identity, path: string, details: Details): void;
  /** `text` is the client's string, which matters only if it is no address. */
  banned(ban: Term, text: string): void;
  /** Also called for a client without a ban, because another member may have one. */
  unbanned(ban: Pick<Term, 'key' | 'bits'>, text: string): void;
  clearing(): void;
  /** The caller's time `reading` has proved wrong, and the limiter's time is in fact `time`. */
  strayed(reading: number, time: number): void;
  /** The options have changed, or the tables have been emptied or moved in time. */
  configured(): void;
  /** The tables now hold a snapshot, whose keys may be hashed with another secret. */
  restored(): void;
}
