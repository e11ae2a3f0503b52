// Reads any number of logs as one stream of requests in the order of their times.
import { AdvisedError } from '../usage.js';
import { type Batch, type Doubt, LINES_NAMED, type Source } from './batches.js';
import { doubtNotes } from './doubts.js';
import { isUnknownFormat } from './entry-reader.js';
import { STANDARD_INPUT } from './lines.js';
import { type LoggedRequest, type PackedRequests, Reorderer } from './reorder.js';

const DISORDER_MS = 5 * 60_000;
/** About 25,000 requests of usual length. Short logs that were joined, as by grep or kubectl, are sorted whole. */
const FEWEST_HELD_BYTES = 2 * 2 ** 20;
/** About 1.5 million. */
const MOST_HELD_BYTES = 128 * 2 ** 20;

export interface SkippedLine {
  file: string;
  line: number;
  cause: string;
  excerpt: string;
}

export interface Reading {
  requests: number;
  /** Lines that are neither blank nor part of a request's entry. */
  skipped: number;
  firstSkipped: SkippedLine[];
  /** Requests that came too far out of order to be put in their place. */
  late: number;
  /** One for each way in which a file's lines were read. */
  sources: (Source & { file: string })[];
  /** Reasons to distrust the figures. */
  notes: string[];
}

export interface LogInput {
  readonly logs: readonly { path: string; batches: AsyncIterator<Batch> }[];
  /** Names of files that are among `logs` already. */
  readonly repeated?: readonly string[];
  /** The header that clients are taken from, if any. */
  readonly forwardedField?: string | undefined;
}

class Log {
  /** How far this log has come. Infinity at its end. */
  time: number = -Infinity;
  requests = 0;
  readonly name: string;
  readonly sources = new Map<string, Source>();
  readonly doubts: Batch['doubts'] = {};
  private readonly batches: AsyncIterator<Batch>;
  private lines = 0;
  private telling: SkippedLine | undefined = undefined;

  constructor(path: string, batches: AsyncIterator<Batch>) {
    this.name = path === STANDARD_INPUT ? 'standard input' : path;
    this.batches = batches;
  }

  async readMore(reading: Reading): Promise<PackedRequests | undefined> {
    const { done, value: batch } = await this.batches.next();
    if (done) {
      this.time = Infinity;
      if (this.requests > 0 || !this.telling) return undefined;
      const { line, cause, excerpt } = this.telling;
      const fix = 'For another format give --log-format, or name its JSON keys with --client-field and --time-field.';
      throw new AdvisedError(`slotgate: ${this.name} has no readable line. Line ${line} is ${cause}: ${excerpt}`, fix);
    }
    for (const { line, cause, excerpt } of batch.firstSkipped) {
      const skipped = { file: this.name, line: this.lines + line, cause, excerpt };
      // A line in a known format says more about the log than the start-up messages before it.
      if (!this.telling || (isUnknownFormat(this.telling.cause) && !isUnknownFormat(cause))) this.telling = skipped;
      if (reading.firstSkipped.length < LINES_NAMED) reading.firstSkipped.push(skipped);
    }
    this.addFindings(batch);
    reading.skipped += batch.skipped;
    this.lines += batch.lines;
    this.requests += batch.requests.count;
    return batch.requests;
  }

  private addFindings({ sources, doubts }: Batch): void {
    for (const source of sources) {
      const id = JSON.stringify({ ...source, requests: 0 });
      this.sources.set(id, { ...source, requests: source.requests + (this.sources.get(id)?.requests ?? 0) });
    }
    for (const [doubt, { requests, example }] of Object.entries(doubts)) {
      const known = this.doubts[doubt as Doubt];
      this.doubts[doubt as Doubt] = { requests: requests + (known?.requests ?? 0), example: known?.example ?? example };
    }
  }
}

/** An empty log among others is passed over, as rotation leaves them. */
export async function readLogs(input: LogInput, visitor: (request: LoggedRequest) => void): Promise<Reading> {
  const reading: Reading = { requests: 0, skipped: 0, firstSkipped: [], late: 0, sources: [], notes: [] };
  const logs = input.logs.map(({ path, batches }) => new Log(path, batches));
  const reorderer = new Reorderer(FEWEST_HELD_BYTES, MOST_HELD_BYTES);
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
      log.time = requests.isNewestFirst ? -Infinity : requests.medianTime;
    }
    reorderer.release(hindmost().time - DISORDER_MS, visit);
  }
  if (reading.requests === 0) {
    throw new Error(`slotgate: ${logs.map(({ name }) => name).join(', ')}: empty, so there is no readable line.`);
  }
  reading.sources = logs.flatMap(({ name, sources }) => [...sources.values()].map((one) => ({ file: name, ...one })));
  reading.notes = doubtNotes(logs, input);
  return reading;
}
