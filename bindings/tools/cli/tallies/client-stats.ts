// A few figures per client in bounded memory. Clients are told apart just as a limiter does it.
import { ClientTable, type Row, type Settings } from '../../../../engine/ports.js';
import { ownCopy } from './top-k.js';

export const MAX_TRACKED_CLIENTS = 500_000;

/** A table no larger than need be stays in the processor's cache, so it grows in steps. */
const GROWTH = 4;
const FIRST_CAPACITY = MAX_TRACKED_CLIENTS / GROWTH ** 2 / 2;

type Prefixes = Pick<Settings, 'ipv4Prefix' | 'ipv6Prefix'>;

const ID = 0;
const REQUESTS = 1;
const SCORES = 2;

/** Its accessors refer to the client of the latest `count` or `select`. */
export class ClientStats {
  /** A client that was forgotten and came back is in here twice. */
  clients = 0;
  private readonly prefixes: Prefixes;
  private readonly fields: number;
  private table: ClientTable;
  /** Every client, for as long as the table may have to grow. */
  private known: string[] = [];
  private row: Row = 0;
  private client = '';

  /** Each client has `scores` numbers for the caller to use as it likes. They start at 0. */
  constructor(prefixes: Prefixes, scores: number) {
    this.prefixes = prefixes;
    this.fields = SCORES + scores;
    this.table = new ClientTable(FIRST_CAPACITY, this.fields, prefixes);
  }

  private grow(): void {
    const { table: old, fields } = this;
    const table = new ClientTable(Math.min(GROWTH * old.capacity, MAX_TRACKED_CLIENTS), fields, this.prefixes);
    for (const client of this.known) {
      const from = old.find(client);
      const to = from && table.visit(client);
      for (let field = 0; to && field < fields; field++) table.set(to, field, old.get(from, field));
    }
    this.table = table;
    if (table.capacity === MAX_TRACKED_CLIENTS) this.known = [];
  }

  count(client: string): void {
    if (this.known.length === this.table.capacity) this.grow();
    const { table } = this;
    this.client = client;
    this.row = table.visit(client);
    const { requests } = this;
    if (requests === 0) {
      table.set(this.row, ID, ++this.clients);
      if (table.capacity < MAX_TRACKED_CLIENTS) this.known.push(ownCopy(client));
    }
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
