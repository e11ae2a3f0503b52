// What `assess` and `commit` would do for a key that comes again within a single window and keeps its verdict, as
// nearly all do. This loop makes no call, so its values stay in registers, and little in it waits for the bucket.
import { ADMITTED, Call, NO_CHECK } from './call';
import { hasLessLeft, publish, runChecks } from './checks';
import { ANNOUNCED, addSaturating, COUNTED, Entry, highOf, lowOf, OVER, REACHED } from './counter';
import { canMoveAtOnce, moveAtOnce } from './generations';
import { IPV4_MAPPED } from './key';
import { homeOf, ipv4CodeOf, narrowCodeOf, nearbyMatches, nearbySlot, STAMP, VALUE } from './table';

/** Leaves the first check that it cannot settle, and all later ones, to `runChecks`. `ipv4` may be -1. @inline */
export function runRepeats(call: Call, ipv4: i64): i32 {
  const time = call.time;
  let decider = NO_CHECK;
  let check = call.checks;
  while (true) {
    if (check === NO_CHECK) return publish(call, decider, ADMITTED);
    const counter = check.counter;
    if (check.flags !== counter.repeatFlags) break;
    const high = ipv4 < 0 ? highOf(counter, call) : 0;
    const low = ipv4 < 0 ? lowOf(counter, call) : ipv4 & counter.maskIpv4;
    const code = ipv4 < 0 ? narrowCodeOf(high, low) : ipv4CodeOf(low);
    const home = homeOf(counter, code);
    const matches = nearbyMatches(home, code);
    const cost = check.cost;
    const limit = check.limit;
    if (time >= counter.windowEnd || cost - 1 >= limit) break;
    check.high = high;
    check.low = ipv4 < 0 ? low : IPV4_MAPPED | low;
    check.allowance = limit;
    check.resetMs = counter.windowEnd - time;

    if (!matches) break;
    const slot = nearbySlot(home, matches);
    const stamp = load<u32>(slot, STAMP);
    if (stamp < counter.validFrom) break;
    if (!canMoveAtOnce(counter, stamp)) break;
    moveAtOnce(counter, stamp);
    store<u32>(slot, counter.stamp, STAMP);
    const entry = changetype<Entry>(slot + VALUE);
    const word = entry.word;
    check.entry = entry;
    if (word <= limit - cost) {
      entry.word = word + cost;
      counter.within++;
      check.used = word;
      check.remaining = limit - cost - word;
      check.results = REACHED | COUNTED;
      if (decider === NO_CHECK || hasLessLeft(check, decider)) decider = check;
      check = check.next;
    } else {
      const used = word & ~ANNOUNCED;
      // A change of verdict has more to it. The visit above does no harm, because `commit` makes the same one.
      if (used === word || used <= limit - cost) break;
      entry.word = ANNOUNCED | addSaturating(used, cost);
      counter.over++;
      check.used = used;
      check.remaining = 0;
      check.results = REACHED | COUNTED | OVER;
      check.waitMs = check.resetMs;
      decider = check;
      check = check.next;
      break;
    }
  }
  return runChecks(call, check, decider);
}
