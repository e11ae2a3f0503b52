// A few figures per client in bounded memory. Clients are told apart just as a limiter does it.
import { ClientTable, type Row, type Settings } from '../../../../engine/ports.js';
import { ownCopy } from './top-k.js';

export const MAX_TRACKED_CLIENTS = 500_000;

const ID = 0;
const REQUESTS = 1;
const SCORE = 2;

/** Its accessors refer to the client of the latest `count`. */
export class ClientStats {
  /** A client that was forgotten and came back is in here twice. */
  clients = 0;
  private readonly table: ClientTable;
  private row: Row = 0;
  private client = '';

  constructor(prefixes: Pick<Settings, 'ipv4Prefix' | 'ipv6Prefix'>) {
    this.table = new ClientTable(MAX_TRACKED_CLIENTS, 3, prefixes);
  }

  count(client: string): void {
    const { table } = this;
    this.client = client;
    this.row = table.visit(client);
    const { requests } = this;
    if (requests === 0) table.set(this.row, ID, ++this.clients);
    table.set(this.row, REQUESTS, requests + 1);
  }

  get id(): number {
    return this.table.get(this.row, ID);
  }

  get requests(): number {
    return this.table.get(this.row, REQUESTS);
  }

  /** For the caller to use as it likes. Starts at 0. */
  get score(): number {
    return this.table.get(this.row, SCORE);
  }

  set score(score: number) {
    this.table.set(this.row, SCORE, score);
  }

  get name(): string {
    return this.table.networkOf(this.client) ?? ownCopy(this.client.trim());
  }

  get complete(): boolean {
    return this.table.evictions === 0;
  }
}
