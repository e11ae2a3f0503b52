// A few numbers per client in fixed memory, for the guard and the tools. It has a kernel of its own.
import { formatNetwork } from './addresses.js';
import { Counter, clientTable, counterBytes, type Prefixes } from './counter.js';
import { Kernel } from './kernel.js';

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

  get size(): number {
    return this.table.size;
  }

  get evictions(): number {
    return this.table.evictions;
  }

  private select(client: string): Counter {
    this.table.kernel.identify(client);
    this.table.selectClient();
    return this.table;
  }

  find(client: string): Row {
    return this.select(client).find();
  }

  /** Finds the client's row, or adds one of zeros. Only a table that holds `capacity` clients forgets old ones. */
  visit(client: string): Row {
    return this.select(client).visit();
  }

  remove(client: string): boolean {
    return this.select(client).remove();
  }

  get(row: Row, field: number): number {
    return this.table.load(row, field);
  }

  set(row: Row, field: number, value: number): void {
    this.table.store(row, field, value);
  }

  /** The address or CIDR block that the client counts under. Undefined for a string that is no address. */
  networkOf(client: string): string | undefined {
    const { key, shape, kernel } = this.select(client);
    return kernel.family ? formatNetwork(key, shape) : undefined;
  }
}
