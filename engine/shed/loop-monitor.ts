// Tells from the event loop's turns whether requests are waiting for the CPU. Times are monotonic milliseconds.
//
// A queue shows in one of two ways. Requests on open connections make a turn long. New connections wait unseen in the
// listen queue, because Node accepts one in each turn, and then the turns stay short but none is ever empty.

/** A new connection takes one turn to be accepted and another to be read. */
const EMPTY_TURNS = 2;
/** When admitted requests take less of the time than this, refusing more of them would free little. */
const LEAST_ADMITTED_SHARE = 0.35;
const SHARE_HALF_LIFE_MS = 200;
/** Any process is held up this long now and then. */
const JITTER_MS = 10;
const UTILISATION_MS = 10_000;

export class LoopMonitor {
  /** Whether requests have come in every turn since `busySince`. */
  isBusy = false;
  busySince = 0;
  private turnStart = 0;
  private lastSeen = 0;
  private emptyTurns = 0;
  /** The longest stretch without a request or the end of a turn: one slow handler, or a pause. */
  private longestGap = 0;
  private lastWasRefused = false;
  /** The running median of what a refusal takes, which work that happens to follow some refusals does not move. */
  private refusalMs = 0.05;
  private recentMs = 0;
  private recentRefusals = 0;
  /** The share of the time that was busy. It starts high, so that a new process is patient. */
  private busyMs = 350;
  private totalMs = 500;

  request(now: number, isAdmitted: boolean): void {
    if (this.isBusy) this.observe(now);
    else {
      this.addTime(this.lastSeen > 0 ? now - this.lastSeen : 0, 0);
      this.isBusy = true;
      this.busySince = this.turnStart = this.lastSeen = now;
      this.longestGap = this.recentMs = this.recentRefusals = 0;
    }
    this.emptyTurns = -1;
    this.lastWasRefused = !isAdmitted;
  }

  endTurn(now: number): void {
    this.observe(now);
    this.turnStart = now;
    if (++this.emptyTurns < EMPTY_TURNS) return;
    this.isBusy = false;
    this.addTime(now - this.busySince, 1);
  }

  private addTime(ms: number, busyShare: number): void {
    const kept = UTILISATION_MS / (UTILISATION_MS + ms);
    this.busyMs = (this.busyMs + ms * busyShare) * kept;
    this.totalMs = (this.totalMs + ms) * kept;
  }

  private observe(now: number): void {
    const gap = now - this.lastSeen;
    this.lastSeen = now;
    this.longestGap = Math.max(this.longestGap, gap);
    this.recentMs += gap;
    if (this.lastWasRefused) {
      this.refusalMs = Math.max(this.refusalMs * (gap > this.refusalMs ? 1.02 : 0.98), 0.001);
      this.recentRefusals++;
      this.lastWasRefused = false;
    }
    if (this.recentMs < 2 * SHARE_HALF_LIFE_MS) return;
    this.recentMs /= 2;
    this.recentRefusals /= 2;
  }

  private get isWorthShedding(): boolean {
    return this.isBusy && this.recentRefusals * this.refusalMs <= (1 - LEAST_ADMITTED_SHARE) * this.recentMs;
  }

  /** Whether this turn has lasted over `ms`, after allowing for slow handlers and one pause. */
  isTurnOver(ms: number, now: number): boolean {
    const gap = this.longestGap;
    return now - this.turnStart > ms + gap + Math.min(5 * gap, 700) && this.isWorthShedding;
  }

  /** Whether the loop has been busy for over `ms`, with the same allowance. */
  isBusyOver(ms: number, now: number): boolean {
    return now - this.busySince > ms + 4 * this.longestGap && this.isWorthShedding;
  }

  /** Whether the loop has been busy for longer than chance explains. That is longer the fuller the server usually is. */
  isSaturated(now: number): boolean {
    const slack = Math.max(1 - this.busyMs / this.totalMs, 0.25);
    const patience = 200 / slack ** 2 + Math.min((12 * Math.max(this.longestGap - JITTER_MS, 0)) / slack, 4000);
    return now - this.busySince > patience && this.isWorthShedding;
  }
}
