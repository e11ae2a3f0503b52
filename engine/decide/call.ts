// One call of `decide`, with its arguments read and checked. Everything later works from this copy, so a getter
// on the caller's objects runs once, and before anything has been counted.
import { asNumber, show } from '../options/checks.js';
import type { Rule } from '../policy/rule.js';
import type { Events } from '../reports/events.js';
import type { Clock } from './clock.js';
import { MAX_COUNT, type Priority, type RequestDetails } from './decision.js';

/** One value for every rule, or values by rule name. */
type Given<T> = T | Map<string, T | undefined> | undefined;

export interface Details {
  readonly method: string | undefined;
  readonly key: Given<string>;
  readonly cost: Given<number>;
  readonly limit: Given<number>;
  readonly port: number | undefined;
  readonly load: number | undefined;
  readonly priority: Priority | undefined;
  readonly rules: readonly string[] | undefined;
  readonly rewrittenPath: string | undefined;
  readonly shed: boolean;
  /** It has a cost, a limit or a choice of rules. */
  readonly isCustom: boolean;
}

/** Writes a rule's count, as a fleet knows it, into the entry that the kernel will use in place of its own. */
export type SharedCount = (entry: number) => void;

export interface SharedCounts {
  readonly byRule: ReadonlyMap<Rule, SharedCount>;
}

/** How a request is evaluated. All of a limiter's own decisions share one. */
export interface Mode {
  readonly clock: Clock;
  /** The request must leave no trace. */
  readonly peeking: boolean;
  readonly shared: SharedCounts | undefined;
}

/** A request, for those who deal with it after the kernel. Most requests need none, and so allocate none. */
export interface Call {
  readonly client: string;
  readonly path: string;
  readonly details: Details;
  readonly clock: Clock;
  readonly shared: SharedCounts | undefined;
}

/** What reading needs to know of the limiter. */
interface Reader {
  readonly events: Events;
  readonly policy: { readonly ruleNames: ReadonlySet<string> };
}

const otherAsText = (value: unknown): string => (typeof value === 'number' ? String(value) : '');
export const asText = (value: unknown): string => (typeof value === 'string' ? value : otherAsText(value));

export const valueFor = <T>(given: Given<T>, rule: string): T | undefined =>
  given instanceof Map ? given.get(rule) : given;

/** Each returns undefined for a value that makes no sense. */
const PARSERS = {
  key: (value: unknown): string | undefined =>
    typeof value === 'string' || typeof value === 'number' || typeof value === 'bigint' ? String(value) : undefined,
  cost(value: unknown): number | undefined {
    const cost = asNumber(value);
    return cost >= 0 ? Math.min(Math.ceil(cost), MAX_COUNT) | 0 : undefined;
  },
  limit(value: unknown): number | undefined {
    const limit = asNumber(value);
    return limit >= 0 ? Math.min(Math.floor(limit), MAX_COUNT - 1) | 0 : undefined;
  },
};

const ADVICE = {
  key: 'the address was used. Pass a string or a number',
  cost: 'it was ignored. Pass a number, 0 or more',
  limit: "the rule's own limit was used. Pass a number, 0 or more",
};

/** Objects from another realm count too, as under Jest. */
function isRecord(value: unknown): value is Record<string, unknown> {
  const prototype = typeof value === 'object' && value ? Object.getPrototypeOf(value) : undefined;
  return prototype === null || (prototype !== undefined && Object.getPrototypeOf(prototype) === null);
}

function readGiven<T>(
  reader: Reader,
  field: keyof typeof PARSERS,
  given: unknown,
  parse: (value: unknown) => T | undefined,
): Given<T> {
  const warn = (message: string): void => reader.events.warnOnce(`bad-${field}`, `${field} ${message}.`);
  const read = (value: unknown): T | undefined => {
    // `user && user.id` is a common way to give no key.
    if (value === undefined || (field !== 'cost' && (value === null || value === false))) return undefined;
    const parsed = parse(value);
    if (parsed === undefined) warn(`was ${show(value)}, so ${ADVICE[field]}`);
    return parsed;
  };
  if (!isRecord(given)) return read(given);
  const byRule = new Map<string, T | undefined>();
  for (const [name, value] of Object.entries(given)) {
    if (reader.policy.ruleNames.has(name)) byRule.set(name, read(value));
    else warn(`was an object with ${show(name)}, which is not the name of a rule, so that value was ignored`);
  }
  return byRule;
}

function readRuleNames({ events, policy }: Reader, given: unknown): string[] | undefined {
  const names = Array.isArray(given) ? [...given] : undefined;
  if (names?.every((name) => policy.ruleNames.has(name))) return names;
  const what = names ? `has ${show(names.find((name) => !policy.ruleNames.has(name)))}` : `was ${show(given)}`;
  events.warnOnce('bad-rules', `rules ${what}, so every rule was applied. Pass an array of the limiter's rule names.`);
  return undefined;
}

export function readDetails(reader: Reader, request: RequestDetails): Details {
  const { method, key, cost, limit, port, load, priority, rules, rewrittenPath, shed } = request;
  return {
    method: typeof method === 'string' ? method : undefined,
    key: key === undefined || typeof key === 'string' ? key : readGiven(reader, 'key', key, PARSERS.key),
    cost: cost === undefined ? cost : readGiven(reader, 'cost', cost, PARSERS.cost),
    limit: limit === undefined ? limit : readGiven(reader, 'limit', limit, PARSERS.limit),
    port: typeof port === 'number' ? port : undefined,
    load: typeof load === 'number' ? load : undefined,
    priority,
    rules: rules === undefined ? rules : readRuleNames(reader, rules),
    rewrittenPath,
    shed: shed !== false,
    isCustom: cost !== undefined || limit !== undefined || rules !== undefined,
  };
}

export const NO_DETAILS: Details = /* @__PURE__ */ readDetails(undefined as never, {});
