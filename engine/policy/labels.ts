// The strings behind hashed keys, kept for reports in bounded memory.
import { type Key, keyId } from '../kernel/keys.js';

const MAX_LABELS = 1024;
const LONGEST_LABEL = 200;

/** A bounded copy: a slice would keep all of a long string alive. */
export const asLabel = (text: string): string => text.slice(0, LONGEST_LABEL).split('').join('');

/** Stands for a string that was hashed and is no longer known. */
export const fingerprint = (key: Key): string => `#${(key[3] >>> 0).toString(16).padStart(8, '0')}`;

/** The keys of one rule that have lately been heavy. */
export class Labels {
  private readonly labels: Map<string, string> = new Map();

  get(key: Key): string {
    return this.labels.get(keyId(key)) ?? fingerprint(key);
  }

  /** Only when a count passes a power of two, so that a flood of new keys displaces nothing and costs nothing. */
  wants(count: number, cost: number): boolean {
    return Math.clz32(count) !== Math.clz32(count - cost) && (count > cost || this.labels.size < MAX_LABELS);
  }

  set(key: Key, text: string): void {
    const { labels } = this;
    if (!labels.delete(keyId(key)) && labels.size >= MAX_LABELS) labels.delete(labels.keys().next().value as string);
    labels.set(keyId(key), asLabel(text));
  }

  save(): [string, string][] {
    return [...this.labels];
  }

  load(saved: readonly [string, string][]): void {
    this.labels.clear();
    for (const [id, text] of saved) this.labels.set(id, text);
  }
}
