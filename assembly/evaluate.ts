// A whole request: who the client is, whether it is listed or banned, and what each selected rule says.
import { acceptIpv4, parseClient } from './address';
import { BANNED, Call, NO_CHECK, NOT_AN_ADDRESS, OVERLOADED } from './call';
import { lookAhead, runChecks, waitFor } from './checks';
import { runningBan, Term } from './expiring';
import { parseQuad, unpackShort } from './ipv4';
import { classOf } from './ranges';
import { TEXT } from './registers';
import { runRepeats } from './repeats';
import { admits } from './shed/admit';

/** A banned client's checks only say how long it must wait. */
function refuseBanned(call: Call, ban: Term): i32 {
  lookAhead(call, call.checks, true);
  call.ban = ban;
  call.resetMs = ban.until - call.time;
  call.retryAfterMs = waitFor(call, ban.until);
  return BANNED;
}

/** The shedder sees only what the rules would admit, and before they count it. */
function isShed(call: Call): bool {
  const peeking = call.peeking !== 0;
  return (
    lookAhead(call, call.checks, peeking) &&
    !admits(call.shedder, call.high, call.low, call.pathHash, call.shedCost, call.time, peeking)
  );
}

/** What ends a request before any rule counts it: a list, a ban or the shedder. Returns 0 if nothing does. @inline */
function checkAccess(call: Call, listed: i32): i32 {
  const list = call.lists ? max(listed, classOf(call.lists, call)) : listed;
  if (list) return list;
  if (call.time < call.bans.latestEnd) {
    const ban = runningBan(call.bans, call, call.time);
    if (changetype<usize>(ban)) return refuseBanned(call, ban);
  }
  return call.shedCost && isShed(call) ? OVERLOADED : 0;
}

/** Whether anything but the rules has a say. @inline */
function needsAccessCheck(call: Call): bool {
  return (<i32>call.lists | call.peeking | call.shedCost | <i32>(call.time < call.bans.latestEnd)) !== 0;
}

/** An address that is still in a register is passed as `ipv4`, which shortens the wait for its bucket. @inline */
function decide(call: Call, listed: i32, ipv4: i64): i32 {
  if (listed || needsAccessCheck(call)) {
    const outcome = checkAccess(call, listed);
    if (outcome) return outcome;
    if (call.peeking) return runChecks(call, call.checks, NO_CHECK);
  }
  return runRepeats(call, ipv4);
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
