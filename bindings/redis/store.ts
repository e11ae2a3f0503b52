// Runs scripts through the user's client, each within a deadline, and keeps track of whether Redis is there.
import type { Events } from '../../engine/events.js';
import type { FleetSettings } from './options.js';

/** A client queues what it cannot send. Beyond this many such commands, one retry a second is made. */
const MANY_UNANSWERED = 64;
const MOST_UNANSWERED = 1000;
const SLOW_RETRY_MS = 1000;

async function sha1(text: string): Promise<string> {
  const digest = await crypto.subtle.digest('SHA-1', new TextEncoder().encode(text));
  return Array.from(new Uint8Array(digest), (byte) => byte.toString(16).padStart(2, '0')).join('');
}

const messageOf = (error: unknown): string => (error as Error | undefined)?.message || String(error);

export class Store {
  /** Tells this member's lanes and news from the others'. */
  readonly member: string = crypto.randomUUID().replaceAll('-', '').slice(-12);
  commands = 0;
  failures = 0;
  outages = 0;
  private readonly settings: FleetSettings;
  private readonly events: Events;
  /** The senders whose latest call failed. On a cluster, others may be doing well. */
  private readonly failing: Set<object> = new Set();
  /** Empty while it is being worked out. */
  private readonly digests: Map<string, string> = new Map();
  /** Commands past their deadline that the client still holds. */
  private unanswered = 0;
  private lastSlowRetry = -Infinity;
  private batches = 0;

  constructor(settings: FleetSettings, events: Events) {
    this.settings = settings;
    this.events = events;
  }

  get isUp(): boolean {
    return this.failing.size === 0;
  }

  nextBatchNumber(): string {
    return String(++this.batches);
  }

  /** Whether `sender` may call now. One that is failing is held back while the client's queue is long. */
  admits(sender: object): boolean {
    if (this.unanswered < MANY_UNANSWERED || !this.failing.has(sender)) return true;
    const now = performance.now();
    if (this.unanswered >= MOST_UNANSWERED || now - this.lastSlowRetry < SLOW_RETRY_MS) return false;
    this.lastSlowRetry = now;
    return true;
  }

  /** Resolves to what `read` makes of the reply, or to undefined after a failure. Never rejects. */
  run<T>(
    sender: object,
    script: string,
    keys: readonly string[],
    args: readonly string[],
    read: (reply: unknown[]) => T,
  ): Promise<T | undefined> {
    const { timeout } = this.settings;
    return new Promise((resolve) => {
      let late = false;
      const fail = (message: string): void => {
        this.failures++;
        resolve(undefined);
        this.noteFailure(sender, message);
      };
      const timer = setTimeout(() => {
        late = true;
        this.unanswered++;
        fail(`no answer within ${timeout} ms`);
      }, timeout);
      const settle = (outcome: () => T): void => {
        clearTimeout(timer);
        if (late) {
          this.unanswered--;
          return;
        }
        try {
          resolve(outcome());
          this.forget(sender);
        } catch (error) {
          fail(messageOf(error));
        }
      };
      this.evaluate(script, keys, args).then(
        (reply) =>
          settle(() => {
            if (!Array.isArray(reply)) throw new Error('sendCommand did not resolve to the reply');
            return read(reply);
          }),
        (error) =>
          settle(() => {
            throw error;
          }),
      );
    });
  }

  private async evaluate(script: string, keys: readonly string[], args: readonly string[]): Promise<unknown> {
    const send = (command: string, source: string): Promise<unknown> => {
      this.commands++;
      return this.settings.sendCommand([command, source, String(keys.length), ...keys, ...args], keys[0] as string);
    };
    const digest = this.digests.get(script);
    if (digest === undefined) {
      this.digests.set(script, '');
      sha1(script).then((found) => this.digests.set(script, found), String);
    }
    if (!digest) return send('EVAL', script);
    try {
      return await send('EVALSHA', digest);
    } catch (error) {
      if (!messageOf(error).includes('NOSCRIPT')) throw error;
      return send('EVAL', script);
    }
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
