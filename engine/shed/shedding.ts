// A limiter's load shedding, as far as it lies outside the kernel: its tallies, its events and its controller.
import type { Mode } from '../decide/call.js';
import type { Clock } from '../decide/clock.js';
import { ADMITTED, OVERLOADED } from '../kernel/layout.generated.js';
import type { Shedder } from '../kernel/shedder.js';
import type { Settings } from '../options/settings.js';
import type { Events, OverloadStartEvent } from '../reports/events.js';
import type { ShedStats } from '../reports/stats.js';
import { LatestRequests, type RequestSample, SpreadRequests } from './sample.js';

/** What shedding needs of the limiter. */
interface Context {
  readonly clock: Clock;
  readonly events: Events;
  readonly policy: { readonly settings: Settings; readonly shedder: Shedder | undefined };
  advance(now: unknown): Clock;
}

/** An overload, from the first request that was shed. */
interface Overload {
  readonly start: number;
  readonly sample: SpreadRequests;
  lastShed: number;
}

export class Shedding {
  /** What a binding has attached to find the capacity under `shed: true`. */
  signals: object | undefined = undefined;
  private readonly context: Context;
  private readonly latest: LatestRequests = new LatestRequests();
  private overload: Overload | undefined = undefined;
  private foundCapacity = 0;
  private refused = 0;
  private wouldRefuse = 0;
  private overloads = 0;

  constructor(context: Context) {
    this.context = context;
  }

  /** Call it after each evaluation under a policy that sheds. */
  record(client: string, path: string, { clock, peeking }: Mode, outcome: number): void {
    if (peeking) return;
    if (this.overload === undefined && outcome & ADMITTED) this.latest.add(client, path, clock.time);
    if (outcome & OVERLOADED) this.recordShed(client, path, clock);
    else if (this.overload !== undefined && !this.context.policy.shedder?.wasOverloaded) this.endOverload();
    else if (this.signals === undefined && this.context.policy.settings.shedCapacity === Infinity)
      this.warnOfNoSignals();
  }

  private warnOfNoSignals(): void {
    this.context.events.warnOnce(
      'shed-needs-capacity',
      'shed: true sheds nothing here, because only the HTTP bindings on Node, Deno and Bun can find the capacity. ' +
        'Use shed: { capacity } with the number of requests per second that the server can handle.',
    );
  }

  private recordShed(client: string, path: string, clock: Clock): void {
    if (this.context.policy.settings.enforce) this.refused++;
    else this.wouldRefuse++;
    if (!this.overload) {
      this.overload = { start: clock.time, lastShed: clock.time, sample: new SpreadRequests() };
      this.overloads++;
      if (this.context.events.wanted)
        this.context.events.add({
          type: 'overload-start',
          ...this.describe(this.latest.endingWith(client, path, clock.time)),
        });
    }
    this.overload.lastShed = clock.time;
    this.overload.sample.add(client, path);
  }

  /** Reports the end of an overload, if one is under way. */
  endOverload(): void {
    const { overload } = this;
    this.overload = undefined;
    if (!overload || !this.context.events.wanted) return;
    const { sample, start, lastShed } = overload;
    this.context.events.add({
      type: 'overload-end',
      ...this.describe(sample),
      shed: sample.count,
      durationMs: lastShed - start,
    });
  }

  private describe({ networks, paths }: RequestSample): Omit<OverloadStartEvent, 'type'> {
    const { clock, policy } = this.context;
    return {
      time: clock.time - clock.offset,
      enforced: policy.settings.enforce,
      capacity: this.capacity,
      networks,
      paths,
    };
  }

  private get capacity(): number {
    const stated = this.context.policy.settings.shedCapacity ?? Infinity;
    return stated < Infinity ? stated : Math.round(this.foundCapacity);
  }

  /** For a controller. Returns whether the shedder is in overload. */
  steer(capacity: number, congestion: number, sinceMs: number): boolean {
    const { policy, events } = this.context;
    const { shedder, settings } = policy;
    if (!shedder || settings.shedCapacity !== Infinity) return false;
    this.foundCapacity = capacity;
    shedder.steer(capacity, congestion, sinceMs, this.context.advance(undefined).time);
    if (shedder.wasOverloaded) return true;
    this.endOverload();
    events.flush();
    return false;
  }

  stats(shedder: Shedder, time: number): ShedStats {
    const { refused, wouldRefuse, overloads } = this;
    const overloaded = this.overload !== undefined && shedder.isOverloaded(time);
    const capacity = overloaded || this.context.policy.settings.shedCapacity !== Infinity ? this.capacity : null;
    return { overloaded, capacity, demand: shedder.demandAt(time), refused, wouldRefuse, overloads };
  }
}
