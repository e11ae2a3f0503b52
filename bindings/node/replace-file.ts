// Replaces a file in one step: a reader, or a process that starts after a crash, finds the old bytes or the new.
import {
  lstatSync,
  mkdirSync,
  readdirSync,
  readlinkSync,
  realpathSync,
  renameSync,
  rmSync,
  statSync,
  writeFileSync,
} from 'node:fs';
import { mkdir, rm, writeFile } from 'node:fs/promises';
import { basename, dirname, join, resolve } from 'node:path';

/** Only the owner may read it, nothing that lies there already is followed, and it is on the disk before it is renamed. */
const WRITING = { mode: 0o600, flag: 'wx', flush: true };
const FOLDER = { mode: 0o700, recursive: true };
const TEMPORARY = /^\.[\da-f]{8}\.tmp$/;
/** No write takes this long, so the process that began it has died. */
const ABANDONED_MS = 60_000;
const MOST_LINKS = 40;

/**
 * Where a symbolic link leads, even if nothing is there yet: a renaming would replace the link itself. Another user's
 * link is not followed, because it could aim the write at any file of ours.
 */
export function followLinks(file: string): string {
  let target = file;
  attempt(() => {
    for (let links = 0; links < MOST_LINKS; links++) {
      const stats = lstatSync(target);
      if (!stats.isSymbolicLink() || (stats.uid !== 0 && stats.uid !== process.geteuid?.())) return;
      target = resolve(realpathSync(dirname(target)), readlinkSync(target));
    }
  });
  return target;
}

/** The name is random, because processes in different containers may share a folder and a process id. */
const temporaryFor = (file: string): string => `${file}.${crypto.randomUUID().slice(0, 8)}.tmp`;

/** After an abort the file is left alone. */
export async function replaceFile(file: string, bytes: Uint8Array, signal: AbortSignal): Promise<void> {
  const temporary = temporaryFor(file);
  try {
    await mkdir(dirname(file), FOLDER);
    await writeFile(temporary, bytes, WRITING);
    // Nothing may come between the check and the renaming.
    signal.throwIfAborted();
    renameSync(temporary, file);
  } catch (error) {
    await rm(temporary).catch(() => {});
    throw error;
  }
}

export function replaceFileSync(file: string, bytes: Uint8Array): void {
  const temporary = temporaryFor(file);
  try {
    mkdirSync(dirname(file), FOLDER);
    writeFileSync(temporary, bytes, WRITING);
    renameSync(temporary, file);
  } catch (error) {
    attempt(() => rmSync(temporary));
    throw error;
  }
}

/** Removes the temporary files of writers that were killed. */
export function removeLeftovers(file: string): void {
  const [folder, own] = [dirname(file), basename(file)];
  attempt(() => {
    for (const name of readdirSync(folder)) {
      const path = join(folder, name);
      if (name.startsWith(own) && TEMPORARY.test(name.slice(own.length)))
        attempt(() => Date.now() - statSync(path).mtimeMs > ABANDONED_MS && rmSync(path));
    }
  });
}

/** For work on a file that may not be there, where a failure harms nothing. */
function attempt(work: () => unknown): void {
  try {
    work();
  } catch {}
}
