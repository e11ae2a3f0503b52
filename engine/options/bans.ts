// Checks the ban tiers.
import { MAX_COUNT } from '../decide/decision.js';
import { type Pattern, pathPattern } from '../paths/patterns.js';
import { type Check, duration, errorStatus, Fields, integer, label, listOf, reject } from './checks.js';
import { missingUnits, misspelledEvents, type Warning } from './mistakes.js';

export interface TierSettings {
  readonly name: string;
  /** By event; statuses are written as text. */
  readonly weights: ReadonlyMap<string, number>;
  readonly paths: Pattern[] | undefined;
  readonly except: Pattern[] | undefined;
  readonly after: number;
  readonly within: number;
  readonly duration: number;
  readonly status: number;
}

export const MANUAL_TIER = 'manual';

function eventsOf(value: unknown, name: string): string[] {
  if (typeof value === 'number') return [String(integer(100, 599)(value, name))];
  if (typeof value !== 'string' || !value)
    reject(name, value, "use a status such as 404 or '4xx', 'rule:<name>', 'ban:<name>' or an event's name");
  return /^[1-5]xx$/.test(value)
    ? Array.from({ length: 100 }, (_, units) => String(Number(value[0]) * 100 + units))
    : [value];
}

/** Adds to `warnings` what looks like a mistake. */
export function readTiers(
  value: unknown,
  listName: string,
  rules: readonly string[],
  warnings: Warning[],
): TierSettings[] {
  const ruleNames = [...new Set(rules)];
  const tiers = listOf(
    (tier, name) => new Fields(tier, name, ['name', 'on', 'paths', 'except', 'after', 'within', 'for', 'status']),
  )(value, listName);
  const names = tiers.map(
    (fields, index) => fields.optional('name', label) ?? (tiers.length > 1 ? `ban${index + 1}` : 'ban'),
  );

  return tiers.map((fields, index) => {
    const name = names[index] as string;
    if (name === MANUAL_TIER || names.indexOf(name) < index)
      fields.reject('name', 'that name is taken, choose another');
    const sources = [
      ...ruleNames.map((rule) => `rule:${rule}`),
      ...names.filter((tier) => tier !== name).map((tier) => `ban:${tier}`),
    ];
    const trigger: Check<[string, number][]> = (item, itemName) => {
      const weighted = new Fields(typeof item === 'object' ? item : { event: item }, itemName, ['event', 'weight']);
      const events = weighted.required('event', (event) => eventsOf(event, itemName));
      const weight = weighted.optional('weight', integer(1, MAX_COUNT)) ?? 1;
      const [first = ''] = events;
      if (/^(rule|ban):/.test(first) && !sources.includes(first)) {
        reject(itemName, first, `name a rule or another tier: ${sources.join(', ') || 'there is none'}`);
      }
      return events.map((event) => [event, weight]);
    };
    // A single status overrides the class that holds it, whichever is written first.
    const triggers = fields.required('on', listOf(trigger, false)).sort((a, b) => b.length - a.length);
    const tier = {
      name,
      weights: new Map(triggers.flat()),
      paths: fields.optional('paths', listOf(pathPattern, false)),
      except: fields.optional('except', listOf(pathPattern)),
      after: fields.required('after', integer(1, MAX_COUNT - 1)),
      within: fields.required('within', duration),
      duration: fields.required('for', duration),
      status: fields.optional('status', errorStatus) ?? 429,
    };
    const builtIn = [...sources, ...ruleNames.map((rule) => `block:${rule}`)];
    warnings.push(...missingUnits(fields, name, ['within', 'for']), ...misspelledEvents(tier, builtIn));
    return tier;
  });
}
