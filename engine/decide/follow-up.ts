// What only some decisions need after the kernel has answered: labels, events, strikes and reservations.
import type { CheckResult } from '../kernel/frame.js';
import { familyOf } from '../kernel/keys.js';
import { ADMITTED, NOT_AN_ADDRESS, REFUSED } from '../kernel/layout.generated.js';
import { oversizedCost } from '../options/mistakes.js';
import { asLabel } from '../policy/labels.js';
import type { Rule } from '../policy/rule.js';
import type { Call } from './call.js';
import type { LimiterCore } from './core.js';
import type { Draft, Priority } from './decision.js';
import { PRIORITIES } from './queue.js';
import { type Charge, Reservation } from './reservation.js';

export function followUp(core: LimiterCore, call: Call, outcome: number, draft: Draft): void {
  if (outcome & NOT_AN_ADDRESS && call.client.trim() === '') {
    core.totals.noAddress++;
    core.events.warnOnce('no-address', 'a request came without a client address. All such requests share one count.');
  }
  if (!(outcome & (ADMITTED | REFUSED))) return;
  const charges = recordResults(core, call);
  if (outcome & REFUSED) strike(core, call, charges, draft);
  // A dry run lets the request pass, but only what it would really have admitted holds a permit.
  if (outcome & ADMITTED || !core.policy.settings.enforce) {
    if (charges.some(({ result, ref }) => result.counted && (ref.rule?.holdsPermits || ref.rule?.settings.refundsOn)))
      new Reservation(core, call, charges).attachTo(draft);
  } else if (mayWait(core, call, charges)) {
    draft.canWait = true;
    new Reservation(core, call, charges, priorityOf(call)).attachTo(draft);
  }
}

/** Reads what each rule of the latest evaluation said, and passes it on to whoever follows that rule. */
export function recordResults(core: LimiterCore, call: Call): Charge[] {
  const { rules, frame, kernel } = core.policy;
  return frame.results().map((result) => {
    const rule = rules[result.rule] as Rule;
    if (result.counted && !familyOf(result.key) && rule.labels.wants(result.count, result.cost))
      rule.labels.set(result.key, rule.describeKey(kernel.identify(call.client), call.path, call.details));
    if (result.newlyOver) announce(core, call, rule, result);
    if (result.blockDropped) {
      core.events.warnOnce(
        `blocks-full:${rule.name}`,
        `rule '${rule.name}' is blocking ${rule.counter.shape.capacity} keys, so further keys are rate-limited but not blocked. Raise maxClients.`,
      );
    }
    const sharedName = core.replication?.checked(rule, result, call);
    return { ref: rule.ref, result, sharedName };
  });
}

function announce({ events, policy }: LimiterCore, { client, clock }: Call, rule: Rule, result: CheckResult): void {
  const warning = oversizedCost(rule.settings, result.cost, result.allowance);
  if (warning) events.warnOnce(...warning);
  if (!events.wanted) return;
  events.add({
    type: 'block',
    time: clock.time - clock.offset,
    client: asLabel(policy.bans.nameOf(policy.kernel.identify(client))),
    rule: rule.name,
    enforced: policy.settings.enforce && result.binding,
    count: result.count,
    limit: result.allowance,
    retryAfterMs: result.waitMs,
  });
}

function strike(
  { policy }: LimiterCore,
  { client, path, details, clock }: Call,
  charges: Charge[],
  draft: Draft,
): void {
  const { bans, frame, kernel } = policy;
  if (bans.tiers.length === 0) return;
  const identity = kernel.identify(client);
  for (const { ref, result } of charges) {
    if (!result.over || !result.binding) continue;
    bans.strike(identity, `rule:${ref.rule?.name}`, 1, [path, details.rewrittenPath], clock);
    if (result.newlyOver) bans.strike(identity, `block:${ref.rule?.name}`, 1, [path, details.rewrittenPath], clock);
  }
  const ban = bans.running(identity, clock.time);
  if (ban) draft.retryAfterMs = frame.waitFor(Math.max(clock.time + frame.retryAfterMs, ban.until)) + clock.lag;
}

function mayWait({ policy, queue }: LimiterCore, { client, clock }: Call, charges: Charge[]): boolean {
  return (
    queue.hasRoom &&
    charges.every(({ ref, result }) => !(result.over && result.binding) || ref.rule?.settings.wait) &&
    !policy.bans.running(policy.kernel.identify(client), clock.time)
  );
}

function priorityOf({ client, details: { priority, key } }: Call): Priority {
  if (priority && PRIORITIES.includes(priority)) return priority;
  const hasKey = key instanceof Map ? [...key.values()].some(Boolean) : key;
  return hasKey ? 'session' : client.trim() ? 'address' : 'unidentified';
}
