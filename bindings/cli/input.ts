// The flags that say which logs to read, and how.
import { internalsOf } from '../../engine/internals.js';
import { createLimiter } from '../../engine/limiter.js';
import { Fields, integer } from '../../engine/options/checks.js';
import { Proxies } from '../http/proxies.js';
import type { Forwarding } from './logs/formats.js';
import { STANDARD_INPUT } from './logs/lines.js';
import type { LogInput } from './logs/read-logs.js';
import { Progress } from './progress.js';
import { MOST_LISTED } from './replay/replay.js';
import { UsageError } from './usage.js';

export const INPUT_FLAGS = {
  forwarded: { type: 'boolean' },
  'forwarded-field': { type: 'string' },
  'trust-proxy': { type: 'string' },
  window: { type: 'string' },
  top: { type: 'string', default: '10' },
  json: { type: 'boolean' },
} as const;

interface InputFlags {
  forwarded?: boolean;
  'forwarded-field'?: string;
  'trust-proxy'?: string;
}

/** A flag's value as the option that it stands for. */
export const numberOrText = (value: string): number | string => (/^-?\d+(\.\d+)?$/.test(value) ? Number(value) : value);

export const readTop = (value: string): number => integer(1, MOST_LISTED)(numberOrText(value), '--top');

function forwardingOf(flags: InputFlags): (Forwarding & { found: boolean }) | undefined {
  const { forwarded, 'forwarded-field': givenField, 'trust-proxy': givenTrust } = flags;
  if (!forwarded && givenField === undefined && givenTrust === undefined) return undefined;
  const field = givenField ?? 'x-forwarded-for';
  const trust = numberOrText(givenTrust ?? '1');
  const options = {
    trustProxy: typeof trust === 'number' ? trust : trust.split(',').map((item) => item.trim()),
    ...(/^(http_)?forwarded$/i.test(field) && { proxyHeader: 'forwarded' }),
  };
  const proxies = new Proxies(new Fields(options, '', Object.keys(options)), internalsOf(createLimiter({ rules: [] })));
  return {
    field,
    found: false,
    clientOf(peer, value): string {
      this.found ||= value !== undefined;
      return proxies.clientOf({
        peer,
        port: undefined,
        overUnixSocket: peer === 'unix:',
        method: '',
        target: '',
        header: () => value,
      });
    },
  };
}

export async function withLogs<Result>(
  files: readonly string[],
  flags: InputFlags,
  work: (input: LogInput) => Promise<Result>,
): Promise<Result> {
  if (files.length === 0 && process.stdin.isTTY) throw new UsageError('name a log file, or pipe one in');
  const paths = files.length > 0 ? files : [STANDARD_INPUT];
  const forwarding = forwardingOf(flags);
  const progress = new Progress(paths);
  try {
    const result = await work({ paths, forwarding, onBytes: (bytes) => progress.advance(bytes) });
    if (forwarding?.found === false) {
      throw new Error(
        `slotgate: no line has ${forwarding.field}. In combined format it must be the quoted field after the user agent; in JSON, name it with --forwarded-field.`,
      );
    }
    return result;
  } finally {
    progress.finish();
  }
}
