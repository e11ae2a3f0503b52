// Keys as the engine holds them outside the kernel.

/** 128 bits as the kernel stores them, in 32-bit words: the upper half first, each half with its low word first. */
export type Key = readonly [number, number, number, number];

export const NO_KEY: Key = [0, 0, 0, 0];

export interface Prefixes {
  readonly ipv4Prefix: number;
  readonly ipv6Prefix: number;
}

/** A client, parsed. */
export interface Identity {
  /** As it was given, without surrounding spaces. */
  readonly text: string;
  /** Its whole address, or the hash of its string. */
  readonly key: Key;
  /** 4, 6, or 0 for a string that is no address. */
  readonly family: number;
  /** The port written after the address, or -1. */
  readonly port: number;
}

export const familyOf = (key: Key): number =>
  key[1] === -1 ? 0 : key[0] === 0 && key[1] === 0 && key[3] === 0xffff ? 4 : 6;

/** How many leading bits of a key make a client. */
export function bitsOf(key: Key, { ipv4Prefix, ipv6Prefix }: Prefixes): number {
  const family = familyOf(key);
  return family === 4 ? 96 + ipv4Prefix : family === 6 ? ipv6Prefix : 128;
}

const cutWord = (word: number, bits: number): number => (bits >= 32 ? word : bits > 0 ? word & (-1 << (32 - bits)) : 0);

export function cutKey(key: Key, bits: number): Key {
  return [cutWord(key[0], bits - 32), cutWord(key[1], bits), cutWord(key[2], bits - 96), cutWord(key[3], bits - 64)];
}

export const networkKey = (key: Key, prefixes: Prefixes): Key => cutKey(key, bitsOf(key, prefixes));

/** A key as a short string, for use in a Map. */
export function keyId([a, b, c, d]: Key): string {
  return String.fromCharCode(a, a >> 16, b, b >> 16, c, c >> 16, d, d >> 16);
}
