// The loop over a request's checks, and the choice of the rule that decides.
import { ADMITTED, Call, EXCEEDED, NO_CHECK, REFUSED, RULE_SHIFT } from './call';
import { addSaturating, BINDING, Check, Counts, NEWLY_OVER, OVER, SILENT } from './counter';
import { assess, commit, earliest, resolveKey } from './counting';

/**
 * The wait until every binding rule would let the request in, at `from` or later. One pass is not
 * enough: a rule that is content now can object later, when its count carries over.
 */
export function waitFor(call: Call, from: f64): f64 {
  let at = from;
  let lastToObject = call.checks;
  let check = call.checks;
  while (check !== NO_CHECK) {
    const passesAt = check.flags & BINDING ? earliest(check, call.time, at) : at;
    if (passesAt > at) lastToObject = check;
    at = max(at, passesAt);
    check = check.next === NO_CHECK ? call.checks : check.next;
    if (check === lastToObject) break;
  }
  return at - call.time;
}

/** The listed order settles a tie. @inline */
export function hasLessLeft(check: Check, other: Check): bool {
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
  if (call.checks.next === NO_CHECK) return;
  call.retryAfterMs = waitFor(call, call.time + decider.waitMs);
  for (let check = call.checks; check !== NO_CHECK; check = check.next)
    if (check.flags & BINDING) call.remaining = min(call.remaining, check.remaining);
}

/** Whether the checks from `first` on would all let the request pass. Nothing is counted. */
export function lookAhead(call: Call, first: Check, peeking: bool): bool {
  let passes = true;
  for (let check = first; check !== NO_CHECK; check = check.next) {
    resolveKey(check, call);
    if (assess(check, call.time, peeking, true) & OVER && check.flags & BINDING) passes = false;
  }
  return passes;
}

/** @inline */
export function publish(call: Call, decider: Check, outcome: i32): i32 {
  if (decider === NO_CHECK) return outcome;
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
export function runChecks(call: Call, first: Check, leader: Check): i32 {
  const peeking = call.peeking !== 0;
  let decider = leader;
  let reached = leader === NO_CHECK || !(leader.results & OVER);
  let outcome = 0;
  for (let check = first; check !== NO_CHECK; check = check.next) {
    resolveKey(check, call);
    const over = assess(check, call.time, peeking, reached) & OVER;
    const dependsOnOthers = reached && !over && check.counter.counts === Counts.Admitted;
    outcome |= commit(check, call.time, peeking, dependsOnOthers && lookAhead(call, check.next, peeking)) & NEWLY_OVER;
    if (over && check.flags & BINDING) reached = false;
    if (!(check.flags & SILENT) && (decider === NO_CHECK || outranks(call, check, decider))) decider = check;
  }
  if (decider !== NO_CHECK && decider.results & OVER) outcome |= EXCEEDED;
  outcome = publish(call, decider, outcome | (reached ? ADMITTED : REFUSED));
  if (!reached) concludeRefusal(call, decider);
  return outcome;
}
