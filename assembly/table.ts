// A hash table of fixed size that forgets the keys seen longest ago.
//
// A bucket is one cache line: four 64-bit codes, then a stamp and a value for each. A code stands for a key, and 0
// marks a free slot. A full bucket spills into the next. The value is the key's whole record if that has only four
// bytes, so the default rule reads one line per request; otherwise it points to the record.
import {
  GENERATIONS_BYTES,
  GENERATIONS_PER_TABLE,
  Generations,
  IDS,
  isOpenFull,
  join,
  leave,
  openGeneration,
  rankOf,
  renumber,
  renumbered,
  stampAbove,
} from './generations';
import { hashWord } from './hash';
import { HASHED, IPV4_MAPPED, Key } from './key';
import { SECRET } from './registers';

const BUCKET: u32 = 64;
/** From a slot's code. */
export const STAMP: u32 = 32;
export const VALUE: u32 = 36;
/** Fuller buckets spill more often, which costs a second cache miss; emptier ones waste memory. */
const KEYS_PER_BUCKET: f64 = 2.45;
/** Small tables stay in cache, so they can be fuller. */
const KEYS_PER_CACHED_BUCKET: f64 = 2.97;
const MOST_CACHED_KEYS: u32 = 50_000;
const LAST_SERIAL: u32 = u32.MAX_VALUE / IDS - 1;

@unmanaged
export class Table extends Generations {
  buckets: usize;
  bucketCount: u32;
  /** Tables of different sizes order their keys differently, or copying one into another would pile them up. */
  salt: u64;
  /** For keys of more than 64 bits. Their upper half lies just before the record. */
  wide: bool;
  /** From one record to the next, or 0 if they lie in the buckets. */
  stride: u32;
  size: u32;
  /** This many of the latest keys are never forgotten. */
  capacity: u32;
  /** How many keys fit: the capacity and nearly two generations. */
  room: u32;
  /** Keys with older stamps are not among the latest `capacity`. */
  evictableBelow: u32;
  /** Records with older stamps count as empty. Only a counter with one window sets it. */
  validFrom: u32;
  /** Where the search for a key to drop goes on. */
  hand: usize;
  unusedRecord: usize;
  freedRecord: usize;
  evictions: f64;
}

function generationSizeOf(capacity: u32): u32 {
  return (capacity + GENERATIONS_PER_TABLE - 1) / GENERATIONS_PER_TABLE;
}

function roomOf(capacity: u32, evicts: bool): u32 {
  return evicts ? capacity + 2 * (generationSizeOf(capacity) - 1) : capacity;
}

/** Always leaves a slot free, which ends every search. */
function bucketCountOf(room: u32): u32 {
  return <u32>ceil(<f64>room / (room > MOST_CACHED_KEYS ? KEYS_PER_BUCKET : KEYS_PER_CACHED_BUCKET));
}

function strideOf(recordBytes: f64, wide: bool): f64 {
  return recordBytes <= 4 && !wide ? 0 : ceil(recordBytes / 8) * 8 + (wide ? 8 : 0);
}

/** A float, because the engine asks about sizes that it then refuses. */
export function tableBytes(capacity: u32, evicts: bool, recordBytes: f64, wide: bool): f64 {
  const room = roomOf(capacity, evicts);
  return GENERATIONS_BYTES + <f64>(bucketCountOf(room) + 1) * BUCKET + <f64>room * strideOf(recordBytes, wide);
}

/** `space` starts on a cache line. Unless the table `evicts`, its owner must keep `size` within the capacity. */
export function initTable(table: Table, space: usize, capacity: u32, evicts: bool, recordBytes: f64, wide: bool): void {
  table.generations = space;
  table.capacity = capacity;
  table.room = roomOf(capacity, evicts);
  table.buckets = space + GENERATIONS_BYTES;
  table.bucketCount = bucketCountOf(table.room);
  table.salt = <u64>table.bucketCount * 0x9e37_79b9_7f4a_7c15;
  table.wide = wide;
  table.stride = <u32>strideOf(recordBytes, wide);
  clearTable(table);
}

export function clearTable(table: Table): void {
  // A table that is still empty keeps its pages untouched.
  if (table.size) memory.fill(table.buckets, 0, table.bucketCount * BUCKET);
  table.size = table.stamp = table.generationCount = table.evictableBelow = table.validFrom = 0;
  table.hand = table.buckets;
  table.unusedRecord = endOf(table) + BUCKET + (table.wide ? 8 : 0);
  table.freedRecord = 0;
  openGeneration(table, 1);
}

// In a narrow table an IPv6 network is its own code, and everything else lies in the multicast range ff00::/8.
const IPV4_CODES: u64 = 0xff00_0000_0000_0000;
const HASHED_CODES: u64 = 0xff80_0000_0000_0000;
/** No key has this code, so adding it leaves 0 for free slots. */
const UNUSED_CODE: u64 = 0xff40_0000_0000_0000;

/** @inline */
export function codeOf(table: Table, high: u64, low: u64): u64 {
  return table.wide ? low ^ hashWord(high, load<u64>(SECRET, 8)) : narrowCodeOf(high, low);
}

/** @inline */
export function ipv4CodeOf(address: u64): u64 {
  return (IPV4_CODES ^ UNUSED_CODE) | <u32>address;
}

/** @inline */
export function narrowCodeOf(high: u64, low: u64): u64 {
  if (high === 0 && low !== 0) return ipv4CodeOf(low);
  if (high < IPV4_CODES) return high ^ UNUSED_CODE;
  return HASHED_CODES ^ UNUSED_CODE ^ ((low ^ ((high - HASHED) * 0x9e37_79b9_7f4a_7c15)) >> 9);
}

/** The reverse of `codeOf`. */
export function readKey(table: Table, slot: usize, key: Key): void {
  const code = load<u64>(slot) ^ (table.wide ? 0 : UNUSED_CODE);
  if (table.wide) {
    key.high = load<u64>(recordOf(table, slot) - 8);
    key.low = code ^ hashWord(key.high, load<u64>(SECRET, 8));
  } else {
    key.high = code < IPV4_CODES ? code : code < HASHED_CODES ? 0 : HASHED;
    key.low = code < IPV4_CODES ? 0 : code < HASHED_CODES ? IPV4_MAPPED | <u32>code : code << 9;
  }
}

/** @inline */
function endOf(table: Table): usize {
  return table.buckets + table.bucketCount * BUCKET;
}

/** @inline */
export function homeOf(table: Table, code: u64): usize {
  const hash = hashWord(code, table.salt + load<u64>(SECRET, 16));
  return table.buckets + <u32>(((hash >> 32) * table.bucketCount) >> 32) * BUCKET;
}

/** @inline */
function nextBucket(table: Table, bucket: usize): usize {
  return bucket + BUCKET === endOf(table) ? table.buckets : bucket + BUCKET;
}

/** Goes round, and includes free slots. @inline */
export function nextSlot(table: Table, slot: usize): usize {
  return (slot & 24) === 24 ? nextBucket(table, slot - 24) : slot + 8;
}

/** A bit for each slot of the bucket that holds `code`. @inline */
function matchesOf(bucket: usize, code: u64): i32 {
  const wanted = i64x2.splat(code);
  return (
    i64x2.bitmask(i64x2.eq(v128.load(bucket), wanted)) | (i64x2.bitmask(i64x2.eq(v128.load(bucket, 16), wanted)) << 2)
  );
}

/** @inline */
export function recordOf(table: Table, slot: usize): usize {
  return table.stride ? load<usize>(slot, VALUE) : slot + VALUE;
}

/** The key's slot, or 0. A slot is valid until the table next loses a key. @inline */
export function search(table: Table, high: u64, code: u64): usize {
  let bucket = homeOf(table, code);
  while (true) {
    for (let matches = matchesOf(bucket, code); matches; matches &= matches - 1) {
      const slot = bucket + ctz(matches) * 8;
      if (!table.wide || load<u64>(load<usize>(slot, VALUE) - 8) === high) return slot;
    }
    if (load<u64>(bucket, 24) === 0) return 0;
    bucket = nextBucket(table, bucket);
  }
}

/**
 * `search` in a narrow table, as far as two buckets. It reads both at once, because a branch on the first would
 * often be mispredicted, and only after the wait for memory. Returns 0 for the few keys that lie further on.
 * @inline
 */
export function nearbyMatches(home: usize, code: u64): i32 {
  const wanted = i64x2.splat(code);
  const first = i16x8.narrow_i32x4_s(i64x2.eq(v128.load(home), wanted), i64x2.eq(v128.load(home, 16), wanted));
  // The last bucket is followed by an empty one, which only this function reads.
  const second = i16x8.narrow_i32x4_s(i64x2.eq(v128.load(home, 64), wanted), i64x2.eq(v128.load(home, 80), wanted));
  return i8x16.bitmask(i8x16.narrow_i16x8_s(first, second));
}

/** Each slot has two bits in `matches`, and the first bucket's stamps lie between the two halves. @inline */
export function nearbySlot(home: usize, matches: i32): usize {
  const bit = ctz(matches);
  return home + (bit + (bit & 8)) * 4;
}

export function find(table: Table, key: Key): usize {
  return search(table, key.high, codeOf(table, key.high, key.low));
}

/** Closes the open generation. */
export function startGeneration(table: Table): void {
  const serial = openGeneration(table, generationSizeOf(min(table.size + 1, table.capacity)));
  // Small tables run through their serial numbers soonest, and there starting again costs least.
  if (serial < min<u32>(table.bucketCount * 32 + 2 * IDS, LAST_SERIAL)) return;
  for (let slot = slotAfter(table, 0); slot; slot = slotAfter(table, slot)) {
    const stamp = load<u32>(slot, STAMP);
    if (stamp < table.validFrom) store<u32>(recordOf(table, slot), 0);
    store<u32>(slot, renumbered(table, rankOf(table, stamp)), STAMP);
  }
  table.validFrom = table.evictableBelow = 0;
  renumber(table);
}

/**
 * Opens a generation for the keys of a saved one. They come in no order, so splitting them would have some forgotten
 * before older ones. Only a table smaller than theirs splits them. Call `startGeneration` after the last.
 */
export function startSavedGeneration(table: Table): void {
  startGeneration(table);
  table.generationSize = generationSizeOf(table.capacity);
}

/** Makes a key one of the most recently seen. @inline */
export function touch(table: Table, slot: usize): void {
  if (load<u32>(slot, STAMP) === table.stamp) return;
  if (isOpenFull(table)) startGeneration(table);
  leave(table, load<u32>(slot, STAMP));
  store<u32>(slot, join(table), STAMP);
}

/** Later keys move up to close the gap, so searches stay as short as in a table that never lost a key. */
export function remove(table: Table, slot: usize): void {
  leave(table, load<u32>(slot, STAMP));
  table.size--;
  if (table.stride) {
    store<usize>(recordOf(table, slot), table.freedRecord);
    table.freedRecord = recordOf(table, slot);
  }
  let gap = slot;
  for (let next = nextSlot(table, gap); load<u64>(next); next = nextSlot(table, next)) {
    // Unsigned differences measure the way round the table.
    if (next - homeOf(table, load<u64>(next)) < next - gap) continue;
    store<u64>(gap, load<u64>(next));
    store<u64>(gap, load<u64>(next, STAMP), STAMP);
    gap = next;
  }
  store<u64>(gap, 0);
  store<u64>(gap, 0, STAMP);
}

/** With two spare generations, a thirtieth of the keys can always go, so the search is short. */
function evict(table: Table): void {
  let bucket = table.hand;
  for (let step = 1; ; step++) {
    const stamps = i32x4.shuffle(v128.load(bucket, STAMP), v128.load(bucket, STAMP + 16), 0, 2, 4, 6);
    const isOld = i32x4.lt_u(stamps, i32x4.splat(table.evictableBelow));
    const evictable = i32x4.bitmask(v128.and(isOld, i32x4.ne(stamps, i32x4.splat(0))));
    if (evictable) {
      table.hand = bucket;
      table.evictions++;
      remove(table, bucket + ctz(evictable) * 8);
      return;
    }
    // The key that is about to be added is one of the latest.
    if ((step & 15) === 0) table.evictableBelow = stampAbove(table, table.size + 1 - table.capacity);
    bucket = nextBucket(table, bucket);
  }
}

/** Adds a key that is absent. The caller fills the record. */
export function insert(table: Table, high: u64, code: u64): usize {
  if (table.size === table.room) evict(table);
  if (isOpenFull(table)) startGeneration(table);
  let bucket = homeOf(table, code);
  while (load<u64>(bucket, 24)) bucket = nextBucket(table, bucket);
  const slot = bucket + ctz(matchesOf(bucket, 0)) * 8;
  store<u64>(slot, code);
  store<u32>(slot, join(table), STAMP);
  table.size++;
  if (table.stride) {
    let record = table.freedRecord;
    if (record) table.freedRecord = load<usize>(record);
    else {
      record = table.unusedRecord;
      table.unusedRecord += table.stride;
    }
    store<usize>(slot, record, VALUE);
    if (table.wide) store<u64>(record - 8, high);
  }
  return slot;
}

/** Walks the keys in no useful order. Start with 0; 0 follows the last. */
export function slotAfter(table: Table, slot: usize): usize {
  let next = slot ? nextSlot(table, slot) : table.buckets;
  for (let previous = slot; next > previous; next = nextSlot(table, next)) {
    if (load<u64>(next)) return next;
    previous = next;
  }
  return 0;
}

/** How many buckets a search reads to reach this slot. */
export function probeLength(table: Table, slot: usize): u32 {
  const distance = <i32>(slot - homeOf(table, load<u64>(slot))) >> 6;
  return ((distance + table.bucketCount) % table.bucketCount) + 1;
}
