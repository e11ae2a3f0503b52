// A few figures per client in bounded memory. Clients are told apart just as a limiter does it.
import { ClientTable, type Row, type Settings } from '../../../../engine/ports.js';
import { ownCopy } from './top-k.js';

export const MAX_TRACKED_CLIENTS = 500_000;

const ID = 0;
const REQUESTS = 1;
const SCORES = 2;

/** Its accessors refer to the client of the latest `count` or `select`. */
export class ClientStats {
  /** A client that was forgotten and came back is in here twice. */
  clients = 0;
  private readonly table: ClientTable;
  private row: Row = 0;
  private client = '';

  /** Each client has `scores` numbers for the caller to use as it likes. They start at 0. */
  constructor(prefixes: Pick<Settings, 'ipv4Prefix' | 'ipv6Prefix'>, scores: number) {
    this.table = new ClientTable(MAX_TRACKED_CLIENTS, SCORES + scores, prefixes);
  }

  count(client: string): void {
    const { table } = this;
    this.client = client;
    this.row = table.visit(client);
    const { requests } = this;
    if (requests === 0) table.set(this.row, ID, ++this.clients);
    table.set(this.row, REQUESTS, requests + 1);
  }

  /** Says whether the client is known. */
  select(client: string): boolean {
    this.client = client;
    this.row = this.table.find(client);
    return this.row !== 0;
  }

  get id(): number {
    return this.table.get(this.row, ID);
  }

  get requests(): number {
    return this.table.get(this.row, REQUESTS);
  }

  score(index: number): number {
    return this.table.get(this.row, SCORES + index);
  }

  setScore(index: number, score: number): void {
    this.table.set(this.row, SCORES + index, score);
  }

  get name(): string {
    return this.table.networkOf(this.client) ?? ownCopy(this.client.trim());
  }

  get complete(): boolean {
    return this.table.evictions === 0;
  }
}
