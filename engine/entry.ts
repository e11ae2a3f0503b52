// The core as it is bundled. The package's other entries reach the kernel through it, without a further export.
import { kernelModule } from './kernel/compile.js';
import { createLimiter } from './limiter.js';

Reflect.set(createLimiter, Symbol.for('slotgate.kernel'), kernelModule);

export * from './index.js';
