import { KERNEL_BASE64 } from './binary.generated.js';

let compiled: WebAssembly.Module | undefined;

function decode(base64: string): Uint8Array<ArrayBuffer> {
  const text = atob(base64);
  const bytes = new Uint8Array(text.length);
  for (let at = 0; at < text.length; at++) bytes[at] = text.charCodeAt(at);
  return bytes;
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
