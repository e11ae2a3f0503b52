// A few figures per client in bounded memory. Clients are told apart just as a limiter does it.
import { formatNetwork } from '../../../../engine/kernel/addresses.js';
import { Counter, clientTable, counterBytes, type Prefixes } from '../../../../engine/kernel/counter.js';
import { Kernel } from '../../../../engine/kernel/kernel.js';
import { ownCopy } from './leaders.js';

export const LEDGER_CLIENTS = 500_000;
const FIRST_CAPACITY = LEDGER_CLIENTS / 32;

const ID = 0;
const REQUESTS = 1;
const SCORE = 2;

function newTable(capacity: number, prefixes: Prefixes): Counter {
  const shape = clientTable('storage', capacity, prefixes, { parameter: 24 });
  return new Counter(new Kernel(counterBytes(shape)), shape);
}

/** Its accessors refer to the client of the latest `count`. */
export class Ledger {
  /** A client that was forgotten and came back is in here twice. */
  clients = 0;
  private table: Counter;
  private entry = 0;
  private text = '';

  constructor(prefixes: Prefixes) {
    this.table = newTable(FIRST_CAPACITY, prefixes);
    this.table.kernel.seed();
  }

  /** A table no larger than need be stays in the processor's cache. */
  private grow(): void {
    const { table: old } = this;
    this.table = newTable(2 * old.shape.capacity, old.shape);
    this.table.kernel.seed(old.kernel);
    this.table.adopt(old, 0);
  }

  /** Counts the client that `source` has just judged, which spares parsing it again. */
  count(client: string, source: Kernel): void {
    if (this.clients === this.table.shape.capacity && this.clients < LEDGER_CLIENTS) this.grow();
    const { table } = this;
    table.kernel.identifyKey(source.keyAt(source.client));
    table.selectClient();
    this.text = client;
    this.entry = table.visit();
    const { requests } = this;
    if (requests === 0) table.store(this.entry, ID, ++this.clients);
    table.store(this.entry, REQUESTS, requests + 1);
  }

  get id(): number {
    return this.table.load(this.entry, ID);
  }

  get requests(): number {
    return this.table.load(this.entry, REQUESTS);
  }

  /** For the caller to use as it likes. Starts at 0. */
  get score(): number {
    return this.table.load(this.entry, SCORE);
  }

  set score(score: number) {
    this.table.store(this.entry, SCORE, score);
  }

  get name(): string {
    const { table } = this;
    return table.kernel.family ? formatNetwork(table.key, table.shape) : ownCopy(this.text.trim());
  }

  get complete(): boolean {
    return this.table.evictions === 0;
  }
}
