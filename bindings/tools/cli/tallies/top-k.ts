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
  /** Returns the target's path, as a string that is safe to keep. */
  count(target: string): string {
    const sent = target && sentPath(target).slice(0, LONGEST_TEXT);
    const known = this.get(sent);
    if (known) known.count++;
    return known?.path ?? this.countPath(ownCopy(sent));
  }

  countPath(path: string): string {
    (this.get(path) ?? this.add(path, { path, count: 0 })).count++;
    return path;
  }
}
