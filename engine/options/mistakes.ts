// Options that are valid, but almost certainly do not do what their author meant.
import type { TierSettings } from './bans.js';
import { asNumber, type Fields, show } from './checks.js';
import type { RuleSettings } from './rules.js';

export type Warning = readonly [code: string, message: string];

/** Other limiters take seconds, and hardly anyone means so few milliseconds. */
const SHORTEST_LIKELY_MS = 100;

const GUARD_EVENTS = ['connection:slow', 'connection:too-many', 'connection:empty', 'connection:broken'];

/** `owner` names the rule or tier whose options `fields` are. */
export function missingUnits(fields: Fields, owner: string, keys: readonly string[]): Warning[] {
  return keys.flatMap((key): Warning[] => {
    const ms = fields.optional(key, asNumber);
    if (ms === undefined || !(ms < SHORTEST_LIKELY_MS)) return [];
    const fix = `Write '${ms}s' if you mean seconds, or '${ms}ms' if you do not`;
    return [[`bare-${key}:${owner}`, `'${owner}' has ${key}: ${ms}, which is ${ms} milliseconds. ${fix}.`]];
  });
}

/** `allowance` is the limit, or the burst under `gcra`. A limit of 0 is meant to refuse, and `average` lets any cost in. */
export function oversizedCost({ name, shape }: RuleSettings, cost: number, allowance: number): Warning | undefined {
  if (cost <= allowance || allowance === 0 || shape.kind === 'average') return undefined;
  const bound = shape.kind === 'gcra' ? 'burst' : 'limit';
  return [
    `cost-too-high:${name}`,
    `a cost of ${cost} can never fit in the ${bound} of rule '${name}', which is ${allowance}. Lower the cost or raise the ${bound}.`,
  ];
}

export function ruleMistakes(fields: Fields, rule: RuleSettings): Warning[] {
  const { name, shape, costs } = rule;
  const warnings = missingUnits(fields, name, ['window', 'block']);
  if (shape.carry > 0 && shape.parameter === 1) {
    warnings.push([
      `carry-without-slots:${name}`,
      `carry does nothing in rule '${name}', which remembers no earlier window. Set slots to 2 or more.`,
    ]);
  }
  const highest = costs.reduce((most, { cost }) => Math.max(most, cost), 0);
  const oversized = oversizedCost(rule, highest, shape.kind === 'gcra' ? shape.parameter : shape.limit);
  return oversized ? [...warnings, oversized] : warnings;
}

/** Whether `edits` insertions, deletions, replacements or swaps of neighbours can turn `a` into `b`. */
function isWithin(edits: number, a: string, b: string): boolean {
  if (a === b) return true;
  if (edits === 0) return false;
  let same = 0;
  while (a[same] === b[same]) same++;
  const after = (inA: number, inB: number): boolean => isWithin(edits - 1, a.slice(same + inA), b.slice(same + inB));
  const isSwap = a[same] === b[same + 1] && a[same + 1] === b[same];
  return after(1, 1) || after(1, 0) || after(0, 1) || (isSwap && after(2, 2));
}

const lettersOf = (event: string): string => event.toLowerCase().replace(/[^a-z\d]/g, '');

/** The built-in events of which `event` may be a misspelling. */
function meantBy(event: string, builtIn: readonly string[]): string[] {
  if (builtIn.includes(event) || /^\d+$/.test(event)) return [];
  if (/^[1-5][\dx*]{2}$/i.test(event)) return [`${event[0]}xx`];
  const letters = lettersOf(event);
  for (const edits of letters.length < 10 ? [0, 1] : [0, 1, 2]) {
    const close = builtIn.filter((name) => isWithin(edits, letters, lettersOf(name)));
    if (close.length > 0) return close;
  }
  return event.startsWith('block:') ? builtIn.filter((name) => name.startsWith('block:')) : [];
}

/** Any name may be given to `report`, so a misspelled event cannot be an error. `sources` are the rules' and tiers' events. */
export function misspelledEvents({ name, weights }: TierSettings, sources: readonly string[]): Warning[] {
  return [...weights.keys()].flatMap((event): Warning[] => {
    const meant = meantBy(event, [...sources, ...GUARD_EVENTS]);
    if (meant.length === 0) return [];
    const message = `the ban tier '${name}' waits for ${show(event)}, which only a call of report() can raise`;
    return [[`unknown-event:${event}`, `${message}. Did you mean '${meant.join("' or '")}'?`]];
  });
}
