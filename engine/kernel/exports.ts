/** An offset into the kernel's memory; 0 is "none". */
export type Pointer = number;

/** The kernel takes and returns booleans as numbers. */
type Flag = number;

/** The types of what assembly/index.ts exports. Each function is explained where it is defined. */
export interface KernelExports {
  parseAddress(client: Pointer, length: number): Flag;
  parseClient(client: Pointer, length: number): Flag;
  absorbText(key: Pointer, bytes: number, domain: number): void;
  acceptHash(client: Pointer): void;

  evaluate(call: Pointer, first: number, second: number, third: number, fourth: number): number;
  evaluateClient(call: Pointer, listed: number): number;
  runChecks(call: Pointer, first: Pointer, leader: Pointer): number;
  waitFor(call: Pointer, from: number): number;

  initRanges(ranges: Pointer, ipv6: Flag, boundaries: Pointer, count: number, directory: Pointer, cells: number): void;
  initBitmap(ranges: Pointer, count: number, shift: number): void;
  classOf(ranges: Pointer, client: Pointer): number;

  find(table: Pointer, key: Pointer): Pointer;
  remove(table: Pointer, slot: Pointer): void;
  slotAfter(table: Pointer, slot: Pointer): Pointer;
  readKey(table: Pointer, slot: Pointer, key: Pointer): void;
  recordOf(table: Pointer, slot: Pointer): Pointer;
  probeLength(table: Pointer, slot: Pointer): number;
  startGeneration(table: Pointer): void;
  startSavedGeneration(table: Pointer): void;

  counterBytes(algorithm: number, capacity: number, parameter: number, wide: Flag): number;
  initCounter(counter: Pointer, algorithm: number, capacity: number, parameter: number, wide: Flag): void;
  setRate(counter: Pointer, window: number, carry: number, counts: number, listed: number): void;
  setBlocks(counter: Pointer, blocks: Pointer, blockMs: number): void;
  setPrefixes(counter: Pointer, ipv4Prefix: number, ipv6Prefix: number): void;
  clearCounter(counter: Pointer): void;

  resolveKey(check: Pointer, client: Pointer): void;
  openEntry(check: Pointer, time: number, adds: Flag): Pointer;
  measure(check: Pointer, time: number): Flag;
  countAlone(check: Pointer, time: number): Flag;
  refund(check: Pointer, countedAt: number, time: number): void;

  emptyEntry(counter: Pointer, entry: Pointer): Pointer;
  readSlot(entry: Pointer, age: number): number;
  writeSlot(counter: Pointer, entry: Pointer, age: number, count: number): void;
  writeWindow(entry: Pointer, count: number, start: number): void;
  loggedTime(counter: Pointer, entry: Pointer, index: number): number;
  addLog(counter: Pointer, entry: Pointer, cost: number, time: number): void;

  termsBytes(capacity: number): number;
  initTerms(terms: Pointer, capacity: number): void;
  clearTerms(terms: Pointer): void;
  storeTerm(terms: Pointer, key: Pointer, until: number, duration: number, cause: number, time: number): Pointer;
  removeTerm(terms: Pointer, slot: Pointer): void;
  addPrefix(bans: Pointer, family: number, bits: number): void;
  runningBan(bans: Pointer, client: Pointer, time: number): Pointer;

  initShedder(shedder: Pointer): void;
  seedShedder(shedder: Pointer): void;
  configureShedder(shedder: Pointer, capacity: number, ipv6Prefix: number): void;
  steerShedder(shedder: Pointer, capacity: number, congestion: number, sinceMs: number, time: number): void;
  markKnown(shedder: Pointer, address: Pointer, time: number): void;
  isOverloaded(shedder: Pointer, time: number): Flag;
  demandAt(shedder: Pointer, time: number): number;
  saveShedRecord(shedder: Pointer, cursor: number): number;
  loadShedRecord(shedder: Pointer): void;
}
