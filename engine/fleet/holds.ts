// What requests that are waiting for the store will spend of their narrower rules.
//
// A rule counts a request only when it is decided. Without holds, a whole burst would pass a client's own limit
// together, and spend a shared one.

interface Hold {
  requests: number;
  cost: number;
  readonly waiting: (() => void)[];
}

export class Holds {
  private readonly holds: Map<string, Hold> = new Map();

  get isEmpty(): boolean {
    return this.holds.size === 0;
  }

  /** Undefined if no request holds the key. */
  costOn(id: string): number | undefined {
    return this.holds.get(id)?.cost;
  }

  take(id: string, cost: number): void {
    const hold = this.holds.get(id) ?? { requests: 0, cost: 0, waiting: [] };
    hold.requests++;
    hold.cost += cost;
    this.holds.set(id, hold);
  }

  /** Calls `resume` once no request holds the key. */
  wait(id: string, resume: () => void): void {
    this.holds.get(id)?.waiting.push(resume);
  }

  release(id: string, cost: number): void {
    const hold = this.holds.get(id) as Hold;
    hold.cost -= cost;
    if (--hold.requests > 0) return;
    this.holds.delete(id);
    for (const resume of hold.waiting) resume();
  }
}
