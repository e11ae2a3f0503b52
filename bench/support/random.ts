/** A bijection on 32-bit numbers that looks random, so that distinct inputs give distinct addresses. */
export function scramble(value: number): number {
  let bits = Math.imul(value ^ (value >>> 16), 0x7feb_352d);
  bits = Math.imul(bits ^ (bits >>> 15), 0x846c_a68b);
  return (bits ^ (bits >>> 16)) >>> 0;
}

export function ipv4Of(client: number): string {
  const bits = scramble(client + 1);
  return `${bits >>> 24}.${(bits >>> 16) & 255}.${(bits >>> 8) & 255}.${bits & 255}`;
}

/** Eight groups, as phones and laptops have. Each client has a /56 of its own. */
export function ipv6Of(client: number): string {
  const groups = (bits: number): string => `${(bits >>> 16).toString(16)}:${(bits & 0xffff).toString(16)}`;
  const network = scramble(client + 1);
  const host = scramble(network);
  return `2a02:${groups(network)}:${(host & 0xffff).toString(16)}:${groups(host)}:${groups(scramble(host))}`;
}
