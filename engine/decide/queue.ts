// Jetty's treatment of excess: a delay, a few shared places, and a queue by priority with a deadline.

import type { QueueSettings } from '../options/settings.js';
import type { Priority } from './decision.js';

export const PRIORITIES: readonly Priority[] = ['authenticated', 'session', 'address', 'unidentified'];

export type Stage = 'delayed' | 'queued';

/** Called once. An admitted request holds a place until `leave`. */
type Outcome = (admitted: boolean, stages: Stage[]) => void;

export class Queue {
  settings: QueueSettings;
  /** Requests that are delayed or queued. */
  waiting = 0;
  serving = 0;
  /** One line per priority. A Set keeps the order of arrival and lets a waiter leave from the middle. */
  private readonly lines: Set<() => void>[] = PRIORITIES.map(() => new Set());
  private admitting = false;

  constructor(settings: QueueSettings) {
    this.settings = settings;
  }

  get hasRoom(): boolean {
    return this.waiting < this.settings.maxWaiters;
  }

  enter(priority: Priority, signal: AbortSignal | undefined, outcome: Outcome): void {
    const stages: Stage[] = [];
    if (!this.hasRoom || signal?.aborted) {
      outcome(false, stages);
      return;
    }
    const line = this.lines[PRIORITIES.indexOf(priority)] as Set<() => void>;
    let timer: ReturnType<typeof setTimeout> | undefined;
    const finish = (admitted: boolean): void => {
      clearTimeout(timer);
      signal?.removeEventListener('abort', giveUp);
      line.delete(admit);
      this.waiting--;
      if (admitted) this.serving++;
      outcome(admitted, stages);
    };
    const admit = (): void => finish(true);
    const giveUp = (): void => finish(false);
    const seekPlace = (): void => {
      const { places, timeout } = this.settings;
      if (this.serving < places) admit();
      else if (timeout === 0) giveUp();
      else {
        stages.push('queued');
        line.add(admit);
        timer = setTimeout(giveUp, timeout);
      }
    };

    signal?.addEventListener('abort', giveUp);
    this.waiting++;
    if (this.settings.delay === 0) seekPlace();
    else {
      stages.push('delayed');
      timer = setTimeout(seekPlace, this.settings.delay);
    }
  }

  leave(): void {
    this.serving--;
    this.admitWaiters();
  }

  admitWaiters(): void {
    // An admitted request may give its place straight back; the loop below then hands it on, without recursion.
    if (this.admitting) return;
    this.admitting = true;
    for (const line of this.lines) {
      for (const admit of line) {
        if (this.serving >= this.settings.places) break;
        admit();
      }
    }
    this.admitting = false;
  }
}
