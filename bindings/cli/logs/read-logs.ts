// Reads any number of logs as one stream of requests in the order of their times.
import { type Forwarding, isBlank, type LoggedRequest, readRequest } from './formats.js';
import { LONGEST_LINE, linesOf, STANDARD_INPUT } from './lines.js';
import { Reorderer } from './reorder.js';

const DISORDER_MS = 5 * 60_000;
/** About 1.5 million requests of usual length. */
const REORDER_BYTES = 128 * 2 ** 20;
const LINES_NAMED = 5;
const EXCERPT_LENGTH = 80;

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

export interface LogInput {
  readonly paths: readonly string[];
  readonly forwarding: Forwarding | undefined;
  onBytes(bytes: number): void;
}

function causeOf(line: string): string {
  if (line.length > LONGEST_LINE) return `longer than ${LONGEST_LINE} bytes`;
  if (line.includes('\0')) return 'binary data, not text';
  return line.includes('{"')
    ? "no JSON with a client's address, a time and a status"
    : 'not in common or combined log format';
}

class Log {
  /** How far this log has come. Infinity at its end. */
  time: number = -Infinity;
  requests = 0;
  private readonly name: string;
  private readonly lots: AsyncGenerator<string[]>;
  private lineNumber = 0;
  private firstSkipped: SkippedLine | undefined = undefined;

  constructor(path: string, input: LogInput) {
    this.name = path === STANDARD_INPUT ? 'standard input' : path;
    this.lots = linesOf(path, input.onBytes);
  }

  async readMore(reading: Reading, forwarding: Forwarding | undefined): Promise<LoggedRequest[]> {
    const { done, value } = await this.lots.next();
    if (done) this.time = Infinity;
    if (done && this.requests === 0 && this.firstSkipped) {
      const { line, cause, excerpt } = this.firstSkipped;
      throw new Error(`slotgate: ${this.name} has no readable line. Line ${line} is ${cause}: ${excerpt}`);
    }
    return done ? [] : this.read(value, reading, forwarding);
  }

  private read(lines: readonly string[], reading: Reading, forwarding: Forwarding | undefined): LoggedRequest[] {
    const requests: LoggedRequest[] = [];
    for (const line of lines) {
      this.lineNumber++;
      const request = line.length > LONGEST_LINE ? undefined : readRequest(line, forwarding);
      if (request) requests.push(request);
      else if (!isBlank(line)) this.skip(line, reading);
    }
    this.requests += requests.length;
    return requests;
  }

  private skip(line: string, reading: Reading): void {
    if (reading.skipped++ >= LINES_NAMED && this.firstSkipped) return;
    const excerpt = Buffer.from(line.slice(0, EXCERPT_LENGTH), 'latin1').toString().trim();
    const skipped = { file: this.name, line: this.lineNumber, cause: causeOf(line), excerpt };
    this.firstSkipped ??= skipped;
    if (reading.firstSkipped.length < LINES_NAMED) reading.firstSkipped.push(skipped);
  }
}

/** An empty log among others is passed over, as rotation leaves them. */
export async function readLogs(input: LogInput, visitor: (request: LoggedRequest) => void): Promise<Reading> {
  const reading: Reading = { requests: 0, skipped: 0, firstSkipped: [], late: 0 };
  const logs = input.paths.map((path) => new Log(path, input));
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
    const requests = await log.readMore(reading, input.forwarding);
    if (requests.length > 0) {
      reorderer.add(requests);
      // The middle one, so that a stray time in the future does not end the wait for the others.
      log.time = (requests[(requests.length - 1) >> 1] as LoggedRequest).time;
    }
    reorderer.release(hindmost().time - DISORDER_MS, visit);
  }
  if (reading.requests === 0) {
    throw new Error(
      `slotgate: ${input.paths.map((path) => (path === STANDARD_INPUT ? 'standard input' : path)).join(', ')}: empty, so there is no readable line.`,
    );
  }
  return reading;
}
