// A limiter's state apart from its tables. `configure` carries it to new tables, and a snapshot to another process.
import { loadCounter, type SavedCounter, type SavedShape, saveCounter } from '../kernel/rows.js';
import type { CountBy } from '../options/types.js';
import type { SavedBans } from './bans.js';
import type { Policy } from './policy.js';
import type { Rule } from './rule.js';

interface SavedRule {
  readonly name: string;
  readonly by: CountBy;
  readonly counts: SavedCounter;
  readonly labels: readonly [string, string][];
}

/** Every time in it is relative to the moment of saving. Permits are no part of it: they belong to running requests. */
export interface SavedState {
  readonly secret: Uint8Array;
  readonly rules: readonly SavedRule[];
  readonly bans: SavedBans;
}

/** Whether saved counts mean the same under `rule`. Limits, costs, paths and table sizes may differ. */
function countsAlike(rule: Rule, name: string, by: CountBy, before: SavedShape): boolean {
  const now = rule.counter.shape;
  const same = (...fields: (keyof typeof before)[]): boolean => fields.every((field) => now[field] === before[field]);
  return (
    rule.name === name &&
    rule.settings.by === by &&
    same('kind', 'ipv4Prefix', 'ipv6Prefix') &&
    (now.kind === 'slots' ? same('window', 'parameter') : now.kind !== 'gcra' || same('window'))
  );
}

/** `time` must be the present. */
export function saveState({ kernel, rules, bans }: Policy, time: number): SavedState {
  return {
    secret: kernel.secret.slice(),
    rules: rules
      .filter(({ holdsPermits }) => !holdsPermits)
      .map(({ name, settings, counter, labels }) => ({
        name,
        by: settings.by,
        counts: saveCounter(counter, time),
        labels: labels.save(),
      })),
    bans: bans.save(time),
  };
}

/**
 * Replaces all of a policy's state but its permits, taking `time` for the moment of saving. Bans that end by `endedBy`
 * are left out. `bans.checkRoom` tells beforehand whether the others fit.
 */
export function loadState({ kernel, rules, bans }: Policy, saved: SavedState, time: number, endedBy = time): void {
  // The secret decides where each key lies, so permits have to be put back too.
  const permits = rules.map(({ holdsPermits, counter }) => holdsPermits && saveCounter(counter, time));
  kernel.secret.set(saved.secret);
  rules.forEach((rule, index) => {
    const before = saved.rules.find(({ name, by, counts }) => countsAlike(rule, name, by, counts));
    const counts = permits[index] || before?.counts;
    rule.counter.clear();
    if (counts) loadCounter(rule.counter, counts, time);
    if (!rule.holdsPermits) rule.labels.load(before?.labels ?? []);
  });
  bans.load(saved.bans, time, endedBy);
}

/** Gives `policy` what `old` has counted. If this throws, `old` is as it was. */
export function migrate(old: Policy, policy: Policy, present: number): void {
  // Before its first call a limiter has no time, but a fleet may have given it bans.
  const time = Number.isFinite(present) ? present : 0;
  const saved = saveState(old, time);
  const pairs = policy.rules.flatMap((rule): [Rule, Rule][] => {
    const before = old.rules.find(({ name, holdsPermits }) => name === rule.name && holdsPermits === rule.holdsPermits);
    return before ? [[rule, before]] : [];
  });
  const alike = pairs.filter(([rule, { name, settings, counter }]) =>
    countsAlike(rule, name, settings.by, counter.shape),
  );
  policy.bans.checkRoom(saved.bans, time, time);
  policy.kernel.seed(old.kernel);
  loadState(policy, saved, time);
  if (old.shedder) policy.shedder?.migrateFrom(old.shedder);
  for (const [{ name, counter, holdsPermits }, before] of alike) {
    counter.addEvictions(before.counter.evictions);
    if (!holdsPermits) continue;
    const { capacity } = counter.shape;
    if (before.counter.size > capacity) {
      throw new RangeError(
        `slotgate: maxClients of rule '${name}' is ${capacity}, but ${before.counter.size} clients hold permits; raise it.`,
      );
    }
    loadCounter(counter, saveCounter(before.counter, time), time);
  }
  for (const rule of old.rules) rule.ref.rule = undefined;
  for (const [rule, before] of pairs) rule.earlierTally = before.tally(old.settings.enforce);
  for (const [rule, before] of alike) {
    rule.labels = before.labels;
    rule.ref = before.ref;
    rule.ref.rule = rule;
  }
}
