import type { Duration } from '../../engine/index.js';
import {
  type Check,
  duration,
  Fields,
  type FleetSettings,
  hook,
  integer,
  listOf,
  oneOf,
  reject,
  text,
} from '../../engine/ports.js';

/** Sends one command and resolves to its reply. On a cluster, `key` says which node it is for. */
export type SendCommand = (args: [command: string, ...args: string[]], key: string) => Promise<unknown>;

export interface FleetOptions {
  sendCommand: SendCommand;
  /**
   * The names of the rules that ask Redis before each decision. They need the algorithm `slots`, `first-hit` or `gcra`.
   */
  exact?: readonly string[];
  /** The names of the rules that are deliberately not shared. */
  local?: readonly string[];
  /** The prefix of every Redis key. Members with the same prefix are one fleet. Default `'slotgate'`. */
  prefix?: string;
  /** The pause between two background exchanges with Redis. Default 250 ms, at most 1 hour. */
  interval?: Duration;
  /** How long Redis may take to answer. Default 500 ms, at most 1 hour. */
  timeout?: Duration;
  /** What shared rules do without Redis: go on with this member's counts (the default), or refuse with 503. */
  whenDown?: 'local' | 'refuse';
  /** How many clients per rule one exchange sends, those nearest the limit first. Default 2,000. */
  maxBatch?: number;
  /** How many clients per rule, and how many bans, can wait to be sent. Default 20,000. */
  maxPending?: number;
  /**
   * How many parts each rule's counts are split into, so that a cluster can spread them. It must be the same on all
   * members. Default 16.
   */
  shards?: number;
}

export interface RedisSettings extends FleetSettings {
  readonly sendCommand: SendCommand;
  readonly prefix: string;
}

const LONGEST_PAUSE_MS = 3_600_000;

const pause: Check<number> = (value, name) => {
  const ms = duration(value, name);
  return ms <= LONGEST_PAUSE_MS ? ms : reject(name, value, 'use at most 1h');
};

const prefix: Check<string> = (value, name) =>
  typeof value === 'string' && /^[!-z|~]{1,100}$/.test(value)
    ? value
    : reject(name, value, 'use 1 to 100 printable ASCII characters, without spaces or braces');

export function readFleetSettings(options: unknown, ruleNames: readonly string[]): RedisSettings {
  const keys = 'sendCommand exact local prefix interval timeout whenDown maxBatch maxPending shards'.split(' ');
  const fields = new Fields(options, '', keys);
  const ruleName: Check<string> = (value, name) => oneOf([...new Set(ruleNames)])(text(value, name), name);
  const exact = fields.optional('exact', listOf(ruleName)) ?? [];
  const local = fields.optional('local', listOf(ruleName)) ?? [];
  const both = local.findIndex((name) => exact.includes(name));
  if (both >= 0) reject(`local[${both}]`, local[both], 'take it out of exact or out of local');
  return {
    sendCommand: fields.required('sendCommand', hook<SendCommand>),
    exact,
    local,
    prefix: fields.optional('prefix', prefix) ?? 'slotgate',
    isNamed: fields.has('prefix'),
    interval: fields.optional('interval', pause) ?? 250,
    timeout: fields.optional('timeout', pause) ?? 500,
    whenDown: fields.optional('whenDown', oneOf(['local', 'refuse'])) ?? 'local',
    maxBatch: fields.optional('maxBatch', integer(1, 100_000)) ?? 2000,
    maxPending: fields.optional('maxPending', integer(2, 1_000_000)) ?? 20_000,
    shards: fields.optional('shards', integer(1, 1024)) ?? 16,
  };
}
