// Writes results, to a reader that may leave and a disk that may fill.
import { fstatSync, lstatSync, rmSync, writeFileSync } from 'node:fs';

const STANDARD_OUTPUT = 1;

const CAUSES: Record<string, string> = {
  EEXIST: 'it exists. Remove it, or name another',
  ENOSPC: 'the disk is full (no space left on the device)',
  EDQUOT: 'the disk quota is used up',
  EFBIG: 'it would pass the limit on the size of files',
  ENOENT: 'its folder does not exist',
  EISDIR: 'it is a folder',
  EACCES: 'permission is denied',
};

function notWritten(what: string, error: unknown): Error {
  const { code = '', message } = error as NodeJS.ErrnoException;
  return new Error(`slotgate: did not write ${what}: ${CAUSES[code] ?? message}.`);
}

/** A reader that has left, as `head` does, is no error. */
export async function print(line: string): Promise<void> {
  try {
    // Node's stream for a file takes a write that was cut short for a success.
    if (fstatSync(STANDARD_OUTPUT).isFile()) return writeFileSync(STANDARD_OUTPUT, `${line}\n`);
    await new Promise<void>((resolve, reject) => {
      process.stdout.on('error', reject).write(`${line}\n`, (error) => (error ? reject(error) : resolve()));
    });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code !== 'EPIPE') throw notWritten('to standard output', error);
  }
}

/** Call it after printing the result, which is then not lost if the file cannot be written. */
export function save(path: string, content: string, flag: 'w' | 'wx'): void {
  try {
    writeFileSync(path, content, { flag });
    console.error(`Wrote ${path}`);
  } catch (error) {
    // Half a file would pass for a whole one.
    if ((error as NodeJS.ErrnoException).syscall === 'write' && lstatSync(path).isFile()) rmSync(path);
    throw notWritten(path, error);
  }
}
