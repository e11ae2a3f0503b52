// A whole request: who the client is, whether it is listed or banned, and what each selected rule says.
import { acceptIpv4, parseClient } from './address';
import { addSaturating, BINDING, Check, NEWLY_OVER, OVER, SILENT } from './counter';
import { assess, commit, earliest, resolveKey } from './counting';
import { runningBan, Term, Terms } from './expiring';
import { parseQuad, unpackShort } from './ipv4';
import { Client } from './key';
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

/** One request. Its checks follow, from the narrowest rule to the widest. */
@unmanaged
export class Call extends Client {
  time: f64;
  lists: usize;
  bans: Terms;
  /** The first binding rule that objects decides, and not the one with the longest wait. */
  firstDecides: i32;
  /** Leave no trace. */
  peeking: i32;
  checkCount: u32;
  shedder: Shedder;
  /** What the request weighs for the shedder, which is not asked if this is 0. */
  shedCost: u32;
  pathHash: u32;

  /** The listed number of the rule that decides, or -1. The figures below are about that rule. */
  rule: i32;
  /** Whether it objects. An admitted request can have such a rule if that rule only watches. */
  exceeded: i32;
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

/** An objection comes first, then a binding rule, then the longer wait or the least remaining, then the listed order. */
function outranks(call: Call, check: Check, other: Check): bool {
  const over = check.results & OVER;
  if (call.firstDecides && other.results & OVER && other.flags & BINDING) return false;
  if (over !== (other.results & OVER)) return over !== 0;
  if ((check.flags ^ other.flags) & BINDING) return (check.flags & BINDING) !== 0;
  const lead = over ? check.waitMs - other.waitMs : <f64>other.remaining - <f64>check.remaining;
  return lead > 0 || (lead === 0 && check.counter.listed < other.counter.listed);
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

/** Runs the call's checks. A banned client's only say how long it must wait. @inline */
export function evaluateChecks(call: Call, ban: Term): i32 {
  const time = call.time;
  const peeking = (call.peeking | <i32>changetype<usize>(ban)) !== 0;
  const checkCount = call.checkCount;

  // Counting stops at the first binding rule that objects. The later ones still have their say.
  let admitted = true;
  for (let index: u32 = 0; index < checkCount; index++) {
    const check = checkAt(call, index);
    resolveKey(check, call);
    if (assess(check, time, peeking, admitted) & OVER && check.flags & BINDING) admitted = false;
  }
  if (changetype<usize>(ban)) {
    call.ban = ban;
    call.resetMs = ban.until - time;
    call.retryAfterMs = waitFor(call, ban.until);
    return BANNED;
  }
  if (
    call.shedCost &&
    admitted &&
    !admits(call.shedder, call.high, call.low, call.pathHash, call.shedCost, time, peeking)
  )
    return OVERLOADED;

  let outcome = admitted ? ADMITTED : REFUSED;
  let decider = changetype<Check>(0);
  for (let index: u32 = 0; index < checkCount; index++) {
    const check = checkAt(call, index);
    outcome |= commit(check, time, peeking, admitted) & NEWLY_OVER;
    if (!(check.flags & SILENT) && (!changetype<usize>(decider) || outranks(call, check, decider))) decider = check;
  }
  if (!changetype<usize>(decider)) {
    call.rule = -1;
    return outcome;
  }
  call.rule = decider.counter.listed;
  call.exceeded = decider.results & OVER;
  call.limit = decider.allowance;
  call.count = addSaturating(decider.used, decider.cost);
  call.remaining = decider.remaining;
  call.resetMs = decider.resetMs;
  if (!admitted) concludeRefusal(call, decider);
  return outcome;
}

/** `evaluate` for a client that is already in the call. `listed` is what lists outside the kernel say of it. */
export function evaluateClient(call: Call, listed: i32): i32 {
  const list = call.lists ? max(listed, classOf(call.lists, call)) : listed;
  if (list) return list;
  const bans = call.bans;
  return evaluateChecks(call, call.time < bans.latestEnd ? runningBan(bans, call, call.time) : changetype<Term>(0));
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
      return evaluateClient(call, 0);
    }
    v128.store(TEXT, text);
  }
  return parseClient(call, length) ? evaluateClient(call, 0) : NOT_AN_ADDRESS;
}
