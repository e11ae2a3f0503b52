import { Client, HASHED, Key } from './key';
import { LASTING_SECRET_BYTES, SECRET, TEXT } from './registers';

/**
 * The first step is NH, the universal hash of UMAC: without the secret, any two words collide with
 * probability 2^-32. The second stirs the sum so that every bit counts in the upper 44, which are those to use.
 * @inline
 */
export function hashWord(word: u64, salt: u64): u64 {
  const sum = <u64>(<u32>word + load<u32>(SECRET)) * <u64>(<u32>(word >> 32) + load<u32>(SECRET, 4)) + salt;
  return (sum ^ (sum >> 32)) * 0xd6e8_feb8_6659_fd93;
}

// SipHash's state. It has no meaning between two calls.
let v0: u64 = 0;
let v1: u64 = 0;
let v2: u64 = 0;
let v3: u64 = 0;

function sipRounds(count: i32): u64 {
  let a = v0;
  let b = v1;
  let c = v2;
  let d = v3;
  for (let round = 0; round < count; round++) {
    a += b;
    c += d;
    b = rotl(b, 13) ^ a;
    d = rotl(d, 16) ^ c;
    a = rotl(a, 32) + d;
    c += b;
    b = rotl(b, 17) ^ c;
    d = rotl(d, 21) ^ a;
    c = rotl(c, 32);
  }
  v0 = a;
  v1 = b;
  v2 = c;
  v3 = d;
  return a ^ b ^ c ^ d;
}

function sipWord(word: u64): void {
  v3 ^= word;
  sipRounds(1);
  v0 ^= word;
}

/** Added to a domain, chooses the secret that no snapshot replaces. */
export const LOCAL: i32 = 256;

function sipBegin(key: Key, isLocal: bool): void {
  const secret = SECRET + <usize>select<i32>(LASTING_SECRET_BYTES, 24, isLocal);
  v0 = load<u64>(secret) ^ 0x736f_6d65_7073_6575;
  v1 = load<u64>(secret, 8) ^ 0x646f_7261_6e64_6f6d ^ 0xee;
  v2 = load<u64>(secret) ^ 0x6c79_6765_6e65_7261;
  v3 = load<u64>(secret, 8) ^ 0x7465_6462_7974_6573;
  sipWord(key.high);
  sipWord(key.low);
}

function sipEnd(key: Key): void {
  v2 ^= 0xee;
  key.low = sipRounds(3);
  v1 ^= 0xdd;
  key.high = sipRounds(3) | HASHED;
}

/**
 * Replaces `key` by 96 bits of SipHash-1-3 over the old key, `domain` and the bytes at TEXT.
 * Chaining lets a string of any length arrive in pieces; `domain` keeps a path apart from an equal API key.
 */
export function absorbText(key: Key, bytes: i32, domain: i32): void {
  sipBegin(key, (domain & LOCAL) !== 0);
  sipWord(domain);
  store<u64>(TEXT + bytes, 0);
  const whole = bytes & ~7;
  for (let at = 0; at < whole; at += 8) sipWord(load<u64>(TEXT + at));
  sipWord(load<u64>(TEXT + whole) | ((<u64>(bytes + 24)) << 56));
  sipEnd(key);
}

/** Replaces `key` by a hash of itself and another key. */
export function absorbKey(key: Key, high: u64, low: u64, isLocal: bool): void {
  sipBegin(key, isLocal);
  sipWord(high);
  sipWord(low);
  sipEnd(key);
}

/** Turns the hash of a string into a client. It keeps 55 bits, so that it fits a narrow table as an address does. */
export function acceptHash(client: Client): void {
  client.high = HASHED;
  client.low &= ~511;
  client.family = 0;
  client.port = -1;
  client.carrierHigh = 0;
}
