// One request as the engine passes it in, and the answer that it reads back.
import { Check } from './counter';
import { Term, Terms } from './expiring';
import { Client } from './key';
import { Shedder } from './shed/state';

// How an evaluation ends: one of these bits. The two lists double as range classes, where the higher wins.
export const ALLOW_LISTED: i32 = 1;
export const DENY_LISTED: i32 = 2;
export const BANNED: i32 = 4;
export const ADMITTED: i32 = 16;
export const REFUSED: i32 = 32;
/** Nothing was done. The engine must identify the client itself. */
export const NOT_AN_ADDRESS: i32 = 64;
/** The rules admitted it, but the shedder had no room. Nothing was counted. */
export const OVERLOADED: i32 = 128;
// NEWLY_OVER is added if any check is.
/** The deciding rule objects. An admitted request can have such a rule if that rule only watches. */
export const EXCEEDED: i32 = 256;
/** Above this bit stands the listed number of the deciding rule plus one, or 0 if there is none. */
export const RULE_SHIFT: i32 = 9;

/** One request. */
@unmanaged
export class Call extends Client {
  time: f64;
  lists: usize;
  bans: Terms;
  /** The first binding rule that objects decides, and not the one with the longest wait. */
  firstDecides: i32;
  /** The first of a list, which goes from the narrowest rule that applies to the widest. It may be 0. */
  checks: Check;
  /** 1 to leave no trace. */
  peeking: u32;
  shedder: Shedder;
  /** 0 unless the shedder has a say. */
  shedCost: u32;
  pathHash: u32;

  // About the deciding rule.
  limit: u32;
  count: u32;
  remaining: u32;
  ban: Term;
  resetMs: f64;
  /** Set only on a refusal. */
  retryAfterMs: f64;
}

/** Ends a list of checks. */
export const NO_CHECK: Check = changetype<Check>(0);
