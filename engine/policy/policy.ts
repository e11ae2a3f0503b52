// A set of options brought to life: one kernel holding the lists, the bans and every rule's table.

import type { Details, Mode } from '../decide/call.js';
import { formatAddress, formatLong, parseAddress } from '../kernel/addresses.js';
import { counterBytes } from '../kernel/counter.js';
import type { Pointer } from '../kernel/exports.js';
import { Frame, frameBytes } from '../kernel/frame.js';
import { Kernel, MAX_KERNEL_BYTES } from '../kernel/kernel.js';
import type { Identity, Key } from '../kernel/keys.js';
import {
  ADMITTED,
  ALLOW_LISTED,
  BANNED,
  DENY_LISTED,
  NOT_AN_ADDRESS,
  REFUSED,
  SHEDDER_BYTES,
} from '../kernel/layout.generated.js';
import { addressOf, isIpv4 } from '../kernel/ranges.js';
import { Shedder } from '../kernel/shedder.js';
import { reject } from '../options/checks.js';
import { mebibytes, type RuleSettings } from '../options/rules.js';
import { readSettings, type Settings } from '../options/settings.js';
import { PathMatcher } from '../paths/matcher.js';
import type { Events } from '../reports/events.js';
import { hashPath } from '../shed/path-hash.js';
import { Bans, type BansContext, bansBytes } from './bans.js';
import { Rule } from './rule.js';

/** What the lists and bans say of a client. */
export type Access = 'allow' | 'deny' | 'ban' | undefined;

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

export class Policy {
  /** As they were given. */
  readonly options: unknown;
  readonly settings: Settings;
  readonly kernel: Kernel;
  readonly frame: Frame;
  /** As they were listed. */
  readonly rules: readonly Rule[];
  /** By the number in the kernel's outcome, where 0 stands for no rule. */
  readonly deciders: readonly (Rule | undefined)[];
  readonly ruleNames: ReadonlySet<string>;
  readonly bans: Bans;
  readonly shedder: Shedder | undefined;
  private readonly matcher: PathMatcher;
  /** In the order in which they run. */
  private readonly checks: readonly RuleChecks[];
  /** The list of checks, if that is the same for every request that is not custom. Otherwise 0. */
  private readonly constantList: Pointer;
  private readonly constantFollowUpOn: number;
  private readonly hasCosts: boolean;

  constructor(options: unknown, events: Events, context: BansContext) {
    const [settings, rangeList] = readSettings(options);
    const { rules, order, maxClients, shedCapacity } = settings;
    const ranges = rangeList.compile();
    const fixed =
      ranges.bytes + bansBytes(settings) + frameBytes(2 * rules.length) + (shedCapacity ? SHEDDER_BYTES : 0);
    const bytes = rules.reduce((sum, { shape }) => sum + counterBytes(shape), fixed);
    if (bytes > MAX_KERNEL_BYTES)
      reject(
        'maxClients',
        maxClients,
        `these rules would take ${mebibytes(bytes)} of at most 2 GiB. Lower it, or set it per rule`,
      );
    const kernel = new Kernel(bytes);
    this.options = options;
    this.settings = settings;
    this.kernel = kernel;
    this.matcher = new PathMatcher(
      rules.flatMap((rule) => [rule.paths, rule.except, ...rule.costs.map(({ paths }) => paths)]),
    );
    this.rules = rules.map((rule, listed) => new Rule(rule, listed, kernel, this.matcher, events));
    this.deciders = [undefined, ...this.rules];
    this.ruleNames = new Set(rules.map(({ name }) => name));
    const ordered = order === 'listed' ? this.rules : [...this.rules].sort((a, b) => byScope(a.settings, b.settings));
    this.bans = new Bans(settings, kernel, events, context);
    this.shedder = shedCapacity ? new Shedder(kernel, shedCapacity, settings.ipv6Prefix) : undefined;
    const hasPatterns = settings.allowPatterns.length + settings.denyPatterns.length > 0;
    this.frame = new Frame(kernel, {
      checks: 2 * rules.length,
      lists: ranges.install(kernel),
      bans: this.bans.table.pointer,
      shedder: this.shedder?.pointer ?? 0,
      firstDecides: order === 'listed',
      listOf: hasPatterns ? (identity) => this.listOf(identity) : undefined,
    });
    this.hasCosts = rules.some(({ costs }) => costs.length > 0);
    for (const rule of this.rules) {
      const { shape, refundsOn, wait } = rule.settings;
      if (shape.hashesKeys || rule.holdsPermits || refundsOn) rule.followUpOn |= ADMITTED | REFUSED;
      if (wait || shape.block || this.bans.listensFor(`rule:${rule.name}`)) rule.followUpOn |= REFUSED;
    }
    const { frame } = this;
    this.checks = ordered.map((rule, index) => ({
      rule,
      uniform: rule.writeUniformCheck(frame.checkAt(index)),
      own: frame.checkAt(rules.length + index),
    }));
    const isConstant = !this.shedder && this.rules.every((rule) => rule.isConstant);
    this.constantList = isConstant
      ? this.checks.reduceRight((list, { uniform }) => frame.prepend(uniform, list), 0)
      : 0;
    this.constantFollowUpOn = this.rules.reduce((on, rule) => on | rule.followUpOn, NOT_AN_ADDRESS);
  }

  /** Hands the kernel a check for each rule that applies. Returns the outcomes after which one needs following up. */
  selectRules(path: string, details: Details, mode: Mode, loads: LoadSource): number {
    if (this.constantList === 0 || isCustom(details, mode)) return this.listChecks(path, details, mode, loads);
    this.frame.checks = this.constantList;
    return this.constantFollowUpOn;
  }

  private listChecks(path: string, details: Details, mode: Mode, loads: LoadSource): number {
    const { checks, frame } = this;
    const load = loads.loadFor(details);
    let list = 0;
    let followUpOn = NOT_AN_ADDRESS;
    this.matcher.match(path, details.rewrittenPath);
    for (let index = checks.length - 1; index >= 0; index--) {
      const { rule, uniform, own } = checks[index] as RuleChecks;
      if (!rule.coversPath || !rule.covers(details, load)) continue;
      const isOwn = uniform === 0 || isCustom(details, mode);
      list = frame.prepend(isOwn ? rule.writeCheck(own, path, details, mode, load) : uniform, list);
      followUpOn |= rule.followUpOn;
    }
    frame.checks = list;
    if (this.shedder !== undefined) frame.setShedCost(details.shed ? this.weigh(details) : 0, hashPath(path));
    return followUpOn;
  }

  /** What a request takes of the shedder's capacity. */
  weightOf(path: string, details: Details): number {
    if (this.hasCosts || details.cost instanceof Map) this.matcher.match(path, details.rewrittenPath);
    return this.weigh(details);
  }

  /** Where rules have costs, the matcher must have read the request's path. */
  private weigh(details: Details): number {
    const { cost } = details;
    if (typeof cost === 'number') return cost;
    return cost === undefined && !this.hasCosts ? 1 : this.highestCost(details);
  }

  /** At least 1, because a path that spends no quota is still work for the server. */
  private highestCost(details: Details): number {
    let highest = 1;
    for (const rule of this.rules)
      if (rule.appliesTo(details, Infinity)) highest = Math.max(highest, rule.costOf(details));
    return highest;
  }

  /** Runs checks whose keys are known, with no regard to lists, bans or the shedder. */
  evaluateChecks(
    given: readonly { rule: Rule; key: Key; flags: number; cost: number; limit: number }[],
    time: number,
  ): number {
    this.frame.checks = given.reduceRight((rest, { rule, key, flags, cost, limit }, index) => {
      const { own } = this.checks[index] as RuleChecks;
      this.kernel.setKeyAt(own, key);
      rule.counter.prepare(own, flags, cost, limit);
      return this.frame.prepend(own, rest);
    }, 0);
    return this.frame.evaluateChecks({ clock: { time }, peeking: false });
  }

  /** The rules that apply to a request, in the order in which they are checked. */
  rulesFor(path: string, details: Details, load: number): Rule[] {
    this.matcher.match(path, details.rewrittenPath);
    return this.checks.map(({ rule }) => rule).filter((rule) => rule.appliesTo(details, load));
  }

  /** What the RegExps in the lists make of a client. */
  private listOf({ text, family, key }: Identity): number {
    const written = family ? parseAddress(text) : undefined;
    const spellings = [family ? formatAddress(addressOf(key)) : text];
    if (written && !isIpv4(written)) spellings.push(formatAddress(written), formatLong(written));
    const matches = (pattern: RegExp): boolean => spellings.some((spelling) => pattern.test(spelling));
    if (this.settings.denyPatterns.some(matches)) return DENY_LISTED;
    return this.settings.allowPatterns.some(matches) ? ALLOW_LISTED : 0;
  }

  checkAccess(client: string, time: number): Access {
    this.frame.setShedCost(0, 0);
    this.frame.checks = 0;
    const outcome = this.frame.evaluate(client, { clock: { time }, peeking: true });
    return outcome & DENY_LISTED ? 'deny' : outcome & ALLOW_LISTED ? 'allow' : outcome & BANNED ? 'ban' : undefined;
  }
}
