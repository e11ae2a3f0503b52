// Parses a long log on a second thread, while the first one judges it.
import { availableParallelism } from 'node:os';
import { Worker } from 'node:worker_threads';
import { type ForwardingFlags, forwardingOf } from './forwarding.js';
import { type Lot, readLot } from './logs/lots.js';

/** Less than this is read sooner than a thread starts. */
const THREAD_FROM_BYTES = 4 * 2 ** 20;

export class Parser {
  private readonly flags: ForwardingFlags;
  private readonly forwarding: ReturnType<typeof forwardingOf>;
  private readonly threadFrom: number = availableParallelism() > 1 ? THREAD_FROM_BYTES : Infinity;
  private readonly waiting: ((lot: Lot) => void)[] = [];
  private thread: Worker | undefined = undefined;
  private bytes = 0;

  constructor(flags: ForwardingFlags) {
    this.flags = flags;
    this.forwarding = forwardingOf(flags);
  }

  /** The forwarded field, if one was asked for and no line has had it. */
  get missingField(): string | undefined {
    return this.forwarding?.found === false ? this.forwarding.field : undefined;
  }

  parse(text: string): Lot | Promise<Lot> {
    this.bytes += text.length;
    if (this.bytes < this.threadFrom || this.missingField) return readLot(text, this.forwarding);
    this.thread ??= this.startThread();
    this.thread.postMessage(text);
    return new Promise((resolve) => this.waiting.push(resolve));
  }

  /** An error in the thread has no listener, and so ends the command. */
  private startThread(): Worker {
    // The build writes the thread's script beside the bundle.
    const thread = new Worker(new URL('parser-thread.js', import.meta.url), { workerData: this.flags });
    return thread.on('message', (lot: Lot) => this.waiting.shift()?.(lot));
  }

  close(): void {
    void this.thread?.terminate();
  }
}
