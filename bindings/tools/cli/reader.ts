// Has logs read and parsed on a second thread, while this one judges them.
import { Worker } from 'node:worker_threads';
import type { ForwardingFlags } from './forwarding.js';
import type { Batch } from './logs/batches.js';
import { STANDARD_INPUT } from './logs/lines.js';

/** Per log. Enough that the thread never waits to be asked. */
const BATCHES_AHEAD = 16;

export interface Assignment {
  readonly paths: readonly string[];
  readonly flags: ForwardingFlags;
}

/** The thread's answer when it is sent a log's number. Without `batch` or `error`, that log is at its end. */
export interface Delivery {
  readonly log: number;
  readonly batch?: Batch | undefined;
  readonly error?: string;
  /** Read since the delivery before. */
  readonly bytes: number;
  readonly foundForwarded: boolean;
}

export class Reader {
  foundForwarded = false;
  private readonly thread: Worker;
  private readonly waiting: ((delivery: Delivery) => void)[][];

  constructor(assignment: Assignment, onBytes: (bytes: number) => void) {
    const stdin = assignment.paths.includes(STANDARD_INPUT);
    this.waiting = assignment.paths.map(() => []);
    // The build writes the thread's script beside the bundle.
    this.thread = new Worker(new URL('reader-thread.js', import.meta.url), { workerData: assignment, stdin });
    this.thread.on('message', (delivery: Delivery) => {
      this.foundForwarded ||= delivery.foundForwarded;
      onBytes(delivery.bytes);
      this.waiting[delivery.log]?.shift()?.(delivery);
    });
    if (this.thread.stdin) process.stdin.pipe(this.thread.stdin);
  }

  async *batchesOf(log: number): AsyncGenerator<Batch> {
    const ask = (): Promise<Delivery> => {
      this.thread.postMessage(log);
      return new Promise((resolve) => this.waiting[log]?.push(resolve));
    };
    for (const ahead = Array.from({ length: BATCHES_AHEAD }, ask); ; ahead.push(ask())) {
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
