// Keeps a limiter's snapshot in a file, so that a restart forgets nothing.
import { readFileSync, renameSync } from 'node:fs';
import { resolve } from 'node:path';
import { fileURLToPath } from 'node:url';
import type { Duration, Limiter } from '../../engine/index.js';
import { asNumber, type Check, duration, Fields, portsOf, reject } from '../../engine/ports.js';
import { followLinks, removeLeftovers, replaceFile, replaceFileSync } from './replace-file.js';

export interface PersistOptions {
  /** Where the snapshot is kept. Missing folders are created. */
  file: string | URL;
  /** The time between two saves. Default `'30s'`. */
  every?: Duration | undefined;
}

export interface Persistence {
  /** Saves now. Resolves to whether the file was written, and never rejects. */
  save(): Promise<boolean>;
  /** Saves one last time and stops. The file is complete when this returns, so it also works in an `exit` listener. */
  close(): Promise<void>;
}

const DEFAULT_EVERY_MS = 30_000;
/** A bare number below this was probably meant as seconds. */
const SHORTEST_LIKELY_MS = 1000;
/** A timer with a longer delay fires at once. */
const LONGEST_TIMER_MS = 2 ** 31 - 1;

const filePath: Check<string> = (value, name) => {
  if (value instanceof URL) return fileURLToPath(value);
  return typeof value === 'string' && value.trim() ? resolve(value) : reject(name, value, 'use the path of a file');
};

const causeOf = (error: unknown): string => (error as Error).message.replace(/^slotgate: |\.$/g, '');

type Warn = (code: string, message: string) => void;

function restoreFrom(file: string, limiter: Pick<Limiter, 'restore'>, warn: Warn): void {
  let bytes: Uint8Array;
  try {
    bytes = readFileSync(file);
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'ENOENT')
      warn('persist-restore', `could not read ${file}, so the limiter starts afresh: ${causeOf(error)}.`);
    return;
  }
  try {
    limiter.restore(bytes);
  } catch (error) {
    // The next save would overwrite what a newer release, or a higher maxBans, could still read.
    let kept = ` The file is kept as ${file}.rejected.`;
    try {
      renameSync(file, `${file}.rejected`);
    } catch {
      kept = '';
    }
    warn('persist-restore', `could not restore ${file}: ${causeOf(error)}.${kept}`);
  }
}

/**
 * Restores a limiter from a file before it returns, then saves to that file periodically and on `close()`. A problem
 * with the file raises a warning and never throws. The timer does not keep the process alive.
 *
 * @throws TypeError if an option is wrong.
 * @example
 * ```ts
 * const saved = persist(limiter, { file: 'limiter.snapshot', every: '30s' });
 * server.on('close', saved.close);
 * ```
 */
export function persist(limiter: Pick<Limiter, 'snapshot' | 'restore'>, options: PersistOptions): Persistence {
  const { warn } = portsOf(limiter).tools;
  const fields = new Fields(options, '', ['file', 'every']);
  const file = followLinks(fields.required('file', filePath));
  const every = Math.min(fields.optional('every', duration) ?? DEFAULT_EVERY_MS, LONGEST_TIMER_MS);
  const closing = new AbortController();
  let saving = Promise.resolve(true);
  let timer: NodeJS.Timeout | undefined;

  function failed(error: unknown): false {
    if (error !== closing.signal.reason)
      warn('persist-save', `could not save to ${file}, which stays as it was: ${causeOf(error)}.`);
    return false;
  }

  /** One save at a time, so that an older snapshot never replaces a newer one. */
  function save(): Promise<boolean> {
    const write = async (): Promise<boolean> => {
      closing.signal.throwIfAborted();
      await replaceFile(file, limiter.snapshot(), closing.signal);
      return true;
    };
    saving = saving.then(write).catch(failed);
    return saving;
  }

  function schedule(): void {
    if (closing.signal.aborted) return;
    timer = setTimeout(() => save().then(schedule), every);
    // Deno's timers are numbers.
    if (typeof timer === 'number') (globalThis as { Deno?: { unrefTimer(id: number): void } }).Deno?.unrefTimer(timer);
    else timer.unref();
  }

  async function close(): Promise<void> {
    if (!closing.signal.aborted) {
      closing.abort();
      clearTimeout(timer);
      try {
        replaceFileSync(file, limiter.snapshot());
      } catch (error) {
        failed(error);
      }
    }
    await saving;
  }

  if (asNumber(options.every) < SHORTEST_LIKELY_MS)
    warn(
      'bare-every',
      `persist has every: ${every}, so it saves every ${every} milliseconds. Write '${every}s' if you mean seconds, or '${every}ms' if you do not.`,
    );
  restoreFrom(file, limiter, warn);
  removeLeftovers(file);
  schedule();
  return { save, close };
}
