// What tables are keyed by.

/** 128 bits: an address (IPv4 in its mapped form), or the hash of a string. */
@unmanaged
export class Key {
  high: u64;
  low: u64;
}

export const IPV4: i32 = 4;
export const IPV6: i32 = 6;
export const IPV4_MAPPED: u64 = 0xffff_0000_0000;
/** Hashes lie in ffff:ffff::/32, multicast space that no packet comes from. */
export const HASHED: u64 = 0xffff_ffff_0000_0000;

@unmanaged
export class Client extends Key {
  /** IPV4, IPV6, or 0 for a string that is no address. */
  family: i32;
  /** The port that followed the address, or -1. */
  port: i32;
  /** The IPv6 address that carried this IPv4 client. `carrierHigh` is 0 if there was none. */
  carrierHigh: u64;
  carrierLow: u64;
}

/** A word with its first `count` bits set. @inline */
export function topBits(count: i32): u64 {
  return select<u64>((<u64>-1) << (64 - min(count, 64)), 0, count > 0);
}
