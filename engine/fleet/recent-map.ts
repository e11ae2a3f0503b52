/** Remembers at least the `capacity` entries that were used last, and at most twice as many. */
export class RecentMap<T> {
  private readonly capacity: number;
  private young: Map<string, T> = new Map();
  private old: Map<string, T> = new Map();

  constructor(capacity: number) {
    this.capacity = capacity;
  }

  get(id: string): T | undefined {
    return this.young.get(id) ?? this.old.get(id);
  }

  set(id: string, value: T): void {
    this.old.delete(id);
    if (this.young.size >= this.capacity && !this.young.has(id)) [this.old, this.young] = [this.young, new Map()];
    this.young.set(id, value);
  }

  delete(id: string): void {
    this.young.delete(id);
    this.old.delete(id);
  }

  entries(): [string, T][] {
    return [...this.old, ...this.young];
  }
}
