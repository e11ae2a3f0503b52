// Text files as people really save them.
import { isUtf8 } from 'node:buffer';
import { readFileSync } from 'node:fs';
import { gunzipSync } from 'node:zlib';
import { sniffEncoding, sniffPacking } from './encoding.js';

/** Enough for the largest published files of addresses. */
const MOST_UNPACKED_BYTES = 2 ** 31 - 1;
/** Small enough that the garbage collector frees each piece cheaply. */
const PIECE_BYTES = 2 ** 15;
/** Near the end of a MaxMind database, which has no mark at its start. */
const MMDB_MARK = Buffer.from('\xab\xcd\xefMaxMind.com', 'latin1');
const MMDB_TAIL_BYTES = 128 * 1024;

/** UTF-8 where the bytes are that, else Latin-1. */
export const decodeNarrow = (bytes: Buffer): string => bytes.toString(isUtf8(bytes) ? 'utf8' : 'latin1');

const CAUSES: Record<string, string> = {
  ENOENT: 'there is no such file',
  EISDIR: 'it is a folder',
  EACCES: 'permission is denied',
  ERR_BUFFER_TOO_LARGE: 'it unpacks to more than 2 GiB',
};

export function unreadable(path: string | URL, cause: unknown): Error {
  const { code = '', message } = cause as NodeJS.ErrnoException;
  const why = code.startsWith('Z_') ? 'its gzip data is damaged or cut short' : (CAUSES[code] ?? message);
  return new Error(`slotgate: cannot read ${path}: ${why}.`, { cause });
}

function unpacked(given: Uint8Array): Buffer {
  const isGzip = sniffPacking(given) === 'gzip';
  const bytes = isGzip
    ? gunzipSync(given, { maxOutputLength: MOST_UNPACKED_BYTES, chunkSize: 2 ** 20 })
    : Buffer.from(given.buffer, given.byteOffset, given.length);
  const packing = bytes.toString('latin1', 257, 262) === 'ustar' ? 'tar' : sniffPacking(bytes);
  if (packing) throw new Error(`it is packed with ${packing}; unpack it first`);
  if (bytes.subarray(-MMDB_TAIL_BYTES).includes(MMDB_MARK))
    throw new Error('it is a binary MaxMind database (.mmdb); use the CSV edition');
  return bytes;
}

/** The text of a file or its bytes, plain or gzipped, in pieces, because it may be longer than a string can be. */
export function* textPieces(file: string | URL | Uint8Array): Generator<string> {
  let bytes: Buffer;
  try {
    bytes = unpacked(file instanceof Uint8Array ? file : readFileSync(file));
  } catch (cause) {
    throw unreadable(file instanceof Uint8Array ? "the file's bytes" : file, cause);
  }
  const { encoding, markBytes } = sniffEncoding(bytes);
  const isLatin1 = encoding === 'utf-8' && !isUtf8(bytes);
  const decoder = new TextDecoder(encoding);
  for (let at = markBytes; at < bytes.length; at += PIECE_BYTES) {
    const piece = bytes.subarray(at, at + PIECE_BYTES);
    yield isLatin1 ? piece.toString('latin1') : decoder.decode(piece, { stream: true });
  }
}

export const readText = (file: string | URL | Uint8Array): string => [...textPieces(file)].join('');
