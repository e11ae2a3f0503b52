// Clients that the application vouches for. They have a table of their own, so no flood of strangers displaces them.
import { ClientTable } from '../kernel/client-table.js';
import type { Prefixes } from './settings.js';

const UNTIL = 0;

export class KnownClients {
  private readonly table: ClientTable;

  constructor(capacity: number, prefixes: Prefixes) {
    this.table = new ClientTable(capacity, 1, prefixes);
  }

  /** False for a string that is no address. */
  add(address: string, until: number): boolean {
    if (this.table.networkOf(address) === undefined) return false;
    this.table.set(this.table.visit(address), UNTIL, until);
    return true;
  }

  has(address: string, now: number): boolean {
    const row = this.table.find(address);
    return row !== 0 && this.table.get(row, UNTIL) > now;
  }
}
