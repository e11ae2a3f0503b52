import { KERNEL_BASE64 } from './binary.generated.js';

let compiled: WebAssembly.Module | undefined;

/** This runs before anything is optimised, so the host's own decoder saves a millisecond or two. */
function decode(base64: string): Uint8Array<ArrayBuffer> {
  const { fromBase64 } = Uint8Array as { fromBase64?(text: string): Uint8Array<ArrayBuffer> };
  if (fromBase64) return fromBase64(base64);
  if (typeof Buffer === 'function') return Buffer.from(base64, 'base64');
  return Uint8Array.from(atob(base64), (character) => character.charCodeAt(0));
}

/** Compiles on first use, so that importing does no work. */
export function kernelModule(): WebAssembly.Module {
  try {
    compiled ??= new WebAssembly.Module(decode(KERNEL_BASE64));
    return compiled;
  } catch (cause) {
    throw new Error(
      'slotgate: this host refused to compile WebAssembly (with SIMD). Under a content security policy, add ' +
        `'wasm-unsafe-eval' to script-src. On Workers, bundle with the "workerd" export condition. ${cause}`,
      { cause },
    );
  }
}
