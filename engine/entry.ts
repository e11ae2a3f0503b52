// The core as it is bundled. The package's other entries reach the kernel through it, without a further export.
import { kernelModule } from './kernel/compile.js';
import { KERNEL_KEY } from './kernel/shared-key.js';
import { createLimiter } from './limiter.js';

Reflect.set(createLimiter, KERNEL_KEY, kernelModule);

export * from './index.js';
