// Runs scripts through the user's client, each within a deadline, and keeps track of whether Redis is there.
import type { Events } from '../../engine/reports/events.js';
import { Deadlines } from './deadlines.js';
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
  readonly deadlines: Deadlines;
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
    this.deadlines = new Deadlines(settings.timeout);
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
    return new Promise((resolve) => {
      let late = false;
      const fail = (message: string): void => {
        this.failures++;
        resolve(undefined);
        this.noteFailure(sender, message);
      };
      const expire = (): void => {
        late = true;
        this.unanswered++;
        fail(`no answer within ${this.settings.timeout} ms`);
      };
      const onError = (error: unknown): void => {
        this.deadlines.cancel(expire);
        if (late) this.unanswered--;
        else fail(messageOf(error));
      };
      const onReply = (reply: unknown): void => {
        try {
          if (late || !Array.isArray(reply)) throw new Error('sendCommand did not resolve to the reply');
          resolve(read(reply));
          this.deadlines.cancel(expire);
          this.forget(sender);
        } catch (error) {
          onError(error);
        }
      };
      const send = (command: string, source: string, onRefusal: (error: unknown) => void): void => {
        this.commands++;
        try {
          const sent = this.settings.sendCommand(
            [command, source, String(keys.length), ...keys, ...args],
            keys[0] as string,
          );
          Promise.resolve(sent).then(onReply, onRefusal);
        } catch (error) {
          onError(error);
        }
      };
      const sendSource = (error?: unknown): void =>
        late || (error && !messageOf(error).includes('NOSCRIPT')) ? onError(error) : send('EVAL', script, onError);

      this.deadlines.set(expire);
      const digest = this.digestOf(script);
      if (digest) send('EVALSHA', digest, sendSource);
      else sendSource();
    });
  }

  private digestOf(script: string): string | undefined {
    const digest = this.digests.get(script);
    if (digest === undefined) {
      this.digests.set(script, '');
      // Without a digest the source is sent each time, which works too.
      sha1(script).then((found) => this.digests.set(script, found), String);
    }
    return digest;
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
