// Takes the place of compile.ts in the build for workerd.
// @ts-expect-error The build writes this file beside the bundle.
import compiled from './kernel.wasm';

export function kernelModule(): WebAssembly.Module {
  return compiled;
}
