// One instance of the kernel with its own memory. Only this folder knows what lies where in that memory.
import { kernelModule } from './compile.js';
import type { KernelExports, Pointer } from './exports.js';
import { type Identity, type Key, NO_KEY } from './keys.js';
import {
  CHECK_BYTES,
  CLIENT_BYTES,
  CLIENT_FAMILY,
  CLIENT_PORT,
  FIRST_FREE,
  LASTING_SECRET_BYTES,
  SECRET,
  SECRET_BYTES,
  TEXT,
  TEXT_BYTES,
} from './layout.generated.js';
import { randomBytes } from './random.js';

const PAGE_BYTES = 65_536;
/** Pointers cross into JavaScript as signed 32-bit numbers. */
export const MAX_KERNEL_BYTES: number = 2 ** 31 - PAGE_BYTES;
/** Longer than any address with brackets, zone and port. */
const LONGEST_ADDRESS = 96;
/** Beyond this, a call to the host's encoder is cheaper than reading each character. */
const LONGEST_COPIED = 28;
/** In two UTF-16 units side by side. */
export const NOT_ASCII = ~0x7f_007f;

/** Keeps equal strings in different roles apart. */
export const Domain = { client: 0, path: 1, key: 2 } as const;

export const alignedSize = (bytes: number): number => Math.ceil(bytes / 64) * 64;

function reserveMemory(pages: number): WebAssembly.Memory {
  try {
    return new WebAssembly.Memory({ initial: pages, maximum: pages });
  } catch (cause) {
    throw new RangeError(
      `slotgate: WebAssembly could not reserve memory for ${pages * 64} KiB of tables. If the process has a limit on ` +
        'virtual memory (ulimit -v), raise it or start Node with --disable-wasm-trap-handler. Otherwise lower maxClients.',
      { cause },
    );
  }
}

export class Kernel {
  readonly calls: KernelExports;
  readonly bytes: Uint8Array<ArrayBuffer>;
  readonly words: Int32Array;
  readonly floats: Float64Array;
  /** Room for the arguments of one call outside a decision. They mean nothing once its caller has returned. */
  readonly spareClient: Pointer;
  readonly spareCheck: Pointer;
  private readonly text: Int32Array;
  private readonly encoded: Uint8Array;
  private readonly wideText: Uint16Array;
  private encoder: TextEncoder | undefined = undefined;
  private free: Pointer = FIRST_FREE;
  private seeded = false;

  /** `bytes` is the sum of the aligned sizes that will be reserved. The memory cannot grow. */
  constructor(bytes: number) {
    const module = kernelModule();
    const own = FIRST_FREE + alignedSize(CLIENT_BYTES) + alignedSize(CHECK_BYTES);
    const memory = reserveMemory(Math.ceil((own + bytes) / PAGE_BYTES));
    const { buffer } = memory;
    this.calls = new WebAssembly.Instance(module, { env: { memory } }).exports as unknown as KernelExports;
    this.bytes = new Uint8Array(buffer);
    this.words = new Int32Array(buffer);
    this.floats = new Float64Array(buffer);
    this.spareClient = this.reserve(CLIENT_BYTES);
    this.spareCheck = this.reserve(CHECK_BYTES);
    this.text = new Int32Array(buffer, TEXT, LONGEST_ADDRESS / 4);
    this.encoded = new Uint8Array(buffer, TEXT, 3 * LONGEST_ADDRESS);
    this.wideText = new Uint16Array(buffer, TEXT, TEXT_BYTES / 2);
  }

  reserve(bytes: number): Pointer {
    const start = this.free;
    this.free += alignedSize(bytes);
    return start;
  }

  /** Draws the hash secret, or takes over another kernel's. Not done at creation: workerd has no randomness then. */
  seed(from?: Kernel): void {
    if (this.seeded || from?.seeded === false) return;
    const secret = from?.bytes.subarray(SECRET, SECRET + SECRET_BYTES);
    this.bytes.set(secret ?? randomBytes(SECRET_BYTES), SECRET);
    this.seeded = true;
  }

  /** What hashed keys depend on, except those of permits. Tables must be filled anew after it has been changed. */
  get secret(): Uint8Array {
    return this.bytes.subarray(SECRET, SECRET + LASTING_SECRET_BYTES);
  }

  /** Copies what may be an address into the kernel. Returns its length, or 0 if it cannot be one. */
  write(address: string): number {
    const { length } = address;
    if (length > LONGEST_ADDRESS) return 0;
    if (length > LONGEST_COPIED && typeof TextEncoder === 'function') {
      this.encoder ??= new TextEncoder();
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

  /** Reads an address, in any spelling without spaces. Unless `literal`, one that carries an IPv4 client gives that. */
  parse(address: string, literal: boolean, into: Pointer = this.spareClient): boolean {
    return (literal ? this.calls.parseAddress : this.calls.parseClient)(into, this.write(address)) !== 0;
  }

  /** Reads any string as a client. */
  identify(client: string, into: Pointer = this.spareClient): Identity {
    const text = client.trim();
    if (!this.parse(text, false, into)) {
      this.hash(text, Domain.client, into);
      this.calls.acceptHash(into);
    }
    return {
      text,
      key: this.keyAt(into),
      family: this.word(into + CLIENT_FAMILY),
      port: this.word(into + CLIENT_PORT),
    };
  }

  /** Returns a pointer to the client, for use as an argument. */
  passClient({ key, family, port }: Pick<Identity, 'key' | 'family' | 'port'>): Pointer {
    const { spareClient, words } = this;
    this.setKeyAt(spareClient, key);
    words[(spareClient + CLIENT_FAMILY) >> 2] = family;
    words[(spareClient + CLIENT_PORT) >> 2] = port;
    return spareClient;
  }

  /** Returns a pointer to the key, for use as an argument. */
  passKey(key: Key): Pointer {
    this.setKeyAt(this.spareCheck, key);
    return this.spareCheck;
  }

  /** Writes the keyed hash of a string to the key at `into`. */
  hash(text: string, domain: number, into: Pointer): void {
    const { wideText } = this;
    this.setKeyAt(into, NO_KEY);
    let from = 0;
    do {
      const length = Math.min(text.length - from, wideText.length);
      for (let at = 0; at < length; at++) wideText[at] = text.charCodeAt(from + at);
      this.calls.absorbText(into, length * 2, domain);
      from += length;
    } while (from < text.length);
  }

  word(pointer: Pointer): number {
    return this.words[pointer >> 2] as number;
  }

  float(pointer: Pointer): number {
    return compact(this.floats[pointer >> 3] as number);
  }

  keyAt(pointer: Pointer): Key {
    return [this.word(pointer), this.word(pointer + 4), this.word(pointer + 8), this.word(pointer + 12)];
  }

  setKeyAt(pointer: Pointer, key: Key): void {
    for (let word = 0; word < 4; word++) this.words[(pointer >> 2) + word] = key[word] as number;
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
