// Has logs read and parsed on a second thread, while this one judges them.
import { Worker } from 'node:worker_threads';
import type { ForwardingFlags } from './forwarding.js';
import type { Batch } from './logs/batches.js';
import type { Layout } from './logs/entry-reader.js';
import { STANDARD_INPUT } from './logs/lines.js';
import type { Prefixes } from './tallies/client-numbers.js';

/** For a single log, and fewer for each of many. Enough that the thread never waits to be asked. */
const BATCHES_AHEAD = 16;
/** V8 would reserve far more address space for the thread's code, and abort the process where `ulimit -v` denies it. */
const CODE_RANGE_MB = 16;

export interface Assignment {
  readonly paths: readonly string[];
  readonly layout: Layout;
  readonly prefixes: Prefixes;
  readonly flags: ForwardingFlags;
}

/** The thread's answer when it is sent a log's number. Without `batch` or `error`, that log is at its end. */
export interface Delivery {
  readonly log: number;
  readonly batch?: Batch | undefined;
  readonly error?: string;
  /** Read since the delivery before. */
  readonly bytes: number;
}

export class Reader {
  private readonly thread: Worker;
  private readonly waiting: ((delivery: Delivery) => void)[][];
  private failure: string | undefined = undefined;

  constructor(assignment: Assignment, onBytes: (bytes: number) => void) {
    this.waiting = assignment.paths.map(() => []);
    // The build writes the thread's script beside the bundle.
    this.thread = new Worker(new URL('reader-thread.js', import.meta.url), {
      workerData: assignment,
      stdin: assignment.paths.includes(STANDARD_INPUT),
      resourceLimits: { codeRangeSizeMb: CODE_RANGE_MB },
    });
    this.thread.on('message', (delivery: Delivery) => {
      onBytes(delivery.bytes);
      this.waiting[delivery.log]?.shift()?.(delivery);
    });
    this.thread.on('error', ({ message }: Error) => {
      this.failure = message;
      for (const resolve of this.waiting.flat()) resolve({ log: 0, error: message, bytes: 0 });
    });
    if (this.thread.stdin) process.stdin.pipe(this.thread.stdin);
  }

  async *batchesOf(log: number): AsyncGenerator<Batch> {
    const ask = (): Promise<Delivery> => {
      if (this.failure !== undefined) throw new Error(this.failure);
      this.thread.postMessage(log);
      return new Promise((resolve) => this.waiting[log]?.push(resolve));
    };
    const length = Math.max(2, Math.floor(BATCHES_AHEAD / Math.sqrt(this.waiting.length)));
    for (const ahead = Array.from({ length }, ask); ; ahead.push(ask())) {
      const { batch, error } = await (ahead.shift() as Promise<Delivery>);
      if (error !== undefined) throw new Error(error);
      if (!batch) return;
      yield batch;
    }
  }

  close(): void {
    void this.thread.terminate();
  }
}
