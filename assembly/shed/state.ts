// The shedder's memory: a header, then tables of fixed size. It holds no pointer, so it can be copied as it is.

/** Demand is recorded, and the cutoff recomputed, in slots of this length. */
export const SLOT_MS: f64 = 50;
export const SLOTS_PER_SECOND: u32 = 20;
export const SLOT_COUNT: u32 = 64;

/** The sizes of the tables, in cache lines of 64 bytes. Each is a power of two. */
export const REGULAR_LINES: u32 = 1 << 17;
export const TALLY_LINES: u32 = 1 << 14;
export const RECENT_LINES: u32 = 1 << 13;
export const PATH_LINES: u32 = 1 << 12;

export const PASS_COUNT: u32 = 1 << 15;
export const LOG_LENGTH: u32 = 1 << 13;
export const HISTOGRAM_BINS: u32 = 1024;

/** What a controller may say of the server: that only the best ranks should be let in, or only regulars. */
export const CONGESTED: u8 = 1;
export const JAMMED: u8 = 2;

// Offsets from the start of the shedder.
const SLOTS: usize = 512;
export const HISTOGRAM: usize = SLOTS + SLOT_COUNT * 32;
const LOG: usize = HISTOGRAM + HISTOGRAM_BINS * 4;
export const PASSES: usize = LOG + LOG_LENGTH * 16;
export const RECENT_CLIENTS: usize = PASSES + PASS_COUNT * 8;
export const RECENT_NETWORKS: usize = RECENT_CLIENTS + RECENT_LINES * 64;
export const RECENT_PATHS: usize = RECENT_NETWORKS + RECENT_LINES * 64;
export const USUAL_SUBNETS: usize = RECENT_PATHS + PATH_LINES * 64;
export const USUAL_NETWORKS: usize = USUAL_SUBNETS + TALLY_LINES * 64;
export const USUAL_PATHS: usize = USUAL_NETWORKS + TALLY_LINES * 64;
export const REGULAR_HINTS: usize = USUAL_PATHS + PATH_LINES * 64;
export const REGULARS: usize = REGULAR_HINTS + REGULAR_LINES;
export const SHEDDER_BYTES: i32 = <i32>(REGULARS + REGULAR_LINES * 64);

/** Amounts of requests are sums of costs, and rates are per second. */
@unmanaged
export class Shedder {
  /** Sixteen bytes that carry one item to or from the engine: the secret, or a saved record. */
  recordKey: u64;
  recordValue: f32;
  recordInfo: u32;
  secretMask: u64;
  secretFactor: u64;
  ipv6Mask: u64;
  capacity: f64;
  /** Whether a controller sets the capacity, and says when overload starts. */
  adaptive: bool;
  overloaded: bool;
  congestion: u8;

  /** The current slot's number, counted from the first, and the time at which it ends. */
  slot: u32;
  slotEnd: f64;
  /** Over the last second, the current slot included. */
  offered: f64;
  admitted: f64;
  /** Capacity that was not used or, below zero, was overdrawn. */
  credit: f64;
  creditTime: f64;
  overloadStart: f64;
  lastDecision: f64;
  lastRefusal: f64;
  /** The shedder's time is the limiter's, up to `latestTime`, plus `lead`. So it goes on when the limiter's is set back. */
  latestTime: f64;
  lead: f64;

  /** Positions in the log of requests that are yet to be learned from. */
  logStart: u32;
  logEnd: u32;
  /** This clock stands still in overload, so that a long flood makes the shedder forget nothing. */
  calmMs: f64;
  calmSeconds: u32;
  usualEra: u32;
  usualWeight: f32;
  recentEra: u32;
  recentWeight: f32;
  /** The seconds that the usual and the recent counts cover, faded as those counts are. */
  usualSpan: f64;
  recentSpan: f64;
  usualTotal: f64;
  /** The number of pairs of a client and a second in which it was active. */
  usualActivity: f64;

  /** Turns a usual count into the highest recent count that is still normal. */
  usualToNormal: f32;
  /** About what one client sends for one page. */
  pageSize: f32;
  /** The usual count from which a network is wholly familiar. */
  familiarCount: f32;
  rotation: u32;
  histogramSpan: f64;
  /** Ranks below the cutoff fill the capacity, and those below the safe cutoff about half of it. */
  cutoff: u32;
  safeCutoff: u32;
  /** WebAssembly cannot prefetch. Loads that are only meant to start cache misses early, and together, end here. */
  prefetched: u32;
}

@unmanaged
export class Slot {
  offered: f64;
  admitted: f64;
  lastRequest: f64;
  /** Where the slot's requests begin in the log. */
  logStart: u32;
}

@unmanaged
export class LoggedRequest {
  client: u64;
  path: u32;
  cost: f32;
}

/** @inline */
export function at(shedder: Shedder, offset: usize): usize {
  return changetype<usize>(shedder) + offset;
}

/**
 * The slot that lies `age` slots before the current one.
 * @inline
 */
export function slotAt(shedder: Shedder, age: u32): Slot {
  return changetype<Slot>(at(shedder, SLOTS) + ((shedder.slot - age) & (SLOT_COUNT - 1)) * 32);
}

/** @inline */
export function logged(shedder: Shedder, position: u32): LoggedRequest {
  return changetype<LoggedRequest>(at(shedder, LOG) + (position & (LOG_LENGTH - 1)) * 16);
}
