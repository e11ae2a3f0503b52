// The flags that say which logs to read, and how.
import { statSync } from 'node:fs';
import { createLimiter, type LimiterOptions } from '../../../engine/index.js';
import { integer, portsOf } from '../../../engine/ports.js';
import { type ForwardingFlags, forwardedField, forwardingOf } from './forwarding.js';
import { EntryReader, type Layout } from './logs/entry-reader.js';
import { STANDARD_INPUT } from './logs/lines.js';
import type { LogInput } from './logs/read-logs.js';
import { Progress } from './progress.js';
import { Reader } from './reader.js';
import type { Prefixes } from './tallies/client-numbers.js';
import { MOST_LISTED } from './tallies/top-k.js';
import { numberOrText, UsageError } from './usage.js';

export const INPUT_FLAGS = {
  forwarded: { type: 'boolean' },
  'forwarded-field': { type: 'string' },
  'trust-proxy': { type: 'string' },
  'log-format': { type: 'string' },
  'client-field': { type: 'string' },
  'time-field': { type: 'string' },
  'path-field': { type: 'string' },
  'method-field': { type: 'string' },
  'status-field': { type: 'string' },
  window: { type: 'string' },
  top: { type: 'string', default: '10' },
  json: { type: 'boolean' },
} as const;

const KEY_OF_FLAG = {
  'client-field': 'client',
  'time-field': 'time',
  'path-field': 'target',
  'method-field': 'method',
  'status-field': 'status',
} as const;

type InputFlags = ForwardingFlags & { [Flag in keyof typeof KEY_OF_FLAG | 'log-format']?: string };

export const readTop = (value: string): number => integer(1, MOST_LISTED)(numberOrText(value), '--top');

function layoutOf(flags: InputFlags): Layout {
  const named = Object.entries(KEY_OF_FLAG).flatMap(([flag, key]) => {
    const name = flags[flag as keyof typeof KEY_OF_FLAG];
    return name === undefined ? [] : [[key, [name.replace(/^\$/, '')]]];
  });
  return { logFormat: flags['log-format'], keys: Object.fromEntries(named) };
}

/** With the engine's defaults filled in. */
function prefixesOf(options: LimiterOptions): Prefixes {
  const given = Object.entries(options).filter(([key]) => key === 'ipv4Prefix' || key === 'ipv6Prefix');
  const { settings } = portsOf(createLimiter({ rules: [], maxClients: 1, ...Object.fromEntries(given) })).tools;
  return { ipv4Prefix: settings.ipv4Prefix, ipv6Prefix: settings.ipv6Prefix };
}

/** The same for every name of one file. */
function identityOf(path: string): string {
  try {
    const { dev, ino } = statSync(path, { bigint: true });
    return ino ? `${dev}:${ino}` : path;
  } catch {
    // Reading it will say what is wrong.
    return path;
  }
}

/** Overlapping patterns such as `access.log access.log*` name a file twice, which would double its requests. */
function withoutRepeats(files: readonly string[]): { paths: string[]; repeated: string[] } {
  const [paths, repeated] = [new Map<string, string>(), new Set<string>()];
  for (const path of files) {
    const identity = path === STANDARD_INPUT ? path : identityOf(path);
    if (paths.has(identity)) repeated.add(path);
    else paths.set(identity, path);
  }
  return { paths: [...paths.values()], repeated: [...repeated] };
}

/** `options` say how clients are told apart. */
export async function withLogs<Result>(
  files: readonly string[],
  flags: InputFlags,
  options: LimiterOptions,
  work: (input: LogInput) => Promise<Result>,
): Promise<Result> {
  if (files.length === 0 && process.stdin.isTTY) throw new UsageError('name a log file, or pipe one in');
  const { paths, repeated } = withoutRepeats(files.length > 0 ? files : [STANDARD_INPUT]);
  const layout = layoutOf(flags);
  // The thread makes its own of these. Here they only check the flags, before anything is read.
  forwardingOf(flags);
  if (layout.logFormat !== undefined) new EntryReader(layout, () => {});
  const progress = new Progress(paths);
  const reader = new Reader({ paths, layout, flags, prefixes: prefixesOf(options) }, (bytes) =>
    progress.advance(bytes),
  );
  try {
    const logs = paths.map((path, log) => ({ path, batches: reader.batchesOf(log) }));
    return await work({ logs, repeated, forwardedField: forwardedField(flags) });
  } finally {
    reader.close();
    progress.finish();
  }
}
