// Which rules apply to a request, handed to the kernel as a list of checks.
import type { Details, Mode } from '../decide/call.js';
import type { Pointer } from '../kernel/exports.js';
import type { Frame } from '../kernel/frame.js';
import type { Key } from '../kernel/keys.js';
import { NOT_AN_ADDRESS } from '../kernel/layout.generated.js';
import type { RuleSettings } from '../options/rules.js';
import type { Settings } from '../options/settings.js';
import { NO_SIGNATURE, type PathMatcher } from '../paths/matcher.js';
import { hashPath } from '../shed/path-hash.js';
import type { Rule } from './rule.js';

interface RuleChecks {
  readonly rule: Rule;
  /** Written once, for every request to which the rule is the same. 0 if it differs from one request to the next. */
  readonly uniform: Pointer;
  /** Written for each request. */
  readonly own: Pointer;
}

interface LoadSource {
  loadFor(details: Details): number;
}

/** Whether the request brings figures, or a choice of rules, of its own. */
const isCustom = (details: Details, mode: Mode): boolean => details.isCustom === true || mode.shared !== undefined;

/** Bounds the memory that clients can make a selector take. */
const MOST_SIGNATURES = 256;

const SCOPES = ['connection', 'address+path', 'address', 'key', 'path', 'global'];

/** The narrower scope first, then the longer prefix, then the shorter window. A concurrency has no window at all. */
function byScope(a: RuleSettings, b: RuleSettings): number {
  const prefixOf = ({ by, shape }: RuleSettings, family: 'ipv4Prefix' | 'ipv6Prefix'): number =>
    by.startsWith('address') ? shape[family] : 0;
  const windowOf = ({ shape }: RuleSettings): number => (shape.kind === 'concurrency' ? 0 : shape.window);
  return (
    SCOPES.indexOf(a.by) - SCOPES.indexOf(b.by) ||
    prefixOf(b, 'ipv4Prefix') - prefixOf(a, 'ipv4Prefix') ||
    prefixOf(b, 'ipv6Prefix') - prefixOf(a, 'ipv6Prefix') ||
    windowOf(a) - windowOf(b)
  );
}

export const CHECKS_PER_RULE = 2;

export class Selector {
  private readonly frame: Frame;
  private readonly matcher: PathMatcher;
  /** In the order in which they run. */
  private readonly checks: readonly RuleChecks[];
  /** Those that cover a path, by the signature of its match. So a request costs only the rules of its own path. */
  private readonly covering = new Map<number, readonly RuleChecks[]>();
  /** The list of checks, if that is the same for every request that is not custom. Otherwise 0. */
  private readonly constantList: Pointer;
  private readonly constantFollowUpOn: number;
  private readonly sheds: boolean;
  private readonly hasCosts: boolean;

  constructor({ order, shedCapacity }: Settings, rules: readonly Rule[], matcher: PathMatcher, frame: Frame) {
    const ordered = order === 'listed' ? rules : [...rules].sort((a, b) => byScope(a.settings, b.settings));
    this.frame = frame;
    this.matcher = matcher;
    this.sheds = Boolean(shedCapacity);
    this.hasCosts = rules.some(({ settings }) => settings.costs.length > 0);
    this.checks = ordered.map((rule, index) => ({
      rule,
      uniform: rule.writeUniformCheck(frame.checkAt(index)),
      own: frame.checkAt(rules.length + index),
    }));
    const constant = !this.sheds && rules.every((rule) => rule.isConstant) ? this.checks : [];
    this.constantList = constant.reduceRight((list, { uniform }) => frame.prepend(uniform, list), 0);
    this.constantFollowUpOn = rules.reduce((on, rule) => on | rule.followUpOn, NOT_AN_ADDRESS);
  }

  /** Hands the kernel a check for each rule that applies. Returns the outcomes after which one needs following up. */
  select(path: string, details: Details, mode: Mode, loads: LoadSource): number {
    if (this.constantList === 0 || isCustom(details, mode)) return this.listChecks(path, details, mode, loads);
    this.frame.checks = this.constantList;
    return this.constantFollowUpOn;
  }

  private listChecks(path: string, details: Details, mode: Mode, loads: LoadSource): number {
    const { frame } = this;
    const checks = this.checksOn(path, details);
    const custom = isCustom(details, mode);
    let list = 0;
    let followUpOn = NOT_AN_ADDRESS;
    for (let index = checks.length - 1; index >= 0; index--) {
      const { rule, uniform, own } = checks[index] as RuleChecks;
      let check = uniform;
      if (custom || check === 0 || rule.hasMethods === true) {
        const load = loads.loadFor(details);
        if (!rule.appliesTo(details, load)) continue;
        if (custom || check === 0) check = rule.writeCheck(own, path, details, mode, load);
      }
      list = frame.prepend(check, list);
      followUpOn |= rule.followUpOn;
    }
    frame.checks = list;
    if (this.sheds === true) frame.setShedCost(details.shed ? this.weigh(checks, details) : 0, hashPath(path));
    return followUpOn;
  }

  /** The rules that cover a path. It also leaves the matcher ready to give their costs. */
  private checksOn(path: string, { rewrittenPath }: Details): readonly RuleChecks[] {
    const signature = this.matcher.match(path, rewrittenPath);
    return this.covering.get(signature) ?? this.findCovering(signature);
  }

  private findCovering(signature: number): readonly RuleChecks[] {
    const checks = this.checks.filter(({ rule }) => rule.coversPath);
    if (signature !== NO_SIGNATURE && this.covering.size < MOST_SIGNATURES) this.covering.set(signature, checks);
    return checks;
  }

  /** The rules that apply to a request, in the order in which they are checked. */
  rulesFor(path: string, details: Details, load: number): Rule[] {
    return this.checksOn(path, details).flatMap(({ rule }) => (rule.appliesTo(details, load) ? rule : []));
  }

  /** What a request takes of the shedder's capacity. */
  weightOf(path: string, details: Details): number {
    return this.weigh(this.hasCosts || details.cost instanceof Map ? this.checksOn(path, details) : [], details);
  }

  /** The highest of the rules' costs, and at least 1, because a path that spends no quota is still work for the server. */
  private weigh(checks: readonly RuleChecks[], details: Details): number {
    const { cost } = details;
    if (typeof cost === 'number') return cost;
    let highest = 1;
    if (cost === undefined && !this.hasCosts) return highest;
    for (const { rule } of checks)
      if (rule.appliesTo(details, Infinity)) highest = Math.max(highest, rule.costOf(details));
    return highest;
  }

  /** Lists checks whose keys are known. */
  selectGiven(given: readonly { rule: Rule; key: Key; flags: number; cost: number; limit: number }[]): void {
    this.frame.checks = given.reduceRight((rest, { rule, key, flags, cost, limit }, index) => {
      const { own } = this.checks[index] as RuleChecks;
      rule.counter.kernel.setKeyAt(own, key);
      rule.counter.prepare(own, flags, cost, limit);
      return this.frame.prepend(own, rest);
    }, 0);
  }
}
