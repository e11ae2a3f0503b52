// Text files as people really save them.
import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';

/** The encoding that a file's first bytes show, and the length of its byte order mark. */
export function sniffEncoding(start: Uint8Array): { encoding: 'utf-8' | 'utf-16le' | 'utf-16be'; markBytes: number } {
  const [first, second, third, fourth] = start;
  if (first === 0xff && second === 0xfe) return { encoding: 'utf-16le', markBytes: 2 };
  if (first === 0xfe && second === 0xff) return { encoding: 'utf-16be', markBytes: 2 };
  // Without a mark, ASCII in UTF-16 has a zero in every other byte.
  if (first && second === 0 && third && fourth === 0) return { encoding: 'utf-16le', markBytes: 0 };
  if (first === 0 && second && third === 0 && fourth) return { encoding: 'utf-16be', markBytes: 0 };
  return { encoding: 'utf-8', markBytes: first === 0xef && second === 0xbb && third === 0xbf ? 3 : 0 };
}

/** UTF-8 where the bytes are that, else Latin-1. */
export const decodeNarrow = (bytes: Buffer): string => bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');

export function decodeText(bytes: Uint8Array): string {
  const { encoding, markBytes } = sniffEncoding(bytes);
  const content = Buffer.from(bytes.buffer, bytes.byteOffset + markBytes, bytes.length - markBytes);
  return encoding === 'utf-8' ? decodeNarrow(content) : new TextDecoder(encoding).decode(content);
}

const CAUSES: Record<string, string> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a folder',
  EACCES: 'permission is denied',
};

export function unreadable(path: string | URL, cause: unknown): Error {
  const { code = '', message } = cause as NodeJS.ErrnoException;
  return new Error(`slotgate: cannot read ${path}: ${CAUSES[code] ?? message}.`, { cause });
}

export function readText(path: string | URL): string {
  try {
    return decodeText(readFileSync(path));
  } catch (cause) {
    throw unreadable(path, cause);
  }
}
