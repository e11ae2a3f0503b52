// Fastify logs a request as it arrives, and its status in a later line with the same `reqId`.
import type { Entry } from './entry.js';
import { FASTIFY } from './formats.js';
import { findStatus, isRecord, type LogRecord } from './records.js';

/** Well within the time by which requests are put back in order. */
const LONGEST_WAIT_MS = 120_000;
const MOST_WAITING = 20_000;

/** Every process numbers its requests from 1. */
const idOf = ({ hostname, pid, reqId }: LogRecord): string => JSON.stringify([hostname, pid, reqId]);

/** Holds requests until their status is known. One that never gets a status still counts. */
export class FastifyRequests {
  private readonly waiting = new Map<string, Entry>();
  private readonly emit: (entry: Entry) => void;
  private hasStarted = false;

  constructor(emit: (entry: Entry) => void) {
    this.emit = emit;
  }

  static starts(record: LogRecord): boolean {
    return (record.msg ?? record.message) === 'incoming request' && isRecord(record.req);
  }

  start(entry: Entry): void {
    this.hasStarted = true;
    const id = idOf(entry.record);
    this.release(id);
    this.waiting.set(id, entry);
    for (const [oldest, { time }] of this.waiting) {
      if (this.waiting.size <= MOST_WAITING && entry.time.value - time.value <= LONGEST_WAIT_MS) break;
      this.release(oldest);
    }
  }

  /** Says whether the record is a further line about a request: its status, its error, or the application's message. */
  continues(record: LogRecord): boolean {
    if (!this.hasStarted || FastifyRequests.starts(record)) return false;
    if (record.reqId === undefined && !isRecord(record.res)) return false;
    // Only pino-http has both of these in one line.
    if (record.req !== undefined && record.responseTime !== undefined) return false;
    const [id, status] = [idOf(record), findStatus(record, FASTIFY.keys.status)];
    const entry = this.waiting.get(id);
    if (entry && status) entry.status = status;
    if (record.responseTime !== undefined) this.release(id);
    return true;
  }

  flush(): void {
    for (const id of this.waiting.keys()) this.release(id);
  }

  private release(id: string): void {
    const entry = this.waiting.get(id);
    if (!entry) return;
    this.waiting.delete(id);
    this.emit(entry);
  }
}
