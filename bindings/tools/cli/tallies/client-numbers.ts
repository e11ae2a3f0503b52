// Numbers clients in the order in which they come, and tells them apart just as a limiter does.
import { ClientTable, type Settings } from '../../../../engine/ports.js';
import { ownCopy } from './top-k.js';

export const MAX_TRACKED_CLIENTS = 500_000;
/** A table no larger than need be stays in the processor's cache, so it grows in steps. */
const GROWTH = 4;
const FIRST_CAPACITY = MAX_TRACKED_CLIENTS / 32;

export type Prefixes = Pick<Settings, 'ipv4Prefix' | 'ipv6Prefix'>;

const CACHE_BITS = 16;
/** Each set of the cache has two addresses, each followed by its number. */
const SET_WORDS = 4;

/** A dotted quad in its plainest spelling as a number, and -1 for any other string. */
function plainIpv4(client: string): number {
  let address = 0;
  let part = -1;
  let dots = 0;
  for (let at = 0; at < client.length; at++) {
    const digit = client.charCodeAt(at) - 48;
    if (digit >= 0 && digit <= 9 && part !== 0) part = part < 0 ? digit : part * 10 + digit;
    else if (client[at] === '.' && part >= 0 && ++dots <= 3) {
      address = address * 256 + part;
      part = -1;
    } else return -1;
    if (part > 255) return -1;
  }
  return dots === 3 && part >= 0 ? address * 256 + part : -1;
}

/** It runs on the reading thread, which has time to spare for the lookups. */
export class ClientNumbers {
  private readonly prefixes: Prefixes;
  private table: ClientTable;
  /** Every client in order, for as long as the table may have to grow. */
  private known: string[] = [];
  private count = 0;
  /** A number never changes, so most lookups can end here, with one read of memory and no call of the kernel. */
  private readonly cache = new Int32Array(SET_WORDS << CACHE_BITS);

  constructor(prefixes: Prefixes) {
    this.prefixes = prefixes;
    this.table = new ClientTable(FIRST_CAPACITY, 1, prefixes);
  }

  /** From 1 to `MAX_TRACKED_CLIENTS`, and 0 for the clients that come after those. */
  numberOf(client: string): number {
    const address = plainIpv4(client);
    if (address <= 0) return this.lookUp(client);
    const { cache } = this;
    const key = address | 0;
    const set = (Math.imul(key, 0x9e3779b1) >>> (32 - CACHE_BITS)) * SET_WORDS;
    if (cache[set] === key) return cache[set + 1] as number;
    if (cache[set + 2] === key) return cache[set + 3] as number;
    const number = this.lookUp(client);
    cache.copyWithin(set + 2, set, set + 2);
    cache[set] = key;
    cache[set + 1] = number;
    return number;
  }

  private lookUp(client: string): number {
    if (this.count === MAX_TRACKED_CLIENTS) {
      const row = this.table.find(client);
      return row && this.table.get(row, 0);
    }
    if (this.count === this.table.capacity) this.grow();
    const { table } = this;
    const row = table.visit(client);
    const number = table.get(row, 0);
    if (number > 0) return number;
    table.set(row, 0, ++this.count);
    if (table.capacity < MAX_TRACKED_CLIENTS) this.known.push(ownCopy(client));
    return this.count;
  }

  private grow(): void {
    const table = new ClientTable(Math.min(GROWTH * this.table.capacity, MAX_TRACKED_CLIENTS), 1, this.prefixes);
    for (const [at, client] of this.known.entries()) table.set(table.visit(client), 0, at + 1);
    this.table = table;
    if (table.capacity === MAX_TRACKED_CLIENTS) this.known = [];
  }
}
