// Lays a counter out in the space that the engine gives it.
import { WindowEntry } from './algorithms/first-hit';
import { GcraEntry } from './algorithms/gcra';
import { LogEntry } from './algorithms/log';
import { SlotsEntry } from './algorithms/slots';
import { Algorithm, BINDING, BY_CLIENT, Counter, Counts, Entry } from './counter';
import { Terms } from './expiring';
import { topBits } from './key';
import { clearTable, initTable, tableBytes } from './table';

const HEADER: u32 = (offsetof<Counter>() + 63) & ~63;

/** A float, because the engine asks about sizes that it then refuses. */
function entryBytes(algorithm: Algorithm, parameter: f64): f64 {
  if (algorithm === Algorithm.Slots) return <f64>offsetof<SlotsEntry>() + (parameter - 1) * 4;
  if (algorithm === Algorithm.Log) return <f64>offsetof<LogEntry>() + parameter * 4;
  if (algorithm === Algorithm.Gcra) return offsetof<GcraEntry>();
  if (algorithm === Algorithm.FirstHit || algorithm === Algorithm.Average) return offsetof<WindowEntry>();
  return algorithm === Algorithm.Storage ? parameter : offsetof<Entry>();
}

function scratchBytes(algorithm: Algorithm, parameter: u32): f64 {
  return ceil(entryBytes(algorithm, parameter) / 64) * 64;
}

export function counterBytes(algorithm: Algorithm, capacity: u32, parameter: u32, wide: bool): f64 {
  const table = tableBytes(capacity, algorithm !== Algorithm.Permits, entryBytes(algorithm, parameter), wide);
  return HEADER + scratchBytes(algorithm, parameter) + table;
}

/** The space holds the counter, its scratch entry, and the table. */
export function initCounter(counter: Counter, algorithm: Algorithm, capacity: u32, parameter: u32, wide: bool): void {
  const scratch = changetype<usize>(counter) + HEADER;
  const bytes = entryBytes(algorithm, parameter);
  const space = scratch + <u32>scratchBytes(algorithm, parameter);
  initTable(counter, space, capacity, algorithm !== Algorithm.Permits, bytes, wide);
  counter.algorithm = algorithm;
  counter.parameter = parameter;
  counter.scratch = changetype<Entry>(scratch);
  counter.entryBytes = <u32>bytes;
  // A log's ring is never read beyond its count.
  counter.headBytes = algorithm === Algorithm.Log ? offsetof<LogEntry>() : <u32>bytes;
  clearCounter(counter);
}

export function clearCounter(counter: Counter): void {
  clearTable(counter);
  counter.windowEnd = counter.algorithm === Algorithm.FixedWindow ? -Infinity : Infinity;
  counter.firstSlot = Infinity;
}

export function setRate(counter: Counter, window: f64, carry: f64, counts: Counts, listed: u32): void {
  counter.window = window;
  counter.carry = carry;
  counter.counts = counts;
  counter.listed = listed;
}

/** Follows `setRate`. `blocks` is 0 unless a refusal blocks its key. */
export function setBlocks(counter: Counter, blocks: Terms, blockMs: f64): void {
  counter.blocks = blocks;
  counter.blockMs = blockMs;
  const isSimple =
    counter.algorithm === Algorithm.FixedWindow && !counter.wide && counter.counts !== Counts.Admitted && blockMs === 0;
  counter.repeatFlags = isSimple ? BY_CLIENT | BINDING : u32.MAX_VALUE;
}

export function setPrefixes(counter: Counter, ipv4Prefix: i32, ipv6Prefix: i32): void {
  counter.maskIpv4 = topBits(32 + ipv4Prefix);
  counter.maskHigh = topBits(ipv6Prefix);
  counter.maskLow = topBits(ipv6Prefix - 64);
}
