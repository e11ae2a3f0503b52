// Checks a limiter's options and fills in their defaults.
import { parseBlock } from '../kernel/addresses.js';
import { ALLOW_LISTED, DENY_LISTED } from '../kernel/layout.generated.js';
import { RangeList, RangeSet } from '../kernel/ranges.js';
import type { EventHook } from '../reports/events.js';
import { readTiers, type TierSettings } from './bans.js';
import { asNumber, durationOrZero, Fields, hook, integer, listOf, oneOf, regExp, reject, text } from './checks.js';
import { ruleMistakes, type Warning } from './mistakes.js';
import { RESPONSE_KEYS, type ResponseSettings, readResponseSettings, timerDuration } from './response.js';
import {
  CLIENT_KEYS,
  type ClientSettings,
  MAX_CLIENTS,
  RULE_KEYS,
  type RuleSettings,
  readClientSettings,
  readRule,
} from './rules.js';

export interface QueueSettings {
  readonly delay: number;
  readonly places: number;
  readonly timeout: number;
  readonly maxWaiters: number;
}

export interface Settings extends ClientSettings {
  readonly rules: readonly RuleSettings[];
  readonly order: 'scope' | 'listed';
  readonly allowPatterns: readonly RegExp[];
  readonly denyPatterns: readonly RegExp[];
  readonly tiers: readonly TierSettings[];
  readonly maxBans: number;
  readonly queue: QueueSettings;
  /** Requests a second: infinite under `shed: true`, and undefined without shedding. */
  readonly shedCapacity: number | undefined;
  readonly mark: string | undefined;
  readonly http: ResponseSettings;
  readonly onEvent: EventHook | undefined;
  /** What looks like a mistake in the options. */
  readonly warnings: readonly Warning[];
}

export const OPTIONS_VERSION = 1;
const LIMITER_KEYS = [
  'version',
  'rules',
  'order',
  'allow',
  'deny',
  'bans',
  'maxBans',
  'queue',
  'shed',
  'mark',
  'http',
  'onEvent',
];
const DEFAULTS: ClientSettings = { maxClients: 100_000, ipv4Prefix: 32, ipv6Prefix: 56, enforce: true };

function addBlock(ranges: RangeList, rangeClass: number, value: unknown, name: string): void {
  const block = typeof value === 'string' && parseBlock(value);
  if (!block) reject(name, value, "use an address or a CIDR block such as '10.0.0.0/8' or '2001:db8::/32'");
  ranges.add(block[0], block[1], rangeClass);
}

/** A list of addresses and CIDR blocks, all of class 1. It is literal, so that no tunnel can pose as a proxy. */
export function readAddressSet(blocks: readonly unknown[], name: string): RangeSet {
  const ranges = new RangeList();
  for (const block of blocks) addBlock(ranges, 1, block, `an entry of ${name}`);
  return new RangeSet(ranges, true);
}

/** Adds a list's addresses to `ranges` and returns its RegExps. */
function readList(fields: Fields, key: string, ranges: RangeList, rangeClass: number): RegExp[] {
  const patterns: RegExp[] = [];
  const item = (value: unknown, name: string): void => {
    if (typeof value === 'object' && value) patterns.push(regExp(value, name));
    else addBlock(ranges, rangeClass, value, name);
  };
  fields.optional(key, listOf(item));
  return patterns;
}

function readRules(fields: Fields, defaults: ClientSettings, warnings: Warning[]): RuleSettings[] {
  const listed =
    fields.optional(
      'rules',
      listOf((rule, name) => new Fields(rule, name, [...RULE_KEYS, ...CLIENT_KEYS])),
    ) ?? [];
  const hasOwnRule =
    RULE_KEYS.some((key) => fields.has(key)) ||
    !['rules', 'allow', 'deny', 'bans', 'shed'].some((key) => fields.has(key));
  if (hasOwnRule && fields.has('rules') && !fields.has('limit') && !fields.has('concurrency')) {
    fields.reject(RULE_KEYS.find((key) => fields.has(key)) as string, 'move it into the rules that it is meant for');
  }
  const rules = hasOwnRule ? readRule(fields, 'default', defaults, true) : [];
  if (rules[0]) warnings.push(...ruleMistakes(fields, rules[0]));
  listed.forEach((rule, index) => {
    const parts = readRule(rule, hasOwnRule || listed.length > 1 ? `rule${index + 1}` : 'default', defaults);
    const name = parts[0]?.name;
    if (rules.some((other) => other.name === name))
      reject(`rules[${index}].name`, name, 'that name is taken, choose another');
    rules.push(...parts);
    if (parts[0]) warnings.push(...ruleMistakes(rule, parts[0]));
  });
  return rules;
}

function readQueue(value: unknown, name: string): QueueSettings {
  const fields = new Fields(value ?? {}, name, ['delay', 'places', 'timeout', 'maxWaiters']);
  return {
    delay: timerDuration(fields, 'delay', durationOrZero) ?? 100,
    places: fields.optional('places', integer(0, 1_000_000)) ?? 5,
    timeout: timerDuration(fields, 'timeout', durationOrZero) ?? 30_000,
    maxWaiters: fields.optional('maxWaiters', integer(0, 1_000_000)) ?? 1000,
  };
}

function readShed(value: unknown, name: string): number | undefined {
  if (typeof value === 'boolean') return value ? Infinity : undefined;
  if (typeof value !== 'object') reject(name, value, 'use true, or { capacity } in requests per second');
  return new Fields(value, name, ['capacity']).required('capacity', (capacity, field) =>
    asNumber(capacity) >= 1 && asNumber(capacity) <= 1e9
      ? asNumber(capacity)
      : reject(
          field,
          capacity,
          'use the number of requests per second that the server can handle, from 1 to 1,000,000,000',
        ),
  );
}

/** The lists' ranges come apart from the settings, because nothing needs them once they are in the kernel. */
export function readSettings(options: unknown): [Settings, RangeList] {
  const version = (options as { version?: unknown } | undefined)?.version;
  if (version !== undefined && version !== OPTIONS_VERSION) {
    reject(
      'version',
      version,
      `this release reads version ${OPTIONS_VERSION}, written as a number; for a later version, upgrade slotgate`,
    );
  }
  const fields = new Fields(options ?? {}, '', [...RULE_KEYS, ...CLIENT_KEYS, ...LIMITER_KEYS]);
  const clients = readClientSettings(fields, DEFAULTS);
  const warnings: Warning[] = [];
  const rules = readRules(fields, clients, warnings);
  const ruleNames = rules.map((rule) => rule.name);
  const tiers = fields.optional('bans', (value, name) => readTiers(value, name, ruleNames, warnings)) ?? [];
  if (fields.has('queue') && !rules.some((rule) => rule.wait))
    fields.reject('queue', 'set wait: true on the rules that should use it');
  const ranges = new RangeList();
  const settings: Settings = {
    ...clients,
    rules,
    order: fields.optional('order', oneOf(['scope', 'listed'])) ?? 'scope',
    allowPatterns: readList(fields, 'allow', ranges, ALLOW_LISTED),
    denyPatterns: readList(fields, 'deny', ranges, DENY_LISTED),
    tiers,
    maxBans:
      fields.optional('maxBans', integer(1, MAX_CLIENTS)) ??
      (tiers.length ? 100_000 : Math.max(256, clients.maxClients >> 5)),
    queue: fields.required('queue', readQueue),
    shedCapacity: fields.optional('shed', readShed),
    mark: fields.optional('mark', text),
    http: fields.required('http', (value, name) => readResponseSettings(new Fields(value ?? {}, name, RESPONSE_KEYS))),
    onEvent: fields.optional('onEvent', hook<EventHook>),
    warnings,
  };
  return [settings, ranges];
}
