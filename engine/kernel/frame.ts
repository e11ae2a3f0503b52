// A request as it crosses into the kernel, and the kernel's answer. It has a check for each rule.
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

export const frameBytes = (rules: number): number => alignedSize(layout.CHECKS + rules * layout.CHECK_BYTES);

export class Frame {
  private readonly kernel: Kernel;
  private readonly pointer: Pointer;
  private readonly words: Int32Array;
  private readonly floats: Float64Array;
  private readonly evaluateCall: KernelExports['evaluate'];

  constructor(kernel: Kernel, rules: number, lists: Pointer, bans: Pointer, firstDecides: boolean) {
    this.kernel = kernel;
    this.pointer = kernel.reserve(frameBytes(rules));
    this.words = new Int32Array(kernel.bytes.buffer, this.pointer, layout.CHECKS / 4);
    this.floats = new Float64Array(kernel.bytes.buffer, this.pointer, layout.CHECKS / 8);
    this.evaluateCall = kernel.calls.evaluate;
    this.words[layout.CALL_LISTS / 4] = lists;
    this.words[layout.CALL_BANS / 4] = bans;
    this.words[layout.CALL_FIRST_DECIDES / 4] = +firstDecides;
  }

  checkAt(index: number): Pointer {
    return this.pointer + layout.CHECKS + index * layout.CHECK_BYTES;
  }

  skip(check: Pointer): void {
    this.kernel.words[(check + layout.CHECK_FLAGS) >> 2] = layout.SKIPPED;
  }

  /** Has the next evaluation run the first `checks` checks. */
  seal(checks: number, time: number, peeking: boolean): void {
    // The count shares a word with the two flags.
    this.words[layout.CALL_CHECK_COUNT / 4] = peeking
      ? checks | (1 << (8 * (layout.CALL_PEEKING - layout.CALL_CHECK_COUNT)))
      : checks;
    this.floats[layout.CALL_TIME / 8] = time;
  }

  /** Call this after `seal` to have the shedder judge the request too. */
  offerTo(shedder: Pointer, cost: number, pathHash: number): void {
    this.kernel.bytes[this.pointer + layout.CALL_SHEDS] = cost > 0 ? 1 : 0;
    this.words[layout.CALL_SHEDDER / 4] = shedder;
    this.words[layout.CALL_SHED_COST / 4] = cost;
    this.words[layout.CALL_PATH_HASH / 4] = pathHash;
  }

  /** Returns the kernel's outcome. Nothing is counted if that is NOT_AN_ADDRESS. */
  evaluate(address: string): number {
    const { length } = address;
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
        return this.evaluateCall(this.pointer, a | (b << 8), c | (d << 8), e | (f << 8), g | (h << 8));
    }
    return this.evaluateCall(this.pointer, this.kernel.write(address), 0, 0, 0);
  }

  /** `evaluate` for any string. `listOf` says what lists outside the kernel make of the client. */
  evaluateAny(client: string, listOf: (identity: Identity) => number): number {
    return this.kernel.calls.evaluateClient(this.pointer, listOf(this.kernel.identify(client, this.pointer)));
  }

  /** Evaluates checks whose keys are final, with no regard to lists or bans. */
  evaluateChecks(): number {
    return this.kernel.calls.runChecks(this.pointer, 0, 0);
  }

  /** The wait until every binding rule would let the evaluated request in, at `from` or later. */
  waitFor(from: number): number {
    return compact(this.kernel.calls.waitFor(this.pointer, from));
  }

  results(): CheckResult[] {
    const results: CheckResult[] = [];
    const checks = (this.words[layout.CALL_CHECK_COUNT / 4] as number) & 0xffff;
    for (let index = 0; index < checks; index++) {
      const check = this.checkAt(index);
      if (this.kernel.word(check + layout.CHECK_FLAGS) !== layout.SKIPPED) results.push(this.resultAt(check));
    }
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

  get resetMs(): number {
    return compact(this.floats[layout.CALL_RESET_MS / 8] as number);
  }

  get retryAfterMs(): number {
    return compact(this.floats[layout.CALL_RETRY_AFTER_MS / 8] as number);
  }

  /** The index of the tier whose ban refused the client. `resetMs` is then the rest of that ban. */
  get tier(): number {
    return this.kernel.word((this.words[layout.CALL_BAN / 4] as number) + layout.TERM_CAUSE);
  }
}
