// Totals that members pass on to each other, so that one learns of a client before it has seen it.
// Losing them is harmless: a member also gets the total whenever it sends a change of its own.
import type { Total } from '../../engine/fleet/counts.js';
import { keyGroup } from './layout.js';
import { NEWS_SCRIPT } from './scripts.js';
import type { Store } from './store.js';

const TTL_MS = 60_000;
/** A total with carry-over takes more of this room. */
const RECORD_ROOM = 50;

type Item = [ruleId: string, name: string, total: Total];

class Feed {
  readonly key: string;
  cursor = '0-0';
  /** How many records a member reads at a time; the stream keeps no more. */
  private readonly length: number;
  private readonly mostAdded: number;
  private records: Item[][] = [];
  private room = 0;

  constructor(key: string, length: number, mostAdded: number) {
    this.key = key;
    this.length = length;
    this.mostAdded = mostAdded;
  }

  add(item: Item): void {
    if (this.room <= 0) {
      if (this.records.length === this.mostAdded) return;
      this.records.push([]);
      this.room = RECORD_ROOM;
    }
    this.room -= 1 + (item[2].earlier.length >> 4);
    this.records.at(-1)?.push(item);
  }

  takeArgs(member: string): string[] {
    const records = this.records.splice(0).map((items) => `${member} ${JSON.stringify(items)}`);
    this.room = 0;
    return [this.cursor, String(this.length), String(records.length), ...records];
  }
}

export class News {
  private readonly store: Store;
  /** Keys that have reached a limit or left it. */
  private readonly urgent: Feed;
  /** A sample of the rest. In a small or quiet fleet it is all of it. */
  private readonly recent: Feed;

  constructor(prefix: string, store: Store) {
    this.store = store;
    this.urgent = new Feed(`${keyGroup(prefix, 'news')}:urgent`, 200, 40);
    this.recent = new Feed(`${keyGroup(prefix, 'news')}:recent`, 16, 1);
  }

  add(ruleId: string, name: string, total: Total, isUrgent: boolean): void {
    (isUrgent ? this.urgent : this.recent).add([ruleId, name, total]);
  }

  /** Resolves to whether Redis answered. */
  async exchange(learn: (...item: Item) => void): Promise<boolean> {
    const { store } = this;
    const feeds = [this.recent, this.urgent];
    const args = [String(TTL_MS), ...feeds.flatMap((feed) => feed.takeArgs(store.member))];
    const read = (reply: unknown[]): true => {
      const records = feeds.flatMap((feed, index) => {
        const texts = (reply[index] as unknown[]).map(String);
        feed.cursor = texts[0] ?? feed.cursor;
        return texts.flatMap((id, at) => (at % 2 ? [] : { id, text: texts[at + 1] as string })).reverse();
      });
      // In the order of their making, so that a reset follows the count that it cleared.
      for (const { text } of records.sort((a, b) => Number.parseInt(a.id, 10) - Number.parseInt(b.id, 10))) {
        if (text.startsWith(store.member)) continue;
        for (const item of JSON.parse(text.slice(text.indexOf(' '))) as Item[]) learn(...item);
      }
      return true;
    };
    const keys = feeds.map(({ key }) => key);
    return (await store.run(this, NEWS_SCRIPT, keys, args, read)) ?? false;
  }
}
