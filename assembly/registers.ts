// The few fixed places through which the engine and the kernel talk.

/** Room for one piece of text. Vector loads may read up to 64 bytes past the end of an address. */
const TEXT_BYTES: i32 = 512;
export const TEXT: usize = memory.data(TEXT_BYTES, 64);

/** 128 bits that name a client: an address (IPv4 in its mapped form) or the hash of some text. */
@unmanaged
export class Key {
  high: u64;
  low: u64;
}

export const IPV4: i32 = 4;
export const IPV6: i32 = 6;
export const IPV4_MAPPED: u64 = 0xffff_0000_0000;

/** The client of the request being decided. */
@unmanaged
export class Client extends Key {
  /** IPV4, IPV6, or 0 for text. */
  family: i32;
  /** The port that followed the address, or -1. */
  port: i32;
}

/** What a counter said of the latest request. */
@unmanaged
export class Result {
  resetMs: f64;
  /** Set only when the request was over the limit. */
  waitMs: f64;
  count: u32;
  remaining: u32;
}

export const CLIENT: usize = memory.data(32, 16);
export const RESULT: usize = memory.data(32, 16);
/** The time at which a client is screened. As an argument, JavaScript would have to box it. */
export const TIME: usize = RESULT + 24;
export const SECRET_BYTES: i32 = 40;
export const SECRET: usize = memory.data(SECRET_BYTES, 16);

export function client(): Client {
  return changetype<Client>(CLIENT);
}

export function result(): Result {
  return changetype<Result>(RESULT);
}
