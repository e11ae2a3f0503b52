// Lays a counter out in the space that the engine gives it.
import { WindowEntry } from './algorithms/first-hit';
import { GcraEntry } from './algorithms/gcra';
import { logStride } from './algorithms/log';
import { slotsStride } from './algorithms/slots';
import { Algorithm, Counter, Entry } from './counter';
import { initTable, Link, tableBytes } from './table';

const HEADER: u32 = (offsetof<Counter>() + 63) & ~63;

function strideOf(algorithm: Algorithm, limit: u32, parameter: u32): u32 {
  let bytes: u32 = offsetof<WindowEntry>();
  if (algorithm === Algorithm.Slots) bytes = slotsStride(parameter);
  else if (algorithm === Algorithm.Log) bytes = logStride(limit);
  else if (algorithm === Algorithm.Gcra) bytes = offsetof<GcraEntry>();
  else if (algorithm === Algorithm.Places) bytes = offsetof<Entry>();
  else if (algorithm === Algorithm.Storage) bytes = offsetof<Link>() + parameter;
  return (bytes + 7) & ~7;
}

/** A float, because the engine asks about sizes that it then refuses. */
export function counterBytes(algorithm: Algorithm, capacity: u32, limit: u32, parameter: u32): f64 {
  // A longer ring would overflow the stride, so its size is scaled up from this one.
  const longest: u32 = 1 << 28;
  const scale: f64 = algorithm === Algorithm.Log && limit > longest ? <f64>limit / <f64>longest : 1;
  const stride = strideOf(algorithm, min<u32>(limit, longest), parameter);
  return (2 * HEADER + 16 + <f64>stride + tableBytes(capacity, stride)) * scale;
}

/** The space holds the counter, its shadow, the shadow's entry, and the table. */
export function initCounter(
  counter: Counter,
  algorithm: Algorithm,
  capacity: u32,
  limit: u32,
  parameter: u32,
  window: f64,
  carry: f64,
): Counter {
  const start = changetype<usize>(counter);
  const stride = strideOf(algorithm, limit, parameter);
  initTable(counter, (start + 2 * HEADER + stride + 15) & ~15, capacity, stride);
  counter.algorithm = algorithm;
  counter.limit = limit;
  counter.parameter = parameter;
  counter.window = window;
  counter.carry = carry;
  counter.slot = -Infinity;
  counter.slotEnd = -Infinity;
  counter.shadow = changetype<Counter>(start + HEADER);
  counter.shadow.entry = changetype<Entry>(start + 2 * HEADER);
  return counter.shadow;
}

function topBits(count: i32): u64 {
  return count <= 0 ? 0 : (<u64>-1) << (64 - min(count, 64));
}

export function setPrefixes(counter: Counter, ipv4Prefix: i32, ipv6Prefix: i32, keyedByClient: bool): void {
  counter.maskIpv4 = topBits(32 + ipv4Prefix);
  counter.maskHigh = topBits(ipv6Prefix);
  counter.maskLow = topBits(ipv6Prefix - 64);
  counter.keyedByClient = keyedByClient;
}
