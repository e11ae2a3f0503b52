import type { Key } from '../kernel/keys.js';
import type { Change } from './pending-delta.js';
import type { CountReply } from './store.js';

/** One request under one exact rule, which is counted in the store before it is decided. */
export interface Claim {
  readonly key: Key;
  readonly name: string;
  /** What it adds to the count. 0 only asks. */
  readonly amount: number;
  /** As in a change. */
  readonly ceiling: number;
  /** Set once it is in a batch. From then on the store counts it, sooner or later. */
  change: Change | undefined;
  reply: CountReply | undefined;
  /** Called with the reply set, or after a failure. Undefined when the request has stopped waiting. */
  done: (() => void) | undefined;
  /** Whether the rule counted the request in the end. */
  isCounted: boolean;
  isDecided: boolean;
}
