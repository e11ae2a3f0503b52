import { KERNEL_HEX } from './binary.generated.js';

let compiled: WebAssembly.Module | undefined;

function decode(hex: string): Uint8Array<ArrayBuffer> {
  const bytes = new Uint8Array(hex.length / 2);
  const words = new DataView(bytes.buffer);
  // Four bytes at a time, because this runs before anything is optimised. The last step overlaps the one before.
  for (let next = 0; next < bytes.length; next += 4) {
    const at = Math.min(next, bytes.length - 4);
    words.setUint32(at, Number.parseInt(hex.slice(at * 2, at * 2 + 8), 16));
  }
  return bytes;
}

/** Compiles on first use, so that importing does no work. */
export function kernelModule(): WebAssembly.Module {
  try {
    compiled ??= new WebAssembly.Module(decode(KERNEL_HEX));
    return compiled;
  } catch (cause) {
    throw new Error(
      'slotgate: this host refused to compile WebAssembly (with SIMD). Under a content security policy, add ' +
        `'wasm-unsafe-eval' to script-src. On Workers, bundle with the "workerd" export condition. ${cause}`,
      { cause },
    );
  }
}
