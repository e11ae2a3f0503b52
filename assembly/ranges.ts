// Which class of address ranges holds the client. The engine supplies sorted boundaries, the first at
// zero, each giving the class from there on. A directory narrows the search to a boundary or two.
import { Client, IPV4 } from './key';

/** An IPv4 boundary is one word, the address above its class; an IPv6 one is high, low and class. */
export const IPV4_STRIDE: u32 = 8;
export const IPV6_STRIDE: u32 = 24;

@unmanaged
class Family {
  /** Where the directory starts, as the first word of a boundary. */
  base: u64;
  shift: u64;
  boundaries: usize;
  directory: usize;
  cells: u32;
  /** IPv4 only: an address shifted by this names a bit in the bitmap. */
  bitmapShift: u32;
}

/**
 * Two families follow one another: IPv4, then IPv6. Then comes the bitmap, with a bit set for each stretch of
 * IPv4 that holds some range. It is small enough to stay in cache, and spares most clients the search.
 */
export const RANGES_HEADER: i32 = 64;

export function initBitmap(ranges: usize, count: u32, shift: u32): void {
  const family = changetype<Family>(ranges);
  family.bitmapShift = shift;
  for (let index: u32 = 0; index < count; index++) {
    const boundary = family.boundaries + index * IPV4_STRIDE;
    if (load<u32>(boundary) === 0) continue;
    const last: u32 = index + 1 < count ? load<u32>(boundary, IPV4_STRIDE + 4) : u32.MAX_VALUE;
    for (let bit = load<u32>(boundary, 4) >> shift; bit <= last >> shift; bit++) {
      store<u8>(
        ranges + (bit >> 3),
        load<u8>(ranges + (bit >> 3), RANGES_HEADER) | (1 << (<u8>(bit & 7))),
        RANGES_HEADER,
      );
    }
  }
}

export function initRanges(
  ranges: usize,
  ipv6: bool,
  boundaries: usize,
  count: u32,
  directory: usize,
  cells: u32,
): void {
  const family = changetype<Family>(ranges + (ipv6 ? offsetof<Family>() : 0));
  const stride = ipv6 ? IPV6_STRIDE : IPV4_STRIDE;
  family.boundaries = boundaries;
  family.directory = directory;
  family.cells = cells;
  // The directory spans all but the outermost boundaries, so that one outlier cannot make its cells coarse.
  const outliers = count >> 7;
  family.base = load<u64>(boundaries + (1 + outliers) * stride);
  const span = load<u64>(boundaries + (count - 1 - outliers) * stride) - family.base;
  while (span >> family.shift >= cells) family.shift++;
  // A cell names the last boundary that lies in an earlier cell.
  let index: u32 = 0;
  for (let cell: u32 = 0; cell <= cells; cell++) {
    while (index + 1 < count && cellOf(family, load<u64>(boundaries + (index + 1) * stride)) < cell) index++;
    store<u32>(directory + cell * 4, index);
  }
}

/** @inline */
function cellOf(family: Family, word: u64): u32 {
  return <u32>min<u64>((max<u64>(word, family.base) - family.base) >> family.shift, family.cells - 1);
}

/** @inline */
function boundaryOf(family: Family, stride: u32, high: u64, low: u64): usize {
  const cell = family.directory + cellOf(family, high) * 4;
  let at = family.boundaries + load<u32>(cell) * stride;
  let candidates = load<u32>(cell, 4) - load<u32>(cell) + 1;
  while (candidates > 1) {
    const half = candidates >> 1;
    const middle = at + half * stride;
    const word = load<u64>(middle);
    let reached = <i32>(word <= high);
    if (stride === IPV6_STRIDE) reached &= <i32>(word < high) | <i32>(load<u64>(middle, 8) <= low);
    at = select(middle, at, reached);
    candidates -= half;
  }
  return at;
}

function classOfIpv6(ranges: usize, high: u64, low: u64): i32 {
  const family = changetype<Family>(ranges + offsetof<Family>());
  return family.cells ? load<i32>(boundaryOf(family, IPV6_STRIDE, high, low), 16) : 0;
}

function searchIpv4(family: Family, low: u64): i32 {
  return load<i32>(boundaryOf(family, IPV4_STRIDE, (low << 32) | 0xffff_ffff, 0));
}

/** The highest class that holds the client or its carrier, or 0. @inline */
export function classOf(ranges: usize, client: Client): i32 {
  if (client.family !== IPV4) return client.family ? classOfIpv6(ranges, client.high, client.low) : 0;
  const family = changetype<Family>(ranges);
  const bit = <u32>client.low >> family.bitmapShift;
  const mayBeListed =
    family.cells !== 0 && ((<u32>load<u8>(ranges + (bit >> 3), RANGES_HEADER) >> (bit & 7)) & 1) !== 0;
  const found = mayBeListed ? searchIpv4(family, client.low) : 0;
  return client.carrierHigh ? max(found, classOfIpv6(ranges, client.carrierHigh, client.carrierLow)) : found;
}
