// Turns address ranges, in any order and overlapping, into the boundaries that the kernel searches.
import type { Pointer } from './exports.js';
import { alignedSize, Kernel } from './kernel.js';
import type { Key } from './keys.js';
import { IPV4_STRIDE, IPV6_STRIDE, RANGES_HEADER } from './layout.generated.js';

/** An address as four unsigned words, most significant first; IPv4 in its mapped form. */
export type Address = readonly [number, number, number, number];

export const addressOf = (key: Key): Address => [key[1] >>> 0, key[0] >>> 0, key[3] >>> 0, key[2] >>> 0];

export const isIpv4 = (address: Address): boolean => address[0] === 0 && address[1] === 0 && address[2] === 0xffff;

export function compareAddresses(a: Address, b: Address): number {
  return a[0] - b[0] || a[1] - b[1] || a[2] - b[2] || a[3] - b[3];
}

const WORD_END = 2 ** 32;
const FIRST_IPV4: Address = [0, 0, 0xffff, 0];
const LAST_IPV4: Address = [0, 0, 0xffff, WORD_END - 1];

/** The address after the last one overflows its first word, and so sorts after every real one. */
function successor({ 0: a, 1: b, 2: c, 3: d }: Address): Address {
  if (d + 1 < WORD_END) return [a, b, c, d + 1];
  if (c + 1 < WORD_END) return [a, b, c + 1, 0];
  return b + 1 < WORD_END ? [a, b + 1, 0, 0] : [a + 1, 0, 0, 0];
}

interface Range {
  readonly first: Address;
  /** Exclusive. */
  end: Address;
}

/** Where the ranges, once merged, begin and end by turns. */
function edgesOf(ranges: Range[]): Address[] {
  const edges: Address[] = [];
  for (const { first, end } of ranges.sort((a, b) => compareAddresses(a.first, b.first))) {
    const latest = edges[edges.length - 1];
    if (!latest || compareAddresses(first, latest) > 0) edges.push(first, end);
    else if (compareAddresses(end, latest) > 0) edges[edges.length - 1] = end;
  }
  return edges;
}

/** Collects ranges of class 1 or 2. Where they overlap, 2 wins. */
export class RangeList {
  private readonly classes: [Range[], Range[]] = [[], []];

  add(first: Address, last: Address, rangeClass: number): void {
    const ranges = this.classes[rangeClass - 1] as Range[];
    const latest = ranges[ranges.length - 1];
    // Joining neighbours as they come leaves little to keep and sort.
    if (latest && compareAddresses(latest.end, first) === 0) latest.end = successor(last);
    else ranges.push({ first, end: successor(last) });
  }

  compile(): CompiledRanges {
    const [lower, upper] = this.classes.map(edgesOf) as [Address[], Address[]];
    let wasIpv4 = false;
    const ipv4: number[] = [0, 0];
    const ipv6: number[] = [0, 0, 0, 0, 0, 0];
    // An odd number of edges passed means being inside a range of that class.
    for (let low = 0, up = 0; low < lower.length || up < upper.length; ) {
      const [nextLower, nextUpper] = [lower[low], upper[up]];
      const order = nextLower && nextUpper ? compareAddresses(nextLower, nextUpper) : nextLower ? -1 : 1;
      if (order <= 0) low++;
      if (order >= 0) up++;
      const edge = (order <= 0 ? nextLower : nextUpper) as Address;
      const rangeClass = up % 2 ? 2 : low % 2;
      if (compareAddresses(edge, FIRST_IPV4) <= 0) ipv4.splice(2, 2, ...(rangeClass ? [rangeClass, 0] : []));
      else if (compareAddresses(edge, LAST_IPV4) <= 0) ipv4.push(rangeClass, edge[3]);
      // No IPv6 client lies among the IPv4 addresses, so the last edge there stands for them all.
      if (wasIpv4 && isIpv4(edge)) ipv6.length -= 6;
      wasIpv4 = isIpv4(edge);
      if (edge[0] < WORD_END) ipv6.push(edge[1], edge[0], edge[3], edge[2], rangeClass, 0);
    }
    return new CompiledRanges(ipv4, ipv6);
  }
}

export class CompiledRanges {
  private readonly families: { words: number[]; count: number; cells: number }[];

  constructor(ipv4: number[], ipv6: number[]) {
    this.families = [ipv4, ipv6].map((words, family) => {
      const count = (words.length * 4) / (family === 0 ? IPV4_STRIDE : IPV6_STRIDE);
      return { words, count, cells: Math.max(count, 2) };
    });
  }

  private get isEmpty(): boolean {
    return this.families.every(({ count }) => count === 1);
  }

  /** 8 to 16 bits per IPv4 boundary, and 4,096 at least. */
  private get bitmapBytes(): number {
    return 2 ** Math.max(9, 32 - Math.clz32(this.families[0]?.count ?? 0));
  }

  get bytes(): number {
    if (this.isEmpty) return 0;
    return this.families.reduce(
      (sum, { words, cells }) => sum + alignedSize(words.length * 4) + alignedSize(cells * 4 + 4),
      alignedSize(RANGES_HEADER + this.bitmapBytes),
    );
  }

  /** Returns 0 when there are no ranges. */
  install(kernel: Kernel): Pointer {
    if (this.isEmpty) return 0;
    const ranges = kernel.reserve(RANGES_HEADER + this.bitmapBytes);
    this.families.forEach(({ words, count, cells }, family) => {
      if (count === 1) return;
      const boundaries = kernel.reserve(words.length * 4);
      kernel.words.set(words, boundaries >> 2);
      kernel.calls.initRanges(ranges, family, boundaries, count, kernel.reserve(cells * 4 + 4), cells);
      if (family === 0) kernel.calls.initBitmap(ranges, count, Math.clz32(this.bitmapBytes * 8) + 1);
    });
    return ranges;
  }
}

/** Ranges in a kernel of their own, for questions that are no part of a decision. */
export class RangeSet {
  private readonly kernel: Kernel;
  private readonly ranges: Pointer;

  private readonly literal: boolean;

  /** Unless the set is `literal`, an IPv6 address that carries an IPv4 client is also in that client's ranges. */
  constructor(list: RangeList, literal = false) {
    const compiled = list.compile();
    this.kernel = new Kernel(compiled.bytes);
    this.ranges = compiled.install(this.kernel);
    this.literal = literal;
  }

  /** 0 for an address in no range, undefined for a string that is no address. */
  classOf(address: string): number | undefined {
    const { kernel, ranges } = this;
    if (!kernel.parse(address, this.literal)) return undefined;
    return ranges && kernel.calls.classOf(ranges, kernel.spareClient);
  }
}
