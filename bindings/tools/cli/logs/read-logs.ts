// Reads any number of logs as one stream of requests in the order of their times.

import { type Batch, LINES_NAMED } from './batches.js';
import type { LoggedRequest } from './formats.js';
import { STANDARD_INPUT } from './lines.js';
import { type PackedRequests, Reorderer } from './reorder.js';

const DISORDER_MS = 5 * 60_000;
/** About 1.5 million requests of usual length. */
const REORDER_BYTES = 128 * 2 ** 20;

export interface SkippedLine {
  file: string;
  line: number;
  cause: string;
  excerpt: string;
}

export interface Reading {
  requests: number;
  /** Lines that are neither blank nor a request. */
  skipped: number;
  firstSkipped: SkippedLine[];
  /** Requests that came too far out of order to be put in their place. */
  late: number;
}

export type LogInput = readonly { path: string; batches: AsyncIterator<Batch> }[];

class Log {
  /** How far this log has come. Infinity at its end. */
  time: number = -Infinity;
  readonly name: string;
  private readonly batches: AsyncIterator<Batch>;
  private requests = 0;
  private lines = 0;
  private firstSkipped: SkippedLine | undefined = undefined;

  constructor(path: string, batches: AsyncIterator<Batch>) {
    this.name = path === STANDARD_INPUT ? 'standard input' : path;
    this.batches = batches;
  }

  async readMore(reading: Reading): Promise<PackedRequests | undefined> {
    const { done, value: batch } = await this.batches.next();
    if (done) {
      this.time = Infinity;
      if (this.requests > 0 || !this.firstSkipped) return undefined;
      const { line, cause, excerpt } = this.firstSkipped;
      throw new Error(`slotgate: ${this.name} has no readable line. Line ${line} is ${cause}: ${excerpt}`);
    }
    for (const { line, cause, excerpt } of batch.firstSkipped) {
      const skipped = { file: this.name, line: this.lines + line, cause, excerpt };
      this.firstSkipped ??= skipped;
      if (reading.firstSkipped.length < LINES_NAMED) reading.firstSkipped.push(skipped);
    }
    reading.skipped += batch.skipped;
    this.lines += batch.lines;
    this.requests += batch.requests.count;
    return batch.requests;
  }
}

/** An empty log among others is passed over, as rotation leaves them. */
export async function readLogs(input: LogInput, visitor: (request: LoggedRequest) => void): Promise<Reading> {
  const reading: Reading = { requests: 0, skipped: 0, firstSkipped: [], late: 0 };
  const logs = input.map(({ path, batches }) => new Log(path, batches));
  const reorderer = new Reorderer(REORDER_BYTES);
  let latest = -Infinity;
  const visit = (request: LoggedRequest): void => {
    reading.requests++;
    if (request.time < latest) reading.late++;
    else latest = request.time;
    visitor(request);
  };
  const hindmost = (): Log => logs.reduce((first, log) => (log.time < first.time ? log : first));

  for (let log = hindmost(); log.time < Infinity; log = hindmost()) {
    const requests = await log.readMore(reading);
    if (requests?.count) {
      reorderer.add(requests);
      // The middle one, so that a stray time in the future does not end the wait for the others.
      log.time = requests.medianTime;
    }
    reorderer.release(hindmost().time - DISORDER_MS, visit);
  }
  if (reading.requests === 0) {
    throw new Error(`slotgate: ${logs.map(({ name }) => name).join(', ')}: empty, so there is no readable line.`);
  }
  return reading;
}
