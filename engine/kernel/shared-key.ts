/** The property of `createLimiter` through which the package's other entries reach the core's kernel. */
export const KERNEL_KEY: symbol = /* @__PURE__ */ Symbol.for('slotgate.kernel');
