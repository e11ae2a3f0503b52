// One instance of the kernel with its own memory. Only this folder knows what lies where in that memory.
import { kernelModule } from './compile.js';
import type { KernelExports, Pointer } from './exports.js';

const PAGE_BYTES = 65_536;
/** The kernel's registers end below this. */
const REGISTER_BYTES = 2048;
/** Pointers cross into JavaScript as signed 32-bit numbers. */
export const MAX_KERNEL_BYTES: number = 2 ** 31 - PAGE_BYTES;
/** Longer than any address with brackets, zone and port. */
const LONGEST_ADDRESS = 96;
/** Beyond this, a call to the host's encoder is cheaper than reading each character. */
const LONGEST_COPIED = 28;
const TEXT_PIECE = 248;
/** In two UTF-16 units side by side. */
const NOT_ASCII = ~0x7f_007f;

/** What `screen` found. The two lists double as range classes, where the higher wins. */
export const CLEAR = 0;
export const ALLOW_LISTED = 1;
export const DENY_LISTED = 2;
export const BANNED = 3;
export const NOT_AN_ADDRESS = 4;

/** 128 bits as the kernel stores them, in 32-bit words: the upper half first, each half with its low word first. */
export type Key = readonly [number, number, number, number];

/** Keeps equal text in different roles apart. */
export const Domain = { client: 0, path: 1, key: 2, port: 3 } as const;

export const alignedSize = (bytes: number): number => Math.ceil(bytes / 64) * 64;

export class Kernel {
  readonly calls: KernelExports;
  readonly bytes: Uint8Array<ArrayBuffer>;
  readonly words: Int32Array;
  readonly floats: Float64Array;
  readonly client: Pointer;
  private readonly screenShort: KernelExports['screenShort'];
  private readonly text: Int32Array;
  private readonly encoder: TextEncoder = new TextEncoder();
  private readonly encoded: Uint8Array;
  private readonly wideText: Uint16Array;
  private readonly resultWords: Int32Array;
  private readonly resultFloats: Float64Array;
  private free: Pointer = REGISTER_BYTES;
  private seeded = false;

  /** `bytes` is the sum of the aligned sizes that will be reserved. The memory cannot grow. */
  constructor(bytes: number) {
    const module = kernelModule();
    const pages = Math.ceil((REGISTER_BYTES + bytes) / PAGE_BYTES);
    const memory = new WebAssembly.Memory({ initial: pages, maximum: pages });
    const calls = new WebAssembly.Instance(module, { env: { memory } }).exports as unknown as KernelExports;
    const { buffer } = memory;
    this.calls = calls;
    this.bytes = new Uint8Array(buffer);
    this.words = new Int32Array(buffer);
    this.floats = new Float64Array(buffer);
    this.client = calls.CLIENT.value;
    this.screenShort = calls.screenShort;
    this.text = new Int32Array(buffer, calls.TEXT.value, LONGEST_COPIED / 4);
    this.encoded = new Uint8Array(buffer, calls.TEXT.value, 3 * LONGEST_ADDRESS);
    this.wideText = new Uint16Array(buffer, calls.TEXT.value, TEXT_PIECE);
    this.resultFloats = new Float64Array(buffer, calls.RESULT.value, 4);
    this.resultWords = new Int32Array(buffer, calls.RESULT.value + 16, 2);
  }

  reserve(bytes: number): Pointer {
    const start = this.free;
    this.free += alignedSize(bytes);
    return start;
  }

  /** Draws the hash secret, or takes over another kernel's. Not done at creation: workerd has no randomness then. */
  seed(from?: Kernel): void {
    if (this.seeded || from?.seeded === false) return;
    const start = this.calls.SECRET.value;
    const end = start + this.calls.SECRET_BYTES.value;
    this.bytes.set(from ? from.bytes.subarray(start, end) : crypto.getRandomValues(new Uint8Array(end - start)), start);
    this.seeded = true;
  }

  /** Copies what may be an address into the kernel. Returns its length, or 0 if it cannot be one. */
  write(address: string): number {
    const { length } = address;
    if (length > LONGEST_ADDRESS) return 0;
    if (length > LONGEST_COPIED) {
      // There is room for three bytes a character, so only ASCII comes out at its own length.
      return this.encoder.encodeInto(address, this.encoded).written === length ? length : 0;
    }
    const { text } = this;
    let seen = 0;
    let at = 0;
    for (; at < length - 3; at += 4) {
      const even = address.charCodeAt(at) | (address.charCodeAt(at + 2) << 16);
      const odd = address.charCodeAt(at + 1) | (address.charCodeAt(at + 3) << 16);
      seen |= even | odd;
      text[at >> 2] = even | (odd << 8);
    }
    if (at < length) {
      // Up to three are left. What lands beyond the length is never read.
      const even = address.charCodeAt(at) | (address.charCodeAt(length - 1) << 16);
      const odd = address.charCodeAt((at + length) >> 1);
      seen |= even | odd;
      text[at >> 2] = even | (odd << 8);
    }
    return seen & NOT_ASCII ? 0 : length;
  }

  /** Makes an address, in any spelling without spaces, the current client. */
  parse(address: string): boolean {
    return this.calls.parseAddress(this.write(address)) !== 0;
  }

  /** Makes any text the current client. Returns whether it was an address. */
  identify(client: string): boolean {
    if (this.parse(client)) return true;
    const trimmed = client.trim();
    if (trimmed.length < client.length && this.parse(trimmed)) return true;
    this.identifyText(trimmed);
    return false;
  }

  /** Makes an address the current client and says whether it is listed or banned. */
  screen(address: string, time: number): number {
    return 0 - this.screenAndCount(address, time, 0);
  }

  /** Minus what `screen` says; but a client in the clear is counted in `counter`, if given, and that verdict is returned. */
  screenAndCount(address: string, time: number, counter: Pointer): number {
    const { length } = address;
    this.resultFloats[3] = time;
    if (length >= 8 && length <= 15) {
      // The first eight characters and the last seven cover any dotted quad, without a loop whose end would be mispredicted.
      const a = address.charCodeAt(0) | (address.charCodeAt(1) << 16);
      const b = address.charCodeAt(2) | (address.charCodeAt(3) << 16);
      const c = address.charCodeAt(4) | (address.charCodeAt(5) << 16);
      const d = address.charCodeAt(6) | (address.charCodeAt(7) << 16);
      const e = address.charCodeAt(length - 7) | (address.charCodeAt(length - 6) << 16);
      const f = address.charCodeAt(length - 5) | (address.charCodeAt(length - 4) << 16);
      const g = address.charCodeAt(length - 3) | (address.charCodeAt(length - 2) << 16);
      const h = address.charCodeAt(length - 1) | (length << 16);
      if (((a | b | c | d | e | f | g | h) & NOT_ASCII) === 0) {
        return this.screenShort(counter, a | (b << 8), c | (d << 8), e | (f << 8), g | (h << 8));
      }
    }
    return this.calls.screen(counter, this.write(address));
  }

  /** Makes the client behind a table's key the current one. */
  identifyKey(key: Key): void {
    this.setKeyAt(this.client, key);
    const isIpv4 = key[0] === 0 && key[1] === 0 && key[3] === 0xffff;
    this.words[(this.client >> 2) + 4] = key[1] === -1 ? 0 : isIpv4 ? 4 : 6;
  }

  identifyText(text: string): void {
    const at = this.client >> 2;
    this.words.fill(0, at, at + 5);
    this.words[at + 5] = -1;
    this.absorb(this.client, text, Domain.client);
  }

  /** Hashes text into the key at `key`. */
  absorb(key: Pointer, text: string, domain: number): void {
    const { wideText } = this;
    let from = 0;
    do {
      const length = Math.min(text.length - from, TEXT_PIECE);
      for (let at = 0; at < length; at++) wideText[at] = text.charCodeAt(from + at);
      this.calls.absorbText(key, length * 2, domain);
      from += length;
    } while (from < text.length);
  }

  keyAt(pointer: Pointer): Key {
    const { words } = this;
    const at = pointer >> 2;
    return [words[at] as number, words[at + 1] as number, words[at + 2] as number, words[at + 3] as number];
  }

  setKeyAt(pointer: Pointer, key: Key): void {
    for (let word = 0; word < 4; word++) this.words[(pointer >> 2) + word] = key[word] as number;
  }

  /** The current client's address family: 4, 6, or 0 for other text. */
  get family(): number {
    return this.words[(this.client >> 2) + 4] as number;
  }

  /** The port written after the current client's address, or -1. */
  get port(): number {
    return this.words[(this.client >> 2) + 5] as number;
  }

  get count(): number {
    return this.resultWords[0] as number;
  }

  get remaining(): number {
    return this.resultWords[1] as number;
  }

  get resetMs(): number {
    return compact(this.resultFloats[0] as number);
  }

  get waitMs(): number {
    return compact(this.resultFloats[1] as number);
  }
}

/** The same number, as an integer where it fits: V8 would otherwise box it in every decision. */
export function compact(value: number): number {
  const integer = value | 0;
  return integer === value ? integer : value;
}

let scratch: Kernel | undefined;

/** A kernel without tables, for parsing addresses and asking about sizes. */
export function scratchKernel(): Kernel {
  scratch ??= new Kernel(0);
  return scratch;
}
