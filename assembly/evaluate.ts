// A whole request: who the client is, whether it is listed or banned, and what each selected rule says.
import { acceptIpv4, parseClient } from './address';
import { countAgain } from './algorithms/fixed-window';
import {
  addSaturating,
  BINDING,
  BY_CLIENT,
  Check,
  Counts,
  highOf,
  lowOf,
  NEWLY_OVER,
  OVER,
  SILENT,
  SKIPPED,
} from './counter';
import { assess, commit, earliest, resolveKey } from './counting';
import { runningBan, Term, Terms } from './expiring';
import { parseQuad, unpackShort } from './ipv4';
import { Client, IPV4_MAPPED } from './key';
import { classOf } from './ranges';
import { TEXT } from './registers';
import { admits } from './shed/admit';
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

/** One request. A check for each rule follows, from the narrowest rule to the widest. */
@unmanaged
export class Call extends Client {
  time: f64;
  lists: usize;
  bans: Terms;
  /** The first binding rule that objects decides, and not the one with the longest wait. */
  firstDecides: i32;
  checkCount: u16;
  /** Leave no trace. */
  peeking: u8;
  /** Ask the shedder. */
  sheds: u8;
  shedder: Shedder;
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

export const CHECKS: usize = (offsetof<Call>() + 15) & ~15;

/** @inline */
function checkAt(call: Call, index: u32): Check {
  return changetype<Check>(changetype<usize>(call) + CHECKS + index * offsetof<Check>());
}

/**
 * The wait until every binding rule would let the request in, at `from` or later. One pass is not
 * enough: a rule that is content now can object later, when its count carries over.
 */
export function waitFor(call: Call, from: f64): f64 {
  let at = from;
  for (let index: u32 = 0, content: u32 = 0; content < call.checkCount; index = (index + 1) % call.checkCount) {
    const check = checkAt(call, index);
    const passesAt = check.flags & BINDING ? earliest(check, call.time, at) : at;
    content = passesAt > at ? 1 : content + 1;
    at = max(at, passesAt);
  }
  return at - call.time;
}

/** The listed order settles a tie. @inline */
function hasLessLeft(check: Check, other: Check): bool {
  return check.remaining === other.remaining
    ? check.counter.listed < other.counter.listed
    : check.remaining < other.remaining;
}

/** An objection comes first, then a binding rule, then the longer wait or the least remaining, then the listed order. */
function outranks(call: Call, check: Check, other: Check): bool {
  const over = check.results & OVER;
  if (call.firstDecides && other.results & OVER && other.flags & BINDING) return false;
  if (over !== (other.results & OVER)) return over !== 0;
  if ((check.flags ^ other.flags) & BINDING) return (check.flags & BINDING) !== 0;
  if (!over) return hasLessLeft(check, other);
  return check.waitMs === other.waitMs ? check.counter.listed < other.counter.listed : check.waitMs > other.waitMs;
}

function concludeRefusal(call: Call, decider: Check): void {
  call.retryAfterMs = decider.waitMs;
  if (call.checkCount === 1) return;
  call.retryAfterMs = waitFor(call, call.time + decider.waitMs);
  for (let index: u32 = 0; index < call.checkCount; index++) {
    const check = checkAt(call, index);
    if (check.flags & BINDING) call.remaining = min(call.remaining, check.remaining);
  }
}

/** Whether the checks from `first` on would all let the request pass. Nothing is counted. */
function lookAhead(call: Call, first: u32, peeking: bool): bool {
  let passes = true;
  for (let index = first; index < call.checkCount; index++) {
    const check = checkAt(call, index);
    if (check.flags & SKIPPED) continue;
    resolveKey(check, call);
    if (assess(check, call.time, peeking, true) & OVER && check.flags & BINDING) passes = false;
  }
  return passes;
}

/** @inline */
function publish(call: Call, decider: Check, outcome: i32): i32 {
  if (!changetype<usize>(decider)) return outcome;
  call.limit = decider.allowance;
  call.count = addSaturating(decider.used, decider.cost);
  call.remaining = decider.remaining;
  call.resetMs = decider.resetMs;
  return outcome | ((decider.counter.listed + 1) << RULE_SHIFT);
}

/**
 * Runs the checks from `first` on, given the decider so far. Counting stops at the first binding rule that objects.
 * The later ones still have their say.
 */
export function runChecks(call: Call, first: u32, leader: Check): i32 {
  const peeking = call.peeking !== 0;
  let decider = leader;
  let reached = !changetype<usize>(leader) || !(leader.results & OVER);
  let outcome = 0;
  for (let index = first; index < call.checkCount; index++) {
    const check = checkAt(call, index);
    if (check.flags & SKIPPED) continue;
    resolveKey(check, call);
    const over = assess(check, call.time, peeking, reached) & OVER;
    const dependsOnOthers = reached && !over && check.counter.counts === Counts.Admitted;
    outcome |= commit(check, call.time, peeking, dependsOnOthers && lookAhead(call, index + 1, peeking)) & NEWLY_OVER;
    if (over && check.flags & BINDING) reached = false;
    if (!(check.flags & SILENT) && (!changetype<usize>(decider) || outranks(call, check, decider))) decider = check;
  }
  if (changetype<usize>(decider) && decider.results & OVER) outcome |= EXCEEDED;
  outcome = publish(call, decider, outcome | (reached ? ADMITTED : REFUSED));
  if (!reached) concludeRefusal(call, decider);
  return outcome;
}

/** Takes the checks that `countAgain` can settle, and leaves the rest to `runChecks`. `ipv4` may be -1. @inline */
function runUsualChecks(call: Call, ipv4: i64): i32 {
  let decider = changetype<Check>(0);
  for (let index: u32 = 0; index < call.checkCount; index++) {
    const check = checkAt(call, index);
    if (check.flags === SKIPPED) continue;
    const counter = check.counter;
    if (check.flags !== (BY_CLIENT | BINDING) || !counter.countsAgain) return runChecks(call, index, decider);
    const high = ipv4 < 0 ? highOf(counter, call) : 0;
    const low = ipv4 < 0 ? lowOf(counter, call) : IPV4_MAPPED | (ipv4 & counter.maskIpv4);
    const results = countAgain(counter, check, high, low, call.time);
    if (!results) return runChecks(call, index, decider);
    if (results & OVER) return runChecks(call, index + 1, check);
    if (!changetype<usize>(decider) || hasLessLeft(check, decider)) decider = check;
  }
  return publish(call, decider, ADMITTED);
}

/** A banned client's checks only say how long it must wait. */
function refuseBanned(call: Call, ban: Term): i32 {
  lookAhead(call, 0, true);
  call.ban = ban;
  call.resetMs = ban.until - call.time;
  call.retryAfterMs = waitFor(call, ban.until);
  return BANNED;
}

/** The shedder sees only what the rules would admit, and before they count it. */
function isShed(call: Call): bool {
  const peeking = call.peeking !== 0;
  return (
    lookAhead(call, 0, peeking) &&
    !admits(call.shedder, call.high, call.low, call.pathHash, call.shedCost, call.time, peeking)
  );
}

/** What ends a request before any rule counts it: a list, a ban or the shedder. Returns 0 if nothing does. */
function checkAccess(call: Call, listed: i32): i32 {
  const list = call.lists ? max(listed, classOf(call.lists, call)) : listed;
  if (list) return list;
  if (call.time < call.bans.latestEnd) {
    const ban = runningBan(call.bans, call, call.time);
    if (changetype<usize>(ban)) return refuseBanned(call, ban);
  }
  return call.sheds && isShed(call) ? OVERLOADED : 0;
}

/** An address that is still in a register is passed as `ipv4`, which shortens the wait for its bucket. @inline */
function decide(call: Call, listed: i32, ipv4: i64): i32 {
  if (listed | <i32>call.lists | call.sheds | <i32>(call.time < call.bans.latestEnd)) {
    const outcome = checkAccess(call, listed);
    if (outcome) return outcome;
  }
  return call.peeking ? runChecks(call, 0, changetype<Check>(0)) : runUsualChecks(call, ipv4);
}

/** `evaluate` for a client that is already in the call. `listed` is what lists outside the kernel say of it. */
export function evaluateClient(call: Call, listed: i32): i32 {
  return decide(call, listed, -1);
}

/**
 * Decides a request. The client's address is either packed into the four words, as `unpackShort` describes,
 * or, if `fourth` is 0, lies at TEXT and is `first` bytes long.
 */
export function evaluate(call: Call, first: i32, second: i32, third: i32, fourth: i32): i32 {
  let length = first;
  if (fourth) {
    length = fourth >> 24;
    const text = unpackShort(first, second, third, fourth);
    const address = parseQuad(text, length);
    if (address >= 0) {
      acceptIpv4(call, address);
      return decide(call, 0, <u32>address);
    }
    v128.store(TEXT, text);
  }
  return parseClient(call, length) ? evaluateClient(call, 0) : NOT_AN_ADDRESS;
}
