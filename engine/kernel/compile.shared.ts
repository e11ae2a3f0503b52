// Takes the place of compile.ts in every entry but the core, so that the kernel ships and compiles once.
import { createLimiter } from '../index.js';
import { KERNEL_KEY } from './shared-key.js';

export const kernelModule = (): WebAssembly.Module => Reflect.get(createLimiter, KERNEL_KEY)();
