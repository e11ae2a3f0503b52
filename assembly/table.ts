// A fixed-size hash table whose entries never move and are listed from least to most recently seen.
//
// Entries sit in groups of 16. A byte of each key's hash, its tag, lives in a separate array small
// enough to stay in cache, so a lookup compares 16 tags at once and then reads a single entry.
import { hashKey } from './hash';
import { Key } from './registers';

const GROUP: u32 = 16;
/** Fuller groups overflow into their neighbours; emptier ones waste memory. */
const ENTRIES_PER_GROUP: f64 = 13.1;
const SATURATED: u8 = 255;
/** How many moves to the list's newest end are saved up. */
const PENDING: u32 = 32;

@unmanaged
export class Link extends Key {
  older: Link;
  newer: Link;
}

/** A table is the head of its own circular list. Its key is the one that operations refer to. */
@unmanaged
export class Table extends Link {
  tags: usize;
  /**
   * Per group and per sixteenth of the hash space: how many live keys found the group full and went
   * further. A search stops where this is zero, so removal needs no tombstones.
   */
  overflows: usize;
  entries: usize;
  groups: u32;
  stride: u32;
  capacity: u32;
  size: u32;
  evictions: f64;
  /** How many entries wait for their move. They are listed just before `tags`, backwards. */
  pending: u32;
  /** Keeps reads that only warm the cache from being optimised away. */
  warmed: usize;
}

function groupsFor(capacity: u32): u32 {
  return <u32>ceil(<f64>capacity / ENTRIES_PER_GROUP);
}

/** Includes room to start the entries on a cache line. */
export function tableBytes(capacity: u32, stride: u32): f64 {
  return <f64>groupsFor(capacity) * GROUP * (stride + 2) + PENDING * 4 + 64;
}

export function initTable(table: Table, space: usize, capacity: u32, stride: u32): void {
  table.groups = groupsFor(capacity);
  table.tags = space + PENDING * 4;
  table.overflows = table.tags + table.groups * GROUP;
  table.entries = (table.overflows + table.groups * GROUP + 63) & ~63;
  table.stride = stride;
  table.capacity = capacity;
  table.older = table;
  table.newer = table;
}

/** The number of the first entry in the group where a search starts. @inline */
function homeOf(table: Table, hash: u64): u32 {
  return <u32>(((hash >> 32) * table.groups) >> 32) * GROUP;
}

/** @inline */
function after(table: Table, group: u32): u32 {
  return group + GROUP === table.groups * GROUP ? 0 : group + GROUP;
}

/** Never zero, which marks a free entry. @inline */
function tagOf(hash: u64): i8 {
  return <i8>max<u32>(<u32>hash >> 24, 1);
}

/** @inline */
function overflowOf(table: Table, group: u32, hash: u64): usize {
  return table.overflows + group + ((<u32>hash >> 20) & 15);
}

/** @inline */
function tagsEqualTo(table: Table, group: u32, tag: i8): i32 {
  return i8x16.bitmask(i8x16.eq(v128.load(table.tags + group), i8x16.splat(tag)));
}

/** Returns the key's entry, or 0. @inline */
export function search(table: Table, high: u64, low: u64, hash: u64): usize {
  const home = homeOf(table, hash);
  let group = home;
  do {
    for (let matches = tagsEqualTo(table, group, tagOf(hash)); matches; matches &= matches - 1) {
      const entry = changetype<Link>(table.entries + (group + ctz(matches)) * table.stride);
      if (((entry.low ^ low) | (entry.high ^ high)) === 0) return changetype<usize>(entry);
    }
    if (load<u8>(overflowOf(table, group, hash)) === 0) break;
    group = after(table, group);
  } while (group !== home);
  return 0;
}

export function find(table: Table): usize {
  return search(table, table.high, table.low, hashKey(table.high, table.low));
}

/** @inline */
function unlink(entry: Link): void {
  const older = entry.older;
  const newer = entry.newer;
  older.newer = newer;
  newer.older = older;
}

/** @inline */
function linkAsNewest(table: Table, entry: Link): void {
  const newest = table.older;
  entry.older = newest;
  entry.newer = table;
  newest.newer = entry;
  table.older = entry;
}

/** @inline */
function pendingAt(table: Table, index: u32): usize {
  return table.tags - 4 - index * 4;
}

/**
 * Brings the list up to date. A move writes to both neighbours, which in a large table are two cache
 * misses. Reading all neighbours first lets the processor wait for them together instead of in turn.
 */
export function settle(table: Table): void {
  const pending = table.pending;
  let warmed: usize = 0;
  for (let index: u32 = 0; index < pending; index++) {
    const entry = load<Link>(pendingAt(table, index));
    warmed ^= changetype<usize>(entry.older.newer) ^ changetype<usize>(entry.newer.older);
  }
  for (let index: u32 = 0; index < pending; index++) {
    const entry = load<Link>(pendingAt(table, index));
    unlink(entry);
    linkAsNewest(table, entry);
  }
  table.warmed = warmed;
  table.pending = 0;
}

/** Makes an entry the most recently seen, as of the next `settle`. @inline */
export function touch(table: Table, entry: Link): void {
  const pending = table.pending;
  store<Link>(pendingAt(table, pending), entry);
  table.pending = pending + 1;
  if (pending === PENDING - 1) settle(table);
}

export function remove(table: Table, entry: Link): void {
  if (table.pending) settle(table);
  const hash = hashKey(entry.high, entry.low);
  const number = <u32>(changetype<usize>(entry) - table.entries) / table.stride;
  for (let group = homeOf(table, hash); group !== (number & ~(GROUP - 1)); group = after(table, group)) {
    const overflow = overflowOf(table, group, hash);
    if (load<u8>(overflow) !== SATURATED) store<u8>(overflow, load<u8>(overflow) - 1);
  }
  store<u8>(table.tags + number, 0);
  unlink(entry);
  table.size--;
}

/** Adds the table's key, which must be absent, evicting the oldest entry when full. The caller clears the state. */
export function insert(table: Table, hash: u64): usize {
  if (table.pending) settle(table);
  if (table.size === table.capacity) {
    remove(table, table.newer);
    table.evictions++;
  }
  let group = homeOf(table, hash);
  let free = tagsEqualTo(table, group, 0);
  while (!free) {
    const overflow = overflowOf(table, group, hash);
    if (load<u8>(overflow) !== SATURATED) store<u8>(overflow, load<u8>(overflow) + 1);
    group = after(table, group);
    free = tagsEqualTo(table, group, 0);
  }
  const number = group + ctz(free);
  store<i8>(table.tags + number, tagOf(hash));
  const entry = changetype<Link>(table.entries + number * table.stride);
  entry.high = table.high;
  entry.low = table.low;
  linkAsNewest(table, entry);
  table.size++;
  return changetype<usize>(entry);
}

/** Walks from oldest to newest. Start with the table itself; 0 follows the last entry. */
export function nextEntry(table: Table, entry: Link): usize {
  settle(table);
  return entry.newer === table ? 0 : changetype<usize>(entry.newer);
}

/** How many groups a search reads to reach this entry. */
export function probeLength(table: Table, entry: Link): u32 {
  const number = <u32>(changetype<usize>(entry) - table.entries) / table.stride;
  const home = homeOf(table, hashKey(entry.high, entry.low));
  return ((number / GROUP + table.groups - home / GROUP) % table.groups) + 1;
}
