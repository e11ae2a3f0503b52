// The limiter knows only this type and the hooks', so one that joins no fleet loads none of this folder.
import type { Details, Mode } from '../decide/call.js';
import type { Clock } from '../decide/clock.js';
import type { Decision, Draft, RequestDetails } from '../decide/decision.js';
import type { Policy } from '../policy/policy.js';
import type { Events } from '../reports/events.js';
import type { ReplicationHooks } from './hooks.js';

/** All that a member of a fleet may do with its limiter. A binding only hands it to `Member`. */
export interface ReplicationPort {
  readonly policy: Policy;
  readonly clock: Clock;
  /** The mode of a decision on local counts. */
  readonly deciding: Mode;
  readonly events: Events;
  /** Throws if the limiter has hooks already. Undefined removes them. */
  attach(hooks: ReplicationHooks | undefined): void;
  advance(now: unknown): Clock;
  realign(): void;
  detailsOf(request: RequestDetails | undefined): Details;
  decide(ip: unknown, path: unknown, now: unknown, request: RequestDetails | undefined): Decision;
  evaluate(client: string, path: string, details: Details, mode: Mode): Draft;
  finish(draft: Draft): Decision;
}
