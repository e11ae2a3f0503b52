// The idle time-out. Like the data rate, it counts ticks, so a stalled event loop makes nobody look idle.

/** One direction of one connection. */
export class IdleMeter {
  /** -1 while the server is not waiting for the client. */
  private bytes = -1;
  private idleMs = 0;

  /** Call on every tick, with all bytes so far if the server is waiting for the client. Returns how long none came. */
  advance(bytes: number | undefined, tickMs: number): number {
    this.idleMs = bytes === this.bytes ? this.idleMs + tickMs : 0;
    this.bytes = bytes ?? -1;
    return this.idleMs;
  }
}
