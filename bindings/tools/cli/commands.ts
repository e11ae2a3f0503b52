import { readFileSync } from 'node:fs';
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { parseArgs } from 'node:util';
import { type Duration, type LimiterOptions, stringifyOptions } from '../../../engine/index.js';
import { duration, integer, MAX_COUNT } from '../../../engine/ports.js';
import { INPUT_FLAGS, readTop, withLogs } from './input.js';
import { readOptionsFile } from './options-file.js';
import { print, save } from './output.js';
import { replayPage } from './replay/page.js';
import { replay } from './replay/replay.js';
import { replayText } from './replay/summary.js';
import { suggest } from './suggest/suggest.js';
import { suggestionText } from './suggest/summary.js';
import { compactJson, printableJson } from './terminal.js';
import { numberOrText, UsageError } from './usage.js';

const TEXT = { type: 'string' } as const;

function readWindow(flag = '1m'): Duration {
  const window = numberOrText(flag);
  duration(window, '--window');
  // As milliseconds, which is what the option would make of it, this would quietly refuse next to nothing.
  if (typeof window === 'number' && window < 1000)
    throw new UsageError(`give --window ${window} a unit: ${window}s or ${window}ms`);
  return window;
}

function optionsOf(flags: { config?: string; limit?: string; window?: string; capacity?: string }): LimiterOptions {
  const { config, limit, window, capacity } = flags;
  if (config !== undefined && (limit ?? window) !== undefined)
    throw new UsageError('give --config, or --limit and --window, but not both');
  const shedding = capacity !== undefined && {
    shed: { capacity: integer(1, 1e9)(numberOrText(capacity), '--capacity') },
  };
  if (config !== undefined) return { ...readOptionsFile(config), ...shedding };
  if (limit === undefined && shedding && window === undefined) return shedding;
  if (limit === undefined) throw new UsageError('give --limit and --window, --capacity, or --config');
  return { limit: integer(0, MAX_COUNT - 1)(numberOrText(limit), '--limit'), window: readWindow(window), ...shedding };
}

/** `--html` takes the next argument only if that is a page's name, so it can never overwrite a log. */
function withHtmlValue(args: readonly string[]): string[] {
  return args.map((arg, at) => (arg === '--html' && !/\.html?$/i.test(args[at + 1] ?? '') ? '--html=' : arg));
}

async function replayCommand(args: string[]): Promise<void> {
  const flags = { ...INPUT_FLAGS, limit: TEXT, config: TEXT, capacity: TEXT, html: TEXT };
  const { values, positionals } = parseArgs({ args: withHtmlValue(args), options: flags, allowPositionals: true });
  if (values.json && values.html === '')
    throw new UsageError('--json and --html cannot share standard output; write --html report.html');
  const [options, top] = [optionsOf(values), readTop(values.top)];
  const report = await withLogs(positionals, values, options, (input) => replay(input, options, top));
  await print(
    values.json ? printableJson(report) : values.html === '' ? replayPage(report, options) : replayText(report),
  );
  if (values.html) save(values.html, replayPage(report, options), 'w');
}

async function suggestCommand(args: string[]): Promise<void> {
  const { values, positionals } = parseArgs({ args, options: { ...INPUT_FLAGS, out: TEXT }, allowPositionals: true });
  const [window, top] = [readWindow(values.window), readTop(values.top)];
  const suggestion = await withLogs(positionals, values, {}, (input) => suggest(input, window, top));
  await print(values.json ? printableJson(suggestion) : suggestionText(suggestion));
  if (values.out !== undefined) save(values.out, `${compactJson(stringifyOptions(suggestion.options))}\n`, 'wx');
}

async function simulatorCommand(args: string[]): Promise<void> {
  const { values } = parseArgs({ args, options: { port: { type: 'string', default: '0' }, out: TEXT } });
  // The build writes the page beside the bundle.
  const simulator = readFileSync(new URL('simulator.html', import.meta.url), 'utf8');
  if (values.out !== undefined) return save(values.out, simulator, /\.html?$/i.test(values.out) ? 'w' : 'wx');
  const port = integer(0, 65_535)(numberOrText(values.port), '--port');
  const server = createServer((_request, response) =>
    response.setHeader('Content-Type', 'text/html; charset=utf-8').end(simulator),
  );
  await new Promise<void>((resolve, reject) => server.once('error', reject).listen(port, '127.0.0.1', resolve));
  console.log(
    `The simulator is at http://127.0.0.1:${(server.address() as AddressInfo).port}/ until you press Ctrl+C.`,
  );
}

export const COMMANDS: ReadonlyMap<string, (args: string[]) => Promise<void>> = new Map([
  ['replay', replayCommand],
  ['suggest', suggestCommand],
  ['simulator', simulatorCommand],
]);
