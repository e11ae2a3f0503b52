// A request as it crosses into the kernel, and the kernel's answer. It lists a check for each rule that applies.
import type { KernelExports, Pointer } from './exports.js';
import { alignedSize, compact, type Kernel, NOT_ASCII } from './kernel.js';
import type { Identity, Key } from './keys.js';
import * as layout from './layout.generated.js';

/** What one rule said of a request. */
export interface CheckResult {
  /** The rule's number among those listed. */
  readonly rule: number;
  readonly key: Key;
  readonly cost: number;
  readonly limit: number;
  /** What a decision calls the limit. */
  readonly allowance: number;
  /** With this request. */
  readonly count: number;
  /** Whether its objection refuses the request. */
  readonly binding: boolean;
  readonly silent: boolean;
  readonly over: boolean;
  /** Whether it has only now begun to object to this key. */
  readonly newlyOver: boolean;
  readonly counted: boolean;
  readonly blockStarted: boolean;
  /** A block should have started, but its table is full. */
  readonly blockDropped: boolean;
  /** Meaningful only if it is over. */
  readonly waitMs: number;
}

/** What lists outside the kernel make of a client: ALLOW_LISTED, DENY_LISTED or 0. */
type ListOf = (identity: Identity) => number;

interface Moment {
  readonly clock: { readonly time: number };
  readonly peeking: boolean;
}

interface FrameSettings {
  readonly checks: number;
  readonly lists: Pointer;
  readonly bans: Pointer;
  readonly shedder: Pointer;
  readonly firstDecides: boolean;
  readonly listOf: ListOf | undefined;
}

export const frameBytes = (checks: number): number => alignedSize(layout.CALL_BYTES + checks * layout.CHECK_BYTES);

export class Frame {
  private readonly kernel: Kernel;
  private readonly pointer: Pointer;
  private readonly words: Int32Array;
  private readonly floats: Float64Array;
  private readonly evaluateCall: KernelExports['evaluate'];
  private readonly listOf: ListOf | undefined;

  constructor(kernel: Kernel, { checks, lists, bans, shedder, firstDecides, listOf }: FrameSettings) {
    this.listOf = listOf;
    this.kernel = kernel;
    this.pointer = kernel.reserve(frameBytes(checks));
    this.words = new Int32Array(kernel.bytes.buffer, this.pointer, layout.CALL_BYTES / 4);
    this.floats = new Float64Array(kernel.bytes.buffer, this.pointer, layout.CALL_BYTES / 8);
    this.evaluateCall = kernel.calls.evaluate;
    this.words[layout.CALL_LISTS / 4] = lists;
    this.words[layout.CALL_BANS / 4] = bans;
    this.words[layout.CALL_SHEDDER / 4] = shedder;
    this.words[layout.CALL_FIRST_DECIDES / 4] = +firstDecides;
  }

  checkAt(index: number): Pointer {
    return this.pointer + layout.CALL_BYTES + index * layout.CHECK_BYTES;
  }

  /** The first of the checks to run, or 0 for none. */
  set checks(list: Pointer) {
    this.words[layout.CALL_CHECKS / 4] = list;
  }

  /** Puts a check in front of a list, and returns the longer list. */
  prepend(check: Pointer, list: Pointer): Pointer {
    this.kernel.words[(check + layout.CHECK_NEXT) >> 2] = list;
    return check;
  }

  /** What the request takes of the shedder's capacity. With a cost of 0 the shedder has no say. */
  setShedCost(cost: number, pathHash: number): void {
    this.words[layout.CALL_SHED_COST / 4] = cost;
    this.words[layout.CALL_PATH_HASH / 4] = pathHash;
  }

  private begin({ clock, peeking }: Moment): void {
    this.floats[layout.CALL_TIME / 8] = clock.time;
    this.words[layout.CALL_PEEKING / 4] = peeking === true ? 1 : 0;
  }

  /**
   * Runs the checks, and returns the kernel's outcome. That includes NOT_AN_ADDRESS where it is true.
   * It is too long for V8 to inline, which leaves room to inline the rest of the route.
   */
  evaluate(address: string, moment: Moment): number {
    this.begin(moment);
    if (this.listOf !== undefined) return this.evaluateAny(address);
    const { length } = address;
    let outcome = layout.NOT_AN_ADDRESS;
    if (length >= 8 && length <= 15) {
      // The first eight characters and the last seven cover any dotted quad, without a loop whose end would be mispredicted.
      const a = address.charCodeAt(0) | (address.charCodeAt(1) << 16);
      const b = address.charCodeAt(2) | (address.charCodeAt(3) << 16);
      const c = address.charCodeAt(4) | (address.charCodeAt(5) << 16);
      const d = address.charCodeAt(6) | (address.charCodeAt(7) << 16);
      const e = address.charCodeAt(length - 7) | (address.charCodeAt(length - 6) << 16);
      const f = address.charCodeAt(length - 5) | (address.charCodeAt(length - 4) << 16);
      const g = address.charCodeAt(length - 3) | (address.charCodeAt(length - 2) << 16);
      const h = address.charCodeAt(length - 1) | (length << 16);
      if (((a | b | c | d | e | f | g | h) & NOT_ASCII) === 0)
        outcome = this.evaluateCall(this.pointer, a | (b << 8), c | (d << 8), e | (f << 8), g | (h << 8));
    } else outcome = this.evaluateCall(this.pointer, this.kernel.write(address), 0, 0, 0);
    return outcome === layout.NOT_AN_ADDRESS ? this.evaluateAny(address) : outcome;
  }

  private evaluateAny(client: string): number {
    const identity = this.kernel.identify(client, this.pointer);
    const outcome = this.kernel.calls.evaluateClient(this.pointer, this.listOf?.(identity) ?? 0);
    return identity.family ? outcome : outcome | layout.NOT_AN_ADDRESS;
  }

  /** Evaluates checks whose keys are final, with no regard to lists or bans. */
  evaluateChecks(moment: Moment): number {
    this.begin(moment);
    return this.kernel.calls.runChecks(this.pointer, this.words[layout.CALL_CHECKS / 4] as Pointer, 0);
  }

  /** The wait until every binding rule would let the evaluated request in, at `from` or later. */
  waitFor(from: number): number {
    return compact(this.kernel.calls.waitFor(this.pointer, from));
  }

  results(): CheckResult[] {
    const results: CheckResult[] = [];
    const first = this.words[layout.CALL_CHECKS / 4] as Pointer;
    for (let check = first; check !== 0; check = this.kernel.word(check + layout.CHECK_NEXT))
      results.push(this.resultAt(check));
    return results;
  }

  private resultAt(check: Pointer): CheckResult {
    const { kernel } = this;
    const flags = kernel.word(check + layout.CHECK_FLAGS);
    const results = kernel.word(check + layout.CHECK_RESULTS);
    const cost = kernel.word(check + layout.CHECK_COST);
    return {
      rule: kernel.word(kernel.word(check + layout.CHECK_COUNTER) + layout.COUNTER_LISTED),
      key: kernel.keyAt(check),
      cost,
      limit: kernel.word(check + layout.CHECK_LIMIT),
      allowance: kernel.word(check + layout.CHECK_ALLOWANCE),
      count: Math.min(kernel.word(check + layout.CHECK_USED) + cost, layout.MAX_COUNT),
      binding: (flags & layout.BINDING) !== 0,
      silent: (flags & layout.SILENT) !== 0,
      over: (results & layout.OVER) !== 0,
      newlyOver: (results & layout.NEWLY_OVER) !== 0,
      counted: (results & layout.COUNTED) !== 0,
      blockStarted: (results & layout.BLOCK_STARTED) !== 0,
      blockDropped: (results & layout.BLOCK_DROPPED) !== 0,
      waitMs: kernel.float(check + layout.CHECK_WAIT_MS),
    };
  }

  /** This and the figures below are about the deciding rule. */
  get limit(): number {
    return this.words[layout.CALL_LIMIT / 4] as number;
  }

  get count(): number {
    return this.words[layout.CALL_COUNT / 4] as number;
  }

  get remaining(): number {
    return this.words[layout.CALL_REMAINING / 4] as number;
  }

  /** On the caller's clock. Adding `lag` in each branch keeps a whole number from passing through a float again. */
  resetMs(lag: number): number {
    const resetMs = this.floats[layout.CALL_RESET_MS / 8] as number;
    const whole = resetMs | 0;
    return whole === resetMs ? whole + lag : resetMs + lag;
  }

  get retryAfterMs(): number {
    return compact(this.floats[layout.CALL_RETRY_AFTER_MS / 8] as number);
  }

  /** The index of the tier whose ban refused the client. `resetMs` is then the rest of that ban. */
  get tier(): number {
    return this.kernel.word((this.words[layout.CALL_BAN / 4] as number) + layout.TERM_CAUSE);
  }
}
