// Many lines at once, as plain data that can pass between threads.
import { type Forwarding, isBlank, type LoggedRequest, readRequest } from './formats.js';
import { LONGEST_LINE, linesOf } from './lines.js';
import { type PackedRequests, pack } from './reorder.js';

export const LINES_NAMED = 5;
const EXCERPT_LENGTH = 80;

export interface Batch {
  lines: number;
  requests: PackedRequests;
  skipped: number;
  /** Numbered from the batch's start. */
  firstSkipped: { line: number; cause: string; excerpt: string }[];
}

function causeOf(line: string): string {
  if (line.length > LONGEST_LINE) return `longer than ${LONGEST_LINE} bytes`;
  if (line.includes('\0')) return 'binary data, not text';
  return line.includes('{"')
    ? "no JSON with a client's address, a time and a status"
    : 'not in common or combined log format';
}

function readBatch(text: string, forwarding: Forwarding | undefined): Batch {
  const requests: LoggedRequest[] = [];
  const firstSkipped: Batch['firstSkipped'] = [];
  let [lines, skipped] = [0, 0];
  for (const line of text.split('\n')) {
    lines++;
    const request = line.length > LONGEST_LINE ? undefined : readRequest(line, forwarding);
    if (request) requests.push(request);
    else if (!isBlank(line) && skipped++ < LINES_NAMED) {
      const excerpt = Buffer.from(line.slice(0, EXCERPT_LENGTH), 'latin1').toString().trim();
      firstSkipped.push({ line: lines, cause: causeOf(line), excerpt });
    }
  }
  return { lines, requests: pack(requests), skipped, firstSkipped };
}

export async function* batchesOf(
  path: string,
  forwarding: Forwarding | undefined,
  onBytes: (bytes: number) => void,
): AsyncGenerator<Batch> {
  for await (const text of linesOf(path, onBytes)) yield readBatch(text, forwarding);
}
