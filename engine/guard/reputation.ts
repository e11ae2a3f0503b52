// How each client has behaved, as mod_qos's penalty from 2 to 12.
import { ClientTable, type Row } from '../kernel/client-table.js';
import { CONTENT_KINDS, type PreferSettings, type Prefixes } from './settings.js';

export const WORST_PENALTY = 12;
const STRANGER_PENALTY = 4;
const CONTENT_PENALTY = 2;
const MARK_PENALTIES = { slow: 1, timedOut: 1, banned: 2, overLimit: 2 };
export type Mark = keyof typeof MARK_PENALTIES;
const MARKS = Object.keys(MARK_PENALTIES) as Mark[];

const MARKS_LAST_MS = 86_400_000;
/** A client's mix is judged above this many points: 1 per request or connection, and 2 more per page. */
const ENOUGH_ACTIVITY = 50;
/** The server's own mix is taken for normal above this many pages. */
const ENOUGH_PAGES = 50_000;

// A row's fields. The tallies follow the order of CONTENT_KINDS.
const MARK_BITS = 0;
const MARKED_AT = 1;
const ACTIVITY = 2;
const TALLIES = 3;
const [HTML, CSS_AND_JS, IMAGES, OTHER, NOT_MODIFIED] = [0, 1, 2, 3, 4];

function kindOf(contentType: string): number {
  const type = contentType.toLowerCase();
  if (type.includes('html')) return HTML;
  if (type.includes('image')) return IMAGES;
  return type.includes('css') || type.includes('javascript') ? CSS_AND_JS : OTHER;
}

function percentages(tallies: readonly number[]): number[] {
  const sum = tallies.reduce((total, tally) => total + tally);
  return tallies.map((tally) => Math.floor((100 * tally) / sum));
}

export class Reputation {
  private readonly table: ClientTable;
  private readonly settings: PreferSettings;
  private readonly everyone: number[] = CONTENT_KINDS.map(() => 1);

  constructor(capacity: number, prefixes: Prefixes, settings: PreferSettings) {
    this.table = new ClientTable(capacity, TALLIES + CONTENT_KINDS.length, prefixes);
    this.settings = settings;
  }

  private add(row: Row, field: number, amount: number): void {
    this.table.set(row, field, this.table.get(row, field) + amount);
  }

  private marksOf(row: Row, now: number): number {
    return Math.abs(now - this.table.get(row, MARKED_AT)) < MARKS_LAST_MS ? this.table.get(row, MARK_BITS) : 0;
  }

  mark(address: string, mark: Mark, now: number): void {
    const { table } = this;
    const row = table.visit(address);
    table.set(row, MARK_BITS, this.marksOf(row, now) | (1 << MARKS.indexOf(mark)));
    table.set(row, MARKED_AT, now);
  }

  closedConnection(address: string): void {
    this.add(this.table.visit(address), ACTIVITY, 1);
  }

  responded(address: string, status: number, contentType: string): void {
    const row = this.table.visit(address);
    const kind = kindOf(contentType);
    this.add(row, ACTIVITY, kind === HTML ? 3 : 1);
    for (const tally of status === 304 ? [kind, NOT_MODIFIED] : [kind]) {
      this.add(row, TALLIES + tally, 1);
      this.everyone[tally] = (this.everyone[tally] as number) + 1;
    }
  }

  penalty(address: string, now: number): number {
    const row = this.table.find(address);
    if (!row) return STRANGER_PENALTY;
    const bits = this.marksOf(row, now);
    const marks = MARKS.reduce((sum, mark, bit) => sum + ((bits >> bit) & 1) * MARK_PENALTIES[mark], 0);
    return STRANGER_PENALTY + marks + this.contentPenalty(row);
  }

  /** A normal mix earns a discount, one odd share forfeits it, and two or more cost extra. */
  private contentPenalty(row: Row): number {
    const { table, settings, everyone } = this;
    if (table.get(row, ACTIVITY) <= ENOUGH_ACTIVITY) return 0;
    if (!settings.contentTypes && (everyone[HTML] as number) <= ENOUGH_PAGES) return -CONTENT_PENALTY;
    const normal = percentages(settings.contentTypes ?? everyone);
    const own = percentages(CONTENT_KINDS.map((_, kind) => table.get(row, TALLIES + kind) + 1));
    const odd = own.filter((share, kind) => Math.abs(share - (normal[kind] as number)) > settings.tolerance).length;
    return (Math.min(odd, 2) - 1) * CONTENT_PENALTY;
  }
}
