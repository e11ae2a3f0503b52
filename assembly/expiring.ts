// Bans and blocks. Their tables never evict, so that no flood of new keys can lift one.
import { Client, IPV4, Key, topBits } from './key';
import {
  clearTable,
  codeOf,
  find,
  initTable,
  insert,
  nextSlot,
  readKey,
  recordOf,
  remove,
  search,
  Table,
  tableBytes,
} from './table';

@unmanaged
export class Term {
  until: f64;
  duration: f64;
  /** Tells in which order terms were stored. */
  serial: f64;
  /** A ban's tier, or the count that started a block. */
  cause: i32;
  /** How many leading bits of the key a ban covers. */
  bits: i32;
}

/** The filter follows, then for bans the list of prefixes. */
@unmanaged
export class Terms extends Table {
  /** No term runs beyond this. */
  latestEnd: f64;
  stored: f64;
  /** A term that ends after this is dropped only to make room, because the time may yet go back there. */
  keepsAfter: f64;
  /** Counts the keys by a few bits of their hash. It stays in cache, and spares most clients the search. */
  filter: usize;
  filterShift: u32;
  /** The prefixes that bans have, each as its family above its bits. */
  prefixes: usize;
  prefixCount: u32;
}

const HEADER: u32 = (offsetof<Terms>() + 63) & ~63;
/** 33 for IPv4, 129 for IPv6, and one for strings. */
const PREFIXES_BYTES: u32 = 384;
/** How many slots one attempt to add a term may search for an ended one, which bounds its time. */
const MOST_SWEPT: i32 = 1024;
/** How many it looks at while there is room. */
const USUALLY_SWEPT: i32 = 8;

function filterBits(capacity: u32): u32 {
  return min(max(29 - <i32>clz(capacity), 5), 12);
}

export function termsBytes(capacity: u32): f64 {
  return HEADER + PREFIXES_BYTES + (2 << filterBits(capacity)) + tableBytes(capacity, false, offsetof<Term>(), true);
}

export function initTerms(terms: Terms, capacity: u32): void {
  terms.prefixes = changetype<usize>(terms) + HEADER;
  terms.filter = terms.prefixes + PREFIXES_BYTES;
  terms.filterShift = 64 - filterBits(capacity);
  terms.latestEnd = -Infinity;
  terms.keepsAfter = Infinity;
  initTable(terms, terms.filter + (2 << filterBits(capacity)), capacity, false, offsetof<Term>(), true);
}

export function clearTerms(terms: Terms): void {
  memory.fill(terms.filter, 0, 2 << filterBits(terms.capacity));
  terms.latestEnd = -Infinity;
  clearTable(terms);
}

/** A key that a client steers into a filled cell only costs a search, so this hash needs no secret. @inline */
function filterOf(terms: Terms, high: u64, low: u64): usize {
  return terms.filter + <u32>(((high ^ low) * 0x9e37_79b9_7f4a_7c15) >> terms.filterShift) * 2;
}

function searchRunning(terms: Terms, high: u64, low: u64, time: f64): usize {
  const slot = search(terms, high, codeOf(terms, high, low));
  return slot && changetype<Term>(recordOf(terms, slot)).until > time ? recordOf(terms, slot) : 0;
}

/** The key's term if it is running, or 0. @inline */
export function runningTerm(terms: Terms, high: u64, low: u64, time: f64): Term {
  return changetype<Term>(load<u16>(filterOf(terms, high, low)) ? searchRunning(terms, high, low, time) : 0);
}

/** Of the running bans that cover the client, the one that ends last, or 0. @inline */
export function runningBan(bans: Terms, client: Client, time: f64): Term {
  let last = changetype<Term>(0);
  for (let index: u32 = 0; index < bans.prefixCount; index++) {
    const prefix = <i32>load<u16>(bans.prefixes + index * 2);
    if (prefix >> 8 !== client.family) continue;
    const bits = prefix & 255;
    const isIpv4 = client.family === IPV4;
    const high = isIpv4 ? 0 : client.high & topBits(bits);
    const low = client.low & (isIpv4 ? (<u64>-1) << (128 - bits) : topBits(bits - 64));
    const ban = runningTerm(bans, high, low, time);
    if (changetype<usize>(ban) && ban.bits <= bits && (!changetype<usize>(last) || ban.until > last.until)) last = ban;
  }
  return last;
}

/** Makes `runningBan` look for bans with this prefix. There are several only after the options have changed. */
export function addPrefix(bans: Terms, family: i32, bits: i32): void {
  const prefix = <u16>((family << 8) | bits);
  let index: u32 = 0;
  while (index < bans.prefixCount && load<u16>(bans.prefixes + index * 2) !== prefix) index++;
  store<u16>(bans.prefixes + index * 2, prefix);
  if (index === bans.prefixCount) bans.prefixCount++;
}

export function removeTerm(terms: Terms, slot: usize): void {
  const key = changetype<Key>(memory.data(16));
  readKey(terms, slot, key);
  const filter = filterOf(terms, key.high, key.low);
  store<u16>(filter, load<u16>(filter) - 1);
  remove(terms, slot);
}

function sweep(terms: Terms, time: f64): void {
  // This is how the engine says that nothing has ended, when it fills a table.
  if (time === -Infinity) return;
  for (let step = 0; step < (terms.size < terms.capacity ? USUALLY_SWEPT : MOST_SWEPT); step++) {
    const slot = terms.hand;
    const ended = terms.size < terms.capacity ? min(time, terms.keepsAfter) : time;
    if (load<u64>(slot) && changetype<Term>(recordOf(terms, slot)).until <= ended) removeTerm(terms, slot);
    else terms.hand = nextSlot(terms, slot);
  }
}

/** Returns the key's term, in place of any other, or 0 when the table is full of running ones. */
export function storeTerm(terms: Terms, key: Key, until: f64, duration: f64, cause: i32, time: f64): Term {
  sweep(terms, time);
  let slot = find(terms, key);
  if (!slot) {
    if (terms.size === terms.capacity) return changetype<Term>(0);
    const filter = filterOf(terms, key.high, key.low);
    slot = insert(terms, key.high, codeOf(terms, key.high, key.low));
    store<u16>(filter, load<u16>(filter) + 1);
  }
  const term = changetype<Term>(recordOf(terms, slot));
  term.until = until;
  term.duration = duration;
  term.cause = cause;
  term.bits = 128;
  term.serial = ++terms.stored;
  terms.latestEnd = max(terms.latestEnd, until);
  return term;
}
