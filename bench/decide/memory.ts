// Memory in use, WebAssembly's included. Node 20 reports that as external memory; later versions and Deno leave it out.
import { memoryInUse } from '../support/memory.js';

const PROBE_PAGES = 256;

/** Returns a function that gives the growth in bytes since this call. For a process that measures nothing else. */
export function startWeighing(): () => number {
  const { Memory } = WebAssembly;
  const empty = memoryInUse();
  const probe = new Memory({ initial: PROBE_PAGES });
  const memories = [probe];
  const wasmBytes = (): number => memories.reduce((sum, { buffer }) => sum + buffer.byteLength, 0);
  const isReported = probe.buffer.byteLength / 2 < memoryInUse() - empty;
  WebAssembly.Memory = class extends Memory {
    constructor(descriptor: WebAssembly.MemoryDescriptor) {
      super(descriptor);
      memories.push(this);
    }
  };
  const total = (): number => memoryInUse() + (isReported ? 0 : wasmBytes());
  const before = total();
  return () => total() - before;
}
