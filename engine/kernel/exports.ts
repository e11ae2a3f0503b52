/** An offset into the kernel's memory; 0 is "none". */
export type Pointer = number;

interface Constant {
  readonly value: number;
}

/** The types of what assembly/index.ts exports. Each function is explained where it is defined. */
export interface KernelExports {
  readonly TEXT: Constant;
  readonly CLIENT: Constant;
  readonly RESULT: Constant;
  readonly SECRET: Constant;
  readonly SECRET_BYTES: Constant;
  readonly RANGES_HEADER: Constant;
  readonly STATE_OFFSET: Constant;
  readonly STRIDE_OFFSET: Constant;
  readonly SIZE_OFFSET: Constant;
  readonly EVICTIONS_OFFSET: Constant;
  readonly RING_OFFSET: Constant;
  readonly COUNTER_END: Constant;

  parseAddress(length: number): number;
  absorbText(key: Pointer, bytes: number, domain: number): void;

  initRanges(
    ranges: Pointer,
    ipv6: number,
    boundaries: Pointer,
    count: number,
    directory: Pointer,
    cells: number,
  ): void;
  initSieve(ranges: Pointer, count: number, shift: number): void;
  classOfClient(ranges: Pointer): number;

  initScreen(ranges: Pointer, bans: Pointer): void;
  screen(counter: Pointer, length: number): number;
  screenShort(counter: Pointer, first: number, second: number, third: number, fourth: number): number;

  counterBytes(algorithm: number, capacity: number, limit: number, parameter: number): number;
  initCounter(
    counter: Pointer,
    algorithm: number,
    capacity: number,
    limit: number,
    parameter: number,
    window: number,
    carry: number,
  ): Pointer;
  setPrefixes(counter: Pointer, ipv4Prefix: number, ipv6Prefix: number, keyedByClient: number): void;

  keyFromClient(counter: Pointer): void;
  find(counter: Pointer): Pointer;
  visit(counter: Pointer): Pointer;
  remove(counter: Pointer, entry: Pointer): void;
  nextEntry(counter: Pointer, entry: Pointer): Pointer;
  probeLength(counter: Pointer, entry: Pointer): number;

  count(counter: Pointer, cost: number, time: number): number;
  look(counter: Pointer, cost: number, time: number): number;
  measure(counter: Pointer, entry: Pointer, time: number): number;
  earliest(counter: Pointer, cost: number, from: number): number;
  refund(counter: Pointer, cost: number, countedAt: number, time: number): void;
  checkPlace(counter: Pointer, looking: number): number;
  takePlace(counter: Pointer): number;

  readSlot(counter: Pointer, entry: Pointer, age: number, time: number): number;
  writeSlot(counter: Pointer, entry: Pointer, age: number, count: number, time: number): void;
  ageRing(counter: Pointer, age: number, time: number): number;
  writeWindow(entry: Pointer, count: number, start: number): void;
  loggedTime(counter: Pointer, entry: Pointer, index: number): number;

  runningBan(bans: Pointer, time: number): Pointer;
  storeBan(bans: Pointer, until: number, duration: number, tier: number, time: number): number;
}
