import type { RequestDetails } from './decide/decision.js';
import type { Rule } from './policy/rule.js';

/**
 * Lets a fleet see what changes in a limiter. During each call the kernel's current client is the one
 * concerned, and the rule's counter has its key selected.
 */
export interface Tap {
  /** Returns the name under which the count is shared, if it is, for a later refund. */
  counted(rule: Rule, client: string, path: string, request: RequestDetails | undefined): string | undefined;
  refunding(rule: Rule, name: string, cost: number, countedAt: number): void;
  resetting(rule: Rule, client: string, path: string, request: RequestDetails | undefined): void;
  /** A ban has begun, or is about to be lifted. */
  banChanged(client: string, lifting: boolean): void;
  configured(): void;
}
