// Checks one rule's options and fills in its defaults.
import { MAX_COUNT } from '../decide/decision.js';
import { type CounterShape, clientTable, counterBytes } from '../kernel/counter.js';
import type { Prefixes } from '../kernel/keys.js';
import { type Pattern, pathPattern } from '../paths/patterns.js';
import {
  amount,
  type Check,
  duration,
  errorStatus,
  Fields,
  flag,
  integer,
  label,
  listOf,
  oneOf,
  reject,
} from './checks.js';
import { timerDuration } from './response.js';
import { limitScale, roundedWindow } from './round-window.js';
import type { Algorithm, CountBy } from './types.js';

export interface ClientSettings extends Prefixes {
  readonly maxClients: number;
  readonly enforce: boolean;
}

/** One limit. Options with both a rate and a concurrency give two of these under one name. */
export interface RuleSettings {
  readonly name: string;
  readonly by: CountBy;
  /** What a request without a key counts under. */
  readonly withoutKey: 'address' | 'connection';
  readonly paths: Pattern[] | undefined;
  readonly except: Pattern[] | undefined;
  readonly methods: ReadonlySet<string> | undefined;
  readonly costs: { paths: Pattern[]; cost: number }[];
  /** Whether a response with this status gives its request back. Undefined when the rule never refunds. */
  readonly refundsOn: ((status: number) => boolean) | undefined;
  /** How long a permit may outlast a client that has hung up. Only a concurrency rule has it. */
  readonly hold: number | undefined;
  readonly busy: number | undefined;
  readonly wait: boolean;
  /** False for a rule that only watches. In a limiter that enforces nothing, rules still judge as if it did. */
  readonly enforce: boolean;
  readonly status: number;
  /** True for a rate, and for the concurrency that stands beside one under the same name. */
  readonly hasRate: boolean;
  /** What `roundWindow` multiplies a limit by. */
  readonly limitScale: number;
  readonly shape: CounterShape;
}

export const CLIENT_KEYS: readonly string[] = ['maxClients', 'ipv4Prefix', 'ipv6Prefix', 'enforce'];
const ALGORITHM_OF_KEY: Record<string, Algorithm> = {
  slots: 'slots',
  carry: 'slots',
  roundWindow: 'slots',
  burst: 'gcra',
  resume: 'average',
};
const RATE_KEYS = [
  'limit',
  'window',
  'algorithm',
  'costs',
  'refund',
  'wait',
  'counts',
  'block',
  ...Object.keys(ALGORITHM_OF_KEY),
];
export const RULE_KEYS: readonly string[] = [
  ...RATE_KEYS,
  'concurrency',
  'hold',
  'name',
  'paths',
  'except',
  'methods',
  'by',
  'withoutKey',
  'busy',
  'status',
];

export const MAX_CLIENTS = 50_000_000;
/** A rule's history (a log's times, a ring's slots) may take this much, over all its clients. */
const MAX_HISTORY_BYTES = 512 * 2 ** 20;
const LONGEST_LOG_WINDOW_MS = 49 * 86_400_000;
/** Nobody knows when a permit will come free, so a refusal suggests this wait. */
const PERMIT_RETRY_MS = 1000;

export const mebibytes = (bytes: number): string => `${Math.ceil(bytes / 2 ** 20).toLocaleString('en')} MiB`;

export function readClientSettings(fields: Fields, defaults: ClientSettings): ClientSettings {
  return {
    maxClients: fields.optional('maxClients', integer(1, MAX_CLIENTS)) ?? defaults.maxClients,
    ipv4Prefix: fields.optional('ipv4Prefix', integer(0, 32)) ?? defaults.ipv4Prefix,
    ipv6Prefix: fields.optional('ipv6Prefix', integer(0, 128)) ?? defaults.ipv6Prefix,
    enforce: fields.optional('enforce', flag) ?? defaults.enforce,
  };
}

const method: Check<string[]> = (value, name) => {
  if (typeof value !== 'string' || !/^[\w-]+$/.test(value)) reject(name, value, "use a method such as 'POST'");
  const upper = value.toUpperCase();
  return upper === 'GET' ? [upper, 'HEAD'] : [upper];
};

const cost: Check<RuleSettings['costs'][number]> = (value, name) => {
  const fields = new Fields(value, name, ['paths', 'cost']);
  return {
    paths: fields.required('paths', listOf(pathPattern, false)),
    cost: fields.required('cost', integer(0, MAX_COUNT)),
  };
};

const refund: Check<(status: number) => boolean> = (value, name) => {
  if (Array.isArray(value)) {
    const statuses = listOf(integer(100, 599), false)(value, name);
    return (status) => statuses.includes(status);
  }
  const outcome = oneOf(['success', 'failure', 'manual'])(value, name);
  return (status) => outcome === (status < 400 ? 'success' : 'failure');
};

type Counting = Pick<
  CounterShape,
  'kind' | 'limit' | 'window' | 'parameter' | 'carry' | 'counts' | 'block' | 'fixedBurst'
>;

function readRate(fields: Fields): Counting {
  const kind = fields.optional('algorithm', oneOf(['slots', 'log', 'first-hit', 'average', 'gcra'])) ?? 'slots';
  for (const [key, algorithm] of Object.entries(ALGORITHM_OF_KEY)) {
    if (algorithm !== kind && fields.has(key)) fields.reject(key, `remove it, or set algorithm: '${algorithm}'`);
  }
  let rate = {
    limit: fields.required('limit', integer(0, MAX_COUNT - 1)),
    window: fields.required('window', duration),
  };
  if (fields.optional('roundWindow', flag)) rate = roundedWindow(rate.limit, rate.window);
  if (rate.limit >= MAX_COUNT)
    fields.reject('limit', `lower it, because roundWindow would scale it to more than ${MAX_COUNT - 1}`);
  if (kind === 'log' && rate.window > LONGEST_LOG_WINDOW_MS)
    fields.reject('window', "use at most 49d, or an algorithm other than 'log'");

  let parameter = fields.optional('slots', integer(1, 1024)) ?? 1;
  if (kind === 'average') parameter = +(fields.optional('resume', oneOf(['threshold', 'silence'])) === 'silence');
  if (kind === 'gcra') {
    const burst = fields.optional('burst', integer(1, MAX_COUNT - 1)) ?? rate.limit;
    parameter = rate.limit === 0 ? 0 : burst;
    if (!Number.isSafeInteger(parameter * rate.window))
      fields.reject('window', 'shorten it or lower the burst: their product must stay below 2^53');
  }
  const counts = fields.optional('counts', oneOf(['reached', 'admitted', 'all'])) ?? 'reached';
  const block = fields.optional('block', duration) ?? 0;
  if (block && fields.optional('wait', flag))
    fields.reject('block', 'remove either block or wait, because a blocked request cannot wait');
  return {
    kind,
    ...rate,
    parameter,
    carry: fields.optional('carry', amount) ?? 0,
    counts: kind === 'gcra' ? 'admitted' : counts,
    block,
    fixedBurst: fields.has('burst'),
  };
}

function checkHistory(fields: Fields, shape: CounterShape): void {
  const key = shape.kind === 'log' ? 'limit' : 'slots';
  const bytes = counterBytes(shape);
  if (bytes - counterBytes({ ...shape, limit: 1, parameter: 1 }) <= MAX_HISTORY_BYTES) return;
  const size = `with '${shape.kind}' and ${shape.capacity} clients that takes ${mebibytes(bytes)}`;
  fields.reject(
    key,
    `${size}. Lower it or maxClients, or use algorithm 'gcra' or 'slots' (with one slot), whose size is fixed`,
  );
}

/** `atTop` is for the rule written among the limiter's own options, where `enforce` belongs to the limiter. */
export function readRule(fields: Fields, defaultName: string, defaults: ClientSettings, atTop = false): RuleSettings[] {
  const { maxClients, ipv4Prefix, ipv6Prefix } = readClientSettings(fields, defaults);
  const by =
    fields.optional('by', oneOf(['address', 'address+path', 'path', 'connection', 'key', 'global'])) ?? 'address';
  const methods = fields.optional('methods', listOf(method, false));
  const busy = fields.optional('busy', amount);
  const status = fields.optional('status', errorStatus);
  if (by !== 'key' && fields.has('withoutKey')) fields.reject('withoutKey', "remove it, or set by: 'key'");
  const withoutKey = fields.optional('withoutKey', oneOf(['address', 'connection'])) ?? 'address';
  const hasRate = !fields.has('concurrency') || RATE_KEYS.some((key) => fields.has(key));
  const scope = {
    hasRate,
    withoutKey,
    name: fields.optional('name', label) ?? defaultName,
    by,
    paths: fields.optional('paths', listOf(pathPattern, false)),
    except: fields.optional('except', listOf(pathPattern)),
    methods: methods && new Set(methods.flat()),
    busy,
    enforce: atTop || fields.optional('enforce', flag) !== false,
  };
  // Two connections from one subnet can have the same port, so a connection has its whole address.
  const prefixes =
    by === 'connection' || withoutKey === 'connection'
      ? { ipv4Prefix: 32, ipv6Prefix: 128 }
      : { ipv4Prefix, ipv6Prefix };
  const table = {
    capacity: by === 'global' ? 1 : maxClients,
    ...prefixes,
    hashesKeys: by !== 'address' && by !== 'global',
  };

  const rules: RuleSettings[] = [];
  if (hasRate) {
    const shape = { ...table, ...readRate(fields) };
    checkHistory(fields, shape);
    rules.push({
      ...scope,
      costs: fields.optional('costs', listOf(cost)) ?? [],
      refundsOn: fields.optional('refund', refund),
      hold: undefined,
      limitScale: fields.optional('roundWindow', flag) ? limitScale(fields.required('window', duration)) : 1,
      wait: fields.optional('wait', flag) ?? false,
      status: status ?? (busy === undefined ? 429 : 503),
      shape,
    });
  }
  if (fields.has('concurrency')) {
    const limit = fields.required('concurrency', integer(0, MAX_COUNT - 1));
    const counting = { limit, window: PERMIT_RETRY_MS, counts: 'admitted' } as const;
    const shape = clientTable('concurrency', table.capacity, table, { ...table, ...counting });
    const hold = timerDuration(fields, 'hold');
    rules.push({
      ...scope,
      costs: [],
      refundsOn: undefined,
      hold,
      limitScale: 1,
      wait: false,
      status: status ?? 503,
      shape,
    });
  } else if (fields.has('hold')) fields.reject('hold', 'remove it, or give the rule a concurrency');
  return rules;
}
