// Makes each call to the store within a deadline, and keeps track of whether the store is there.
import type { Events } from '../reports/events.js';
import { Deadlines } from './deadlines.js';
import type { FleetSettings, FleetStore } from './store.js';

/** A client queues what it cannot send. Beyond this many such calls, one retry a second is made. */
const MANY_UNANSWERED = 64;
const MOST_UNANSWERED = 1000;
const SLOW_RETRY_MS = 1000;

export class Link {
  readonly deadlines: Deadlines;
  failures = 0;
  outages = 0;
  private readonly store: FleetStore;
  private readonly settings: FleetSettings;
  private readonly events: Events;
  /** The senders whose latest call failed. On a cluster, others may be doing well. */
  private readonly failing: Set<object> = new Set();
  /** Calls past their deadline that the client still holds. */
  private unanswered = 0;
  private lastSlowRetry = -Infinity;
  private batches = 0;

  constructor(store: FleetStore, settings: FleetSettings, events: Events) {
    this.store = store;
    this.settings = settings;
    this.events = events;
    this.deadlines = new Deadlines(settings.timeout);
  }

  get isUp(): boolean {
    return this.failing.size === 0;
  }

  get commands(): number {
    return this.store.commands;
  }

  nextBatchNumber(): number {
    return ++this.batches;
  }

  /** Whether `sender` may call now. One that is failing is held back while the client's queue is long. */
  admits(sender: object): boolean {
    if (this.unanswered < MANY_UNANSWERED || !this.failing.has(sender)) return true;
    const now = performance.now();
    if (this.unanswered >= MOST_UNANSWERED || now - this.lastSlowRetry < SLOW_RETRY_MS) return false;
    this.lastSlowRetry = now;
    return true;
  }

  /** Resolves to undefined after a failure. Never rejects. */
  run<T>(sender: object, call: (store: FleetStore) => Promise<T>): Promise<T | undefined> {
    return new Promise((resolve) => {
      let isLate = false;
      const fail = (message: string): void => {
        this.failures++;
        resolve(undefined);
        this.noteFailure(sender, message);
      };
      const expire = (): void => {
        isLate = true;
        this.unanswered++;
        fail(`no answer within ${this.settings.timeout} ms`);
      };
      const endsInTime = (): boolean => {
        this.deadlines.cancel(expire);
        if (isLate) this.unanswered--;
        return !isLate;
      };
      this.deadlines.set(expire);
      call(this.store).then(
        (reply) => {
          if (!endsInTime()) return;
          resolve(reply);
          this.forget(sender);
        },
        (error) => endsInTime() && fail(error?.message || String(error)),
      );
    });
  }

  private noteFailure(sender: object, message: string): void {
    const wasUp = this.isUp;
    this.failing.add(sender);
    if (!wasUp) return;
    this.outages++;
    const consequence = this.settings.whenDown === 'local' ? 'go on with local counts' : 'refuse';
    const sentence = `Redis failed (${message}); shared rules ${consequence}.`;
    // Without a hook nobody would hear of it.
    if (!this.events.hook && this.outages === 1) console.warn(`slotgate: ${sentence}`);
    this.tell('store-down', sentence);
  }

  /** `sender` has succeeded, or will not call again. */
  forget(sender: object): void {
    if (this.failing.delete(sender) && this.isUp) this.tell('store-up', 'Redis answers again.');
  }

  private tell(type: 'store-down' | 'store-up', message: string): void {
    this.events.add({ type, time: Date.now(), message });
    this.events.flush();
  }
}
