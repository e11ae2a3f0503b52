// The flags that say which logs to read, and how.
import { integer } from '../../../engine/ports.js';
import { type ForwardingFlags, forwardingOf } from './forwarding.js';
import { STANDARD_INPUT } from './logs/lines.js';
import type { LogInput } from './logs/read-logs.js';
import { Progress } from './progress.js';
import { Reader } from './reader.js';
import { MOST_LISTED } from './replay/replay.js';
import { numberOrText, UsageError } from './usage.js';

export const INPUT_FLAGS = {
  forwarded: { type: 'boolean' },
  'forwarded-field': { type: 'string' },
  'trust-proxy': { type: 'string' },
  window: { type: 'string' },
  top: { type: 'string', default: '10' },
  json: { type: 'boolean' },
} as const;

export const readTop = (value: string): number => integer(1, MOST_LISTED)(numberOrText(value), '--top');

export async function withLogs<Result>(
  files: readonly string[],
  flags: ForwardingFlags,
  work: (input: LogInput) => Promise<Result>,
): Promise<Result> {
  if (files.length === 0 && process.stdin.isTTY) throw new UsageError('name a log file, or pipe one in');
  const paths = files.length > 0 ? files : [STANDARD_INPUT];
  const forwarding = forwardingOf(flags);
  const progress = new Progress(paths);
  const reader = new Reader({ paths, flags }, (bytes) => progress.advance(bytes));
  try {
    const result = await work(paths.map((path, log) => ({ path, batches: reader.batchesOf(log) })));
    if (forwarding && !reader.foundForwarded) {
      throw new Error(
        `slotgate: no line has ${forwarding.field}. In combined format it must be the quoted field after the user agent; in JSON, name it with --forwarded-field.`,
      );
    }
    return result;
  } finally {
    reader.close();
    progress.finish();
  }
}
