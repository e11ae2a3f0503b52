// A list of changes as a script call, and the script's reply as totals.

import type { Change } from '../../engine/fleet/account.js';
import type { Total } from '../../engine/fleet/counts.js';
import type { Rule } from '../../engine/policy/rule.js';
import { GRACE_MS } from './layout.js';
import { SLOTS_SCRIPT, WINDOWS_SCRIPT, WIPE } from './scripts.js';

export interface Call {
  readonly script: string;
  readonly keys: string[];
  readonly args: string[];
  read(reply: unknown[]): Total[];
}

export interface Envelope {
  /** What the shard's keys begin with. */
  readonly group: string;
  readonly lane: string;
  readonly number: string;
  /** Epoch milliseconds. */
  readonly time: number;
  readonly span: number;
}

const NONE: readonly number[] = [];
const countOf = (stored: number): number => (stored < 0 ? -1 - stored : stored);
const stampOf = (stored: number, reply: number[]): number => (stored < 0 ? (reply.at(-1) as number) : 0);
const floorOf = ({ wipe, floor }: Change): string => String(wipe ? WIPE : floor);

function numbersIn(reply: unknown[], length: number): number[] {
  const numbers = reply.map(Number);
  if (numbers.length !== length || !numbers.every(Number.isInteger))
    throw new Error('the reply is not what was asked for');
  return numbers;
}

/** The changes must be of one slot. */
function slotsCall({ counter }: Rule, changes: Change[], { group, lane, number, span }: Envelope): Call {
  const { window, parameter: slots } = counter.shape;
  const {
    account: { period },
    since,
  } = changes[0] as Change;
  const keys = [];
  for (let age = 0; age < span; age++) keys.push(`${group}:${period - age}`);
  const args = [`@${lane}`, number, String(slots * window + GRACE_MS), String(since)];
  for (const change of changes) args.push(`=${change.account.name}`, floorOf(change), String(change.delta));
  const { length } = changes;
  const read = (reply: unknown[]): Total[] => {
    const numbers = numbersIn(reply, 2 + length * span);
    const stored = (index: number, age: number): number => numbers[1 + age * length + index] as number;
    return changes.map((_, index) => ({
      period,
      since: numbers[0] as number,
      count: countOf(stored(index, 0)),
      earlier: span > 1 ? Array.from({ length: span - 1 }, (_, age) => countOf(stored(index, age + 1))) : NONE,
      lowered: stampOf(stored(index, 0), numbers),
    }));
  };
  return { script: SLOTS_SCRIPT, keys, args, read };
}

function windowsCall({ counter }: Rule, changes: Change[], { group, lane, number, time }: Envelope): Call {
  const { window } = counter.shape;
  const keys = [`${group}:@${lane}`, ...changes.map(({ account }) => `${group}:=${account.name}`)];
  const args = [number, String(window + GRACE_MS), String(window), String(time)];
  for (const change of changes) args.push(String(change.since), floorOf(change), String(change.delta));
  const read = (reply: unknown[]): Total[] => {
    const numbers = numbersIn(reply, 2 * changes.length + 1);
    return changes.map((_, index) => {
      const [since, stored] = numbers.slice(2 * index, 2 * index + 2) as [number, number];
      return { period: 0, since, count: countOf(stored), earlier: NONE, lowered: stampOf(stored, numbers) };
    });
  };
  return { script: WINDOWS_SCRIPT, keys, args, read };
}

export function callFor(rule: Rule, changes: Change[], envelope: Envelope): Call {
  return (rule.counter.shape.kind === 'slots' ? slotsCall : windowsCall)(rule, changes, envelope);
}
