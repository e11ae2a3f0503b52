// Finds the capacity for `shed: true`. It reads no clock: every `now` is in monotonic milliseconds.
//
// Until a queue builds up, the capacity is unlimited. From then on it follows what the server gets done, and whenever
// the queue grows again all but the best ranks are held back until it has drained.
import { LatencyMonitor, type Pending } from './latency-monitor.js';
import { LoopMonitor } from './loop-monitor.js';

/** 0 admits up to the capacity, 1 only the best ranks, and 2 only regulars. */
export type Congestion = 0 | 1 | 2;

export interface Steerable {
  /** Congestion starts an overload, which began `sinceMs` ago. Returns whether the shedder is in overload. */
  steer(capacity: number, congestion: Congestion, sinceMs: number): boolean;
}

const CHECK_MS = 4;
export const CONTROL_PERIOD_MS = 250;

// The delays at which overload starts. One client's burst, such as a page with all its assets, is given longer.
const CROWD_TURN_MS = 250;
const SURGE_DELAY_MS = 350;
const CROWD_DELAY_MS = 600;
const LONGEST_DELAY_MS = 1000;
const LEAST_QUEUE = 24;
const REMEMBERED_CLIENTS = 64;

// The delays that are tolerated in overload.
const TARGET_DELAY_MS = 120;
const TARGET_BUSY_MS = 200;
const JAMMED_DELAY_MS = 400;

export class CapacityController {
  capacity = Infinity;
  isOverloaded = false;
  private readonly shedder: Steerable;
  private readonly loop: LoopMonitor = new LoopMonitor();
  private readonly latency: LatencyMonitor = new LatencyMonitor();
  private readonly clients: { client: string; time: number }[] = [];
  private nextClient = 0;
  private congestion: Congestion = 0;
  private nextCheck = 0;
  private leastCapacity = 1;
  private periodStart = 0;
  private wasCongested = false;
  private clearPeriods = 0;
  /** The cost of the responses in this period, and their rate in the one before. */
  private answered = 0;
  private lastThroughput = 0;

  constructor(shedder: Steerable) {
    this.shedder = shedder;
  }

  /** Whether the host should call `endTurn` at the end of this turn of the event loop. */
  get watchesTurns(): boolean {
    return this.loop.isBusy;
  }

  /** Call it after every decision. */
  request(client: string, isAdmitted: boolean, now: number): void {
    this.loop.request(now, isAdmitted);
    if (isAdmitted) this.clients[this.nextClient++ % REMEMBERED_CLIENTS] = { client, time: now };
    if (now >= this.nextCheck) this.check(now);
  }

  endTurn(now: number): void {
    this.loop.endTurn(now);
    if (this.congestion > 0 && !this.loop.isBusy) this.check(now);
  }

  /** For an admitted request that expects a response. */
  begin(target: string, cost: number, now: number): Pending {
    return this.latency.begin(target, cost, now);
  }

  /** Call it when the response's headers are ready. */
  answer(pending: Pending, now: number): void {
    this.latency.answer(pending, now, this.isOverloaded);
    this.answered += pending.cost;
  }

  /** In overload, call it once a period even if no request comes. */
  check(now: number): void {
    this.nextCheck = now + CHECK_MS;
    if (this.isOverloaded) this.follow(now);
    else {
      const onset = this.findOnset(now);
      if (onset !== undefined) this.start(now - onset, now);
      else if (now - this.periodStart >= CONTROL_PERIOD_MS) this.endPeriod(now);
    }
  }

  /** Whether the requests admitted since then came from many clients. */
  private isCrowd(since: number): boolean {
    const recent = this.clients.filter(({ time }) => time >= since);
    return recent.length >= 8 && new Set(recent.map(({ client }) => client)).size >= 0.7 * recent.length;
  }

  private findOnset(now: number): number | undefined {
    const { loop, latency } = this;
    if (loop.isTurnOver(LONGEST_DELAY_MS, now)) return loop.busySince;
    if ((loop.isTurnOver(CROWD_TURN_MS, now) || loop.isSaturated(now)) && this.isCrowd(loop.busySince))
      return loop.busySince;
    if (latency.queueLength(now) < LEAST_QUEUE) return undefined;
    const delay = latency.expectedDelay(now);
    const usual = latency.latency - latency.lateness;
    const isSurge = delay > 1.5 * latency.latency;
    const crowdLimit = isSurge ? SURGE_DELAY_MS : CROWD_DELAY_MS;
    const limit = usual + (this.isCrowd(latency.queueSince) ? crowdLimit : LONGEST_DELAY_MS);
    // One very late response says little, unless many are waiting behind it.
    const lateness = latency.queueLength(now) >= 4 * LEAST_QUEUE ? latency.lateness : 0;
    return (isSurge || latency.isGrowing) && Math.max(delay, lateness) > limit ? latency.queueSince : undefined;
  }

  private endPeriod(now: number): void {
    this.lastThroughput = (1000 * this.answered) / (now - this.periodStart);
    this.periodStart = now;
    this.answered = 0;
  }

  private start(sinceMs: number, now: number): void {
    const throughput = (1000 * this.answered) / Math.max(now - this.periodStart, 50);
    this.capacity = Math.max(0.9 * Math.max(throughput, this.lastThroughput), 1);
    this.leastCapacity = Math.max(this.capacity / 10, 1);
    this.congestion = 1;
    this.wasCongested = true;
    this.isOverloaded = this.shedder.steer(this.capacity, this.congestion, sinceMs);
  }

  private measureCongestion(now: number): Congestion {
    const { loop, latency } = this;
    const delay = latency.expectedDelay(now);
    if (delay > JAMMED_DELAY_MS || loop.isTurnOver(JAMMED_DELAY_MS, now)) return 2;
    return delay > TARGET_DELAY_MS || loop.isTurnOver(TARGET_DELAY_MS, now) || loop.isBusyOver(TARGET_BUSY_MS, now)
      ? 1
      : 0;
  }

  private follow(now: number): void {
    const congestion = this.measureCongestion(now);
    const isPeriodOver = now - this.periodStart >= CONTROL_PERIOD_MS;
    this.wasCongested ||= congestion > 0;
    if (isPeriodOver) {
      this.endPeriod(now);
      this.adjustCapacity();
      this.wasCongested = congestion > 0;
    } else if (congestion === this.congestion) return;
    this.congestion = congestion;
    this.isOverloaded = this.shedder.steer(this.capacity, congestion, 0);
    if (!this.isOverloaded) this.capacity = Infinity;
  }

  private adjustCapacity(): void {
    const { capacity, lastThroughput } = this;
    if (this.wasCongested) {
      // A congested server does all that it can. A little more keeps it from idling, and congestion trims the excess.
      this.clearPeriods = 0;
      const measured = Math.max(1.25 * lastThroughput, this.leastCapacity);
      this.capacity = Math.max(measured, capacity + (measured - capacity) / 4);
    } else if (lastThroughput > capacity / 2 || capacity < 1000 / CONTROL_PERIOD_MS) {
      this.capacity *= 1 + Math.min(0.02 * 1.5 ** this.clearPeriods++, 0.25);
    }
  }
}
