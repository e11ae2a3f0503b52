// A few numbers per client in fixed memory, for the guard and the tools. It has a kernel of its own.
import { formatNetwork } from './addresses.js';
import { Counter, clientTable, counterBytes } from './counter.js';
import { Kernel } from './kernel.js';
import { type Key, networkKey, type Prefixes } from './keys.js';

/** A client's row, or 0 for none. It is valid until the next `visit` or `remove`. */
export type Row = number;

/** Clients are told apart as a limiter does it: by their network, or by their string if it is no address. */
export class ClientTable {
  readonly capacity: number;
  private readonly table: Counter;

  /** Each row has `fields` numbers. */
  constructor(capacity: number, fields: number, prefixes: Prefixes) {
    const shape = clientTable('storage', capacity, prefixes, { parameter: fields * 8 });
    this.capacity = capacity;
    this.table = new Counter(new Kernel(counterBytes(shape)), shape);
    this.table.kernel.seed();
  }

  /** A full table also keeps a few clients beyond its capacity, which this leaves out. */
  get size(): number {
    return Math.min(this.table.size, this.capacity);
  }

  get evictions(): number {
    return this.table.evictions;
  }

  private keyOf(client: string): Key {
    return networkKey(this.table.kernel.identify(client).key, this.table.shape);
  }

  find(client: string): Row {
    return this.table.find(this.keyOf(client));
  }

  /** Finds the client's row, or adds one of zeros. Only a table that holds `capacity` clients forgets old ones. */
  visit(client: string): Row {
    return this.table.open(this.keyOf(client), 0, true);
  }

  remove(client: string): boolean {
    return this.table.remove(this.keyOf(client));
  }

  get(row: Row, field: number): number {
    return this.table.kernel.floats[(row >> 3) + field] as number;
  }

  set(row: Row, field: number, value: number): void {
    this.table.kernel.floats[(row >> 3) + field] = value;
  }

  /** The address or CIDR block that the client counts under. Undefined for a string that is no address. */
  networkOf(client: string): string | undefined {
    const { key, family } = this.table.kernel.identify(client);
    return family ? formatNetwork(key, this.table.shape) : undefined;
  }
}
