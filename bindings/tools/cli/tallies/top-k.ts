import { sentPath } from '../../../../engine/ports.js';

export const MOST_LISTED = 1000;
const LONGEST_TEXT = 200;

/** A slice would keep its whole batch of lines alive. */
export const ownCopy = (text: string): string => ` ${text.slice(0, LONGEST_TEXT)}`.slice(1);

/** Keeps the entries with the highest counts. One that was dropped starts again from nothing. */
export class TopK<Key, Entry extends { count: number }> {
  /** False once an entry has been dropped. */
  complete = true;
  private entries = new Map<Key, Entry>();
  private readonly capacity: number;

  constructor(capacity: number) {
    this.capacity = capacity;
  }

  get(key: Key): Entry | undefined {
    return this.entries.get(key);
  }

  add(key: Key, entry: Entry): Entry {
    if (this.entries.size >= 2 * this.capacity) {
      this.entries = new Map([...this.entries].sort((a, b) => b[1].count - a[1].count).slice(0, this.capacity));
      this.complete = false;
    }
    this.entries.set(key, entry);
    return entry;
  }

  top(count: number): Entry[] {
    return [...this.entries.values()].sort((a, b) => b.count - a.count).slice(0, count);
  }
}

export interface PathCount {
  path: string;
  count: number;
}

export class TopPaths extends TopK<string, PathCount> {
  /** Returns the path's entry. */
  count(target: string): PathCount {
    const path = target && sentPath(target).slice(0, LONGEST_TEXT);
    let entry = this.get(path);
    if (!entry) {
      const copy = ownCopy(path);
      entry = this.add(copy, { path: copy, count: 0 });
    }
    entry.count++;
    return entry;
  }
}

const FEW = 10;

/** One client's most frequent paths. For so few, searching an array costs far less than keeping a map. */
export class FewPaths {
  private readonly entries: PathCount[] = [];

  count(path: string): void {
    const { entries } = this;
    for (const entry of entries) {
      if (entry.path !== path) continue;
      entry.count++;
      return;
    }
    if (entries.length === 2 * FEW) entries.sort((a, b) => b.count - a.count).length = FEW;
    entries.push({ path, count: 1 });
  }

  top(count: number): PathCount[] {
    return this.entries.toSorted((a, b) => b.count - a.count).slice(0, count);
  }
}
