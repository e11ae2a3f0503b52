import type { Call, Details } from '../decide/call.js';
import type { CheckResult } from '../kernel/frame.js';
import type { Identity, Key } from '../kernel/keys.js';
import type { Rule } from '../policy/rule.js';

/** Lets a fleet see what changes in a limiter. */
export interface ReplicationHooks {
  /** Returns the name under which the count is shared, if it is, for a later refund. */
  counted(rule: Rule, result: CheckResult, call: Call): string | undefined;
  refunding(rule: Rule, key: Key, name: string, cost: number, countedAt: number): void;
  resetting(rule: Rule, client: Identity, path: string, details: Details): void;
  /** A ban has begun, or is about to be lifted. */
  banChanged(client: Identity, lifting: boolean): void;
  configured(): void;
}
