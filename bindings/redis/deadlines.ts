// Deadlines of one length on one timer. A timer for each call would cost about as much as the rest of the call.

export class Deadlines {
  private readonly ms: number;
  /** In the order in which they fall due. */
  private readonly open: Map<() => void, number> = new Map();
  private timer: ReturnType<typeof setTimeout> | undefined = undefined;

  constructor(ms: number) {
    this.ms = ms;
  }

  /** Calls `expire` unless `cancel` comes first. */
  set(expire: () => void): void {
    this.open.set(expire, performance.now() + this.ms);
    this.timer ??= setTimeout(() => this.expireDue(), this.ms);
  }

  cancel(expire: () => void): void {
    this.open.delete(expire);
  }

  /** Stops the timer if nothing depends on it, so that it keeps no process alive. */
  rest(): void {
    if (this.open.size > 0) return;
    clearTimeout(this.timer);
    this.timer = undefined;
  }

  private expireDue(): void {
    const now = performance.now();
    for (const [expire, due] of this.open) {
      if (due > now) {
        this.timer = setTimeout(() => this.expireDue(), Math.ceil(due - now));
        return;
      }
      this.open.delete(expire);
      expire();
    }
    this.timer = undefined;
  }
}
