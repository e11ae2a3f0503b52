// A snapshot's bytes: a header, a JSON index, the binary sections that the index points to, and a checksum.
// docs/restarts.md describes them.
import { viewOf } from '../kernel/table.js';
import { show } from '../options/checks.js';
import { crc32 } from './crc32.js';

const MAGIC = 'slotgate';
const VERSION = 1;
const VERSION_AT = 8;
const LENGTH_AT = 12;
const INDEX_LENGTH_AT = 16;
const INDEX_AT = 20;
const CHECKSUM_BYTES = 4;

/** `content` is anything that JSON can hold, with byte arrays anywhere in it. */
export function encode(content: object): Uint8Array {
  const sections: [Uint8Array, number][] = [];
  let sectionBytes = 0;
  const json = JSON.stringify(content, (_, value) => {
    if (!(value instanceof Uint8Array)) return value;
    const start = sectionBytes;
    sections.push([value, start]);
    sectionBytes += value.length;
    return { start, end: sectionBytes };
  });
  const encoder = new TextEncoder();
  const index = encoder.encode(json);
  const end = INDEX_AT + index.length + sectionBytes;
  const bytes = new Uint8Array(end + CHECKSUM_BYTES);
  const view = viewOf(bytes);
  bytes.set(encoder.encode(MAGIC));
  view.setUint32(VERSION_AT, VERSION, true);
  view.setUint32(LENGTH_AT, bytes.length, true);
  view.setUint32(INDEX_LENGTH_AT, index.length, true);
  bytes.set(index, INDEX_AT);
  for (const [section, start] of sections) bytes.set(section, INDEX_AT + index.length + start);
  view.setUint32(end, crc32(bytes.subarray(0, end)), true);
  return bytes;
}

function refuse(problem: string): never {
  throw new TypeError(`slotgate: ${problem}. Nothing was restored.`);
}

function asBytes(given: unknown): Uint8Array {
  if (ArrayBuffer.isView(given)) return new Uint8Array(given.buffer, given.byteOffset, given.byteLength);
  if (Object.prototype.toString.call(given) === '[object ArrayBuffer]') return new Uint8Array(given as ArrayBuffer);
  return refuse(
    `the snapshot is ${typeof given === 'string' ? 'a string' : show(given)}; pass the bytes that snapshot() returned`,
  );
}

/** Throws unless the bytes are just what `encode` returned. The byte arrays in the result are views of them. */
export function decode(given: unknown): unknown {
  const bytes = asBytes(given);
  const { length } = bytes;
  const view = viewOf(bytes);
  if (!MAGIC.startsWith(String.fromCharCode(...bytes.subarray(0, VERSION_AT))))
    refuse(`this is not a snapshot, or it is damaged: it does not begin with "${MAGIC}"`);
  if (length < INDEX_AT + CHECKSUM_BYTES) refuse(`the snapshot is cut short: it has only ${length} bytes`);
  const version = view.getUint32(VERSION_AT, true);
  if (version > VERSION)
    refuse(`the snapshot has format version ${version} and this release reads ${VERSION}, so it is newer, or damaged`);
  const stated = view.getUint32(LENGTH_AT, true);
  if (stated !== length)
    refuse(`the snapshot is ${length < stated ? 'cut short or ' : ''}damaged: it has ${length} bytes, not ${stated}`);
  const end = length - CHECKSUM_BYTES;
  if (view.getUint32(end, true) !== crc32(bytes.subarray(0, end)))
    refuse('the snapshot is damaged: its checksum is wrong');
  const sectionsAt = INDEX_AT + view.getUint32(INDEX_LENGTH_AT, true);
  return JSON.parse(new TextDecoder().decode(bytes.subarray(INDEX_AT, sectionsAt)), (_, value) =>
    value?.end === undefined ? value : bytes.subarray(sectionsAt + value.start, sectionsAt + value.end),
  );
}
