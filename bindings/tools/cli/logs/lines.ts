// From a file or standard input, compressed or not and in any common encoding, to lines.
import { closeSync, openSync, readSync } from 'node:fs';
import { pipeline, Readable } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { sniffEncoding, sniffPacking } from '../../../files/encoding.js';
import { unreadable } from '../../../files/text.js';

export const STANDARD_INPUT = '-';
export const LONGEST_LINE = 65_536;
const CHUNK_BYTES = 65_536;
const SNIFFED_BYTES = 4;

type Chunks = AsyncIterable<Buffer>;

/** The same bytes, and the first few of them. */
async function peek(chunks: Chunks): Promise<[Buffer, Chunks]> {
  const iterator = chunks[Symbol.asyncIterator]();
  let start = Buffer.alloc(0);
  while (start.length < SNIFFED_BYTES) {
    const { done, value } = await iterator.next();
    if (done) break;
    start = Buffer.concat([start, value]);
  }
  async function* all(): Chunks {
    yield start;
    yield* { [Symbol.asyncIterator]: () => iterator };
  }
  return [start, all()];
}

async function* unpacked(source: Chunks): Chunks {
  const [start, chunks] = await peek(source);
  const packing = sniffPacking(start);
  const isGzip = packing === 'gzip';
  if (packing && !isGzip) throw new Error(`it is packed with ${packing}; unpack it into a pipe`);
  yield* isGzip ? pipeline(Readable.from(chunks), createGunzip({ chunkSize: CHUNK_BYTES }), () => {}) : chunks;
}

/** One character per byte, UTF-16 having become UTF-8. Decoding is left to the few fields that need it. */
async function* narrowText(source: Chunks): AsyncIterable<string> {
  const [start, chunks] = await peek(source);
  const { encoding } = sniffEncoding(start);
  const decoder = encoding === 'utf-8' ? undefined : new TextDecoder(encoding);
  for await (const chunk of chunks)
    yield (decoder ? Buffer.from(decoder.decode(chunk, { stream: true })) : chunk).toString('latin1');
}

/** Reading in turn beats a stream, which leaves the processor idle between chunks. */
async function* chunksOf(path: string): Chunks {
  const file = openSync(path, 'r');
  try {
    for (;;) {
      const chunk = Buffer.allocUnsafe(CHUNK_BYTES);
      const length = readSync(file, chunk);
      if (length === 0) return;
      yield chunk.subarray(0, length);
    }
  } finally {
    closeSync(file);
  }
}

async function* counted(chunks: Chunks, onBytes: (bytes: number) => void): Chunks {
  for await (const chunk of chunks) {
    onBytes(chunk.length);
    yield chunk;
  }
}

/** Yields whole lines in batches, with `\n` between them. Of a line over `LONGEST_LINE`, only enough is kept to tell that it is. */
export async function* linesOf(path: string, onBytes: (bytes: number) => void): AsyncGenerator<string> {
  let unfinished = '';
  let lineEnd: string | undefined;
  try {
    const source = path === STANDARD_INPUT ? process.stdin : chunksOf(path);
    for await (const text of narrowText(unpacked(counted(source, onBytes)))) {
      lineEnd ??= text.includes('\n') ? '\n' : /\r./.test(text) ? '\r' : undefined;
      const lines = lineEnd === '\r' ? text.replaceAll('\r', '\n') : text;
      const [first, last] = [lines.indexOf('\n'), lines.lastIndexOf('\n')];
      const isCut = unfinished.length > LONGEST_LINE;
      if (last >= 0) {
        yield unfinished + lines.slice(isCut ? first : 0, last);
        unfinished = lines.slice(last + 1);
      } else if (!isCut) unfinished += lines;
    }
  } catch (cause) {
    throw unreadable(path, cause);
  }
  if (unfinished) yield unfinished;
}
