// A batch of changes as a script call, and the script's reply as totals.
import { type CountBatch, type CountChange, type CountReply, GRACE_MS, type Outcome } from '../../engine/ports.js';
import { type ScriptCall, wholeNumbers } from './connection.js';
import { shardGroup, termsGroup } from './layout.js';
import { BUCKETS_SCRIPT, OUTCOMES, SLOTS_SCRIPT, WINDOWS_SCRIPT, WIPE } from './scripts/counts.js';

const NONE: readonly number[] = [];

function detailsOf(kind: string, { resetAt, refunded, ceiling, since, limit }: CountChange): string {
  if (kind === 'slots' && resetAt === 0 && refunded === 0 && ceiling < 0) return '';
  return `${resetAt} ${refunded} ${ceiling} ${kind === 'gcra' ? limit : since}`;
}

function readReplies({ period, changes: { length }, table }: CountBatch, reply: unknown[]): CountReply[] {
  const [stamp = 0] = wholeNumbers(reply.slice(0, 1));
  const [counts = [], sinces = [], marks = [], earlier = []] = reply.slice(1).map(wholeNumbers);
  if (counts.length !== length) throw new Error('the reply is not what was asked for');
  let marked = 0;
  return counts.map((count, index) => {
    const isMarked = marks[marked] === index + 1;
    const [outcome = 0, resetAt = 0, refunded = 0] = isMarked ? marks.slice(marked + 1, marked + 4) : NONE;
    if (isMarked) marked += 4;
    const stored =
      table.span > 1 ? Array.from({ length: table.span - 1 }, (_, age) => earlier[age * length + index] ?? 0) : NONE;
    const total = {
      period,
      since: sinces[index] ?? sinces[0] ?? 0,
      count,
      earlier: stored === NONE ? NONE : stored.map((value) => Math.max(value, -1 - value)),
      lowered: resetAt || refunded || stored.some((value) => value < 0) ? stamp : 0,
      resetAt,
      refunded,
    };
    return { total, outcome: OUTCOMES[outcome] as Outcome };
  });
}

export function countCall(prefix: string, member: string, batch: CountBatch): ScriptCall<CountReply[]> {
  const { table, period, changes } = batch;
  const { kind, window, slots } = table;
  const group = shardGroup(prefix, table);
  const lane = `@${member}.${batch.lane}`;
  const keys =
    kind === 'slots'
      ? Array.from({ length: table.span }, (_, age) => `${group}:${period - age}`)
      : [`${group}:${lane}`, `${group}:@index`, ...changes.map(({ name }) => `${group}:=${name}`)];
  if (table.hasBlocks) keys.push(`${termsGroup(prefix, table.ruleId)}:records`);
  const ring = [changes[0]?.since, period, slots, table.carry];
  const args = [
    lane,
    batch.number,
    slots * window + GRACE_MS,
    table.capacity,
    batch.time,
    window,
    +table.hasBlocks,
    ...ring,
  ].map(String);
  for (const change of changes) {
    const floor = change.isReset ? WIPE : change.floor;
    const stamp = change.isAwaited ? -change.madeAt : change.madeAt;
    args.push(`=${change.name}`, String(floor), String(change.delta), String(stamp), detailsOf(kind, change));
  }
  const script = kind === 'slots' ? SLOTS_SCRIPT : kind === 'gcra' ? BUCKETS_SCRIPT : WINDOWS_SCRIPT;
  return { script, keys, args, read: (reply) => readReplies(batch, reply) };
}
