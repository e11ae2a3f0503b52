// Deadlines of one length on one timer. A timer for each call would cost about as much as the rest of the call.
//
// They run on the time in which the process could listen. After a stall, timers fire before waiting replies are read.

/** A stall can use up one such part of a deadline before it is noticed. */
const PARTS = 4;
/** Timers are always a little late. */
const STALL_MS = 5;

export class Deadlines {
  private readonly ms: number;
  /** In the order in which they fall due. */
  private readonly open: Map<() => void, number> = new Map();
  private timer: ReturnType<typeof setTimeout> | undefined = undefined;
  private timerDue: number = Infinity;
  private stalledMs = 0;
  private wasSpared = false;

  constructor(ms: number) {
    this.ms = ms;
  }

  /** Calls `expire` unless `cancel` comes first. */
  set(expire: () => void): void {
    this.open.set(expire, Math.min(performance.now(), this.timerDue) - this.stalledMs + this.ms);
    if (this.timer === undefined) this.sleep(this.ms);
  }

  cancel(expire: () => void): void {
    this.open.delete(expire);
  }

  /** Stops the timer if nothing depends on it, so that it keeps no process alive. */
  rest(): void {
    if (this.open.size > 0) return;
    clearTimeout(this.timer);
    this.timer = undefined;
    this.timerDue = Infinity;
  }

  private sleep(most: number): void {
    const ms = Math.ceil(Math.min(most, this.ms / PARTS));
    this.timerDue = performance.now() + ms;
    this.timer = setTimeout(() => this.wake(), ms);
  }

  private wake(): void {
    const late = performance.now() - this.timerDue;
    if (late > STALL_MS) this.stalledMs += late;
    // Replies get one more turn, but not for ever in a process that is always late.
    const spares = late > STALL_MS && !this.wasSpared;
    this.wasSpared = spares;
    this.timerDue = Infinity;
    const now = performance.now() - this.stalledMs;
    for (const [expire, due] of this.open) {
      if (due > now || spares) {
        this.sleep(Math.max(due - now, 1));
        return;
      }
      this.open.delete(expire);
      expire();
    }
    this.timer = undefined;
  }
}
