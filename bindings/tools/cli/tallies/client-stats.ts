// A few figures per client in bounded memory.
import { ClientTable, type Row } from '../../../../engine/ports.js';
import type { LoggedRequest } from '../logs/reorder.js';
import { MAX_TRACKED_CLIENTS, type Prefixes } from './client-numbers.js';
import { ownCopy } from './top-k.js';

const REQUESTS = 0;
const SCORES = 1;

export type LoggedClient = Pick<LoggedRequest, 'client' | 'clientNumber'>;

/** Its accessors refer to the client of the latest `count` or `select`. */
export class ClientStats {
  /** A client that was forgotten and came back is in here twice. */
  clients = 0;
  private readonly prefixes: Prefixes;
  private readonly fields: number;
  /** The figures of the clients that have a number. */
  private readonly figures: Float64Array;
  /** Those of the others, with an id as their last field. It forgets the longest unseen. */
  private others: ClientTable | undefined = undefined;
  private readonly names: ClientTable;
  private client = '';
  private number = 0;
  private row: Row = 0;

  /** Each client has `scores` numbers for the caller to use as it likes. They start at 0. */
  constructor(prefixes: Prefixes, scores: number) {
    this.prefixes = prefixes;
    this.fields = SCORES + scores;
    this.figures = new Float64Array((MAX_TRACKED_CLIENTS + 1) * this.fields);
    this.names = new ClientTable(1, 1, prefixes);
  }

  count({ client, clientNumber = 0 }: LoggedClient): void {
    this.client = client;
    this.number = clientNumber;
    if (clientNumber === 0) {
      this.others ??= new ClientTable(MAX_TRACKED_CLIENTS, this.fields + 1, this.prefixes);
      this.row = this.others.visit(client);
    }
    const { requests } = this;
    if (requests === 0) this.clients++;
    if (requests === 0 && clientNumber === 0) this.set(this.fields, MAX_TRACKED_CLIENTS + this.clients);
    this.set(REQUESTS, requests + 1);
  }

  /** Says whether the client is known. */
  select({ client, clientNumber = 0 }: LoggedClient): boolean {
    this.client = client;
    this.number = clientNumber;
    this.row = clientNumber === 0 ? (this.others?.find(client) ?? 0) : 0;
    return clientNumber > 0 || this.row !== 0;
  }

  private get(field: number): number {
    const { number } = this;
    return (number > 0 ? this.figures[number * this.fields + field] : this.others?.get(this.row, field)) as number;
  }

  private set(field: number, value: number): void {
    if (this.number > 0) this.figures[this.number * this.fields + field] = value;
    else this.others?.set(this.row, field, value);
  }

  get id(): number {
    return this.number || this.get(this.fields);
  }

  get requests(): number {
    return this.get(REQUESTS);
  }

  score(index: number): number {
    return this.get(SCORES + index);
  }

  setScore(index: number, score: number): void {
    this.set(SCORES + index, score);
  }

  get name(): string {
    return this.names.networkOf(this.client) ?? ownCopy(this.client.trim());
  }

  get complete(): boolean {
    return !this.others?.evictions;
  }
}
