/** Bytes of heap and WebAssembly memory after a collection. Needs `--expose-gc`. */
export function memoryInUse(): number {
  for (let pass = 0; pass < 3; pass++) (globalThis.gc as () => void)();
  const { heapUsed, external } = process.memoryUsage();
  return heapUsed + external;
}
