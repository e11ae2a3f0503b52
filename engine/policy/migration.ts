// Carrying a limiter's state from one set of options to the next.
import type { Policy } from './policy.js';
import type { Rule } from './rule.js';

/** Whether `old`'s entries mean the same under `rule`. Limits, costs, paths and table sizes may differ. */
function countsAlike(rule: Rule, old: Rule): boolean {
  const [now, before] = [rule.counter.shape, old.counter.shape];
  const same = (...fields: (keyof typeof now)[]): boolean => fields.every((field) => now[field] === before[field]);
  return (
    rule.settings.by === old.settings.by &&
    same('kind', 'ipv4Prefix', 'ipv6Prefix') &&
    (now.kind === 'slots' ? same('window', 'parameter') : now.kind !== 'gcra' || same('window'))
  );
}

/** Gives `policy` what `old` has counted. If this throws, `old` is as it was. */
export function migrate(old: Policy, policy: Policy, time: number): void {
  policy.kernel.seed(old.kernel);
  if (old.shedder) policy.shedder?.migrateFrom(old.shedder);
  policy.bans.migrateFrom(old.bans, time);
  const pairs = policy.rules.flatMap((rule): [Rule, Rule][] => {
    const before = old.rules.find(({ name, holdsPermits }) => name === rule.name && holdsPermits === rule.holdsPermits);
    return before ? [[rule, before]] : [];
  });
  const alike = pairs.filter(([rule, before]) => countsAlike(rule, before));
  for (const [{ name, counter, holdsPermits }, before] of alike) {
    const { capacity } = counter.shape;
    if (holdsPermits && before.counter.size > capacity) {
      throw new RangeError(
        `slotgate: maxClients of rule '${name}' is ${capacity}, but ${before.counter.size} clients hold permits; raise it.`,
      );
    }
    counter.migrateFrom(before.counter, time);
  }
  for (const rule of old.rules) rule.ref.rule = undefined;
  for (const [rule, before] of pairs) rule.earlierTally = before.tally(old.settings.enforce);
  for (const [rule, before] of alike) {
    rule.labels = before.labels;
    rule.ref = before.ref;
    rule.ref.rule = rule;
  }
}
