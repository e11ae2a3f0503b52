// A set of options brought to life: one kernel holding the lists, the bans and every rule's table.

import { type Call, type Details, isCustom } from '../decide/call.js';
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

interface RuleCheck {
  readonly rule: Rule;
  readonly check: Pointer;
}

interface LoadSource {
  loadFor(details: Details): number;
}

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
  readonly ruleNames: ReadonlySet<string>;
  readonly bans: Bans;
  readonly shedder: Shedder | undefined;
  private readonly matcher: PathMatcher;
  /** In the order in which they run. */
  private readonly checks: readonly RuleCheck[];
  /** The others keep their checks from one request to the next, unless a request has had checks of its own. */
  private readonly variableChecks: readonly RuleCheck[];
  private hasCustomChecks = false;
  private readonly constantFollowUpOn: number;
  private readonly hasPatterns: boolean;
  private readonly hasCosts: boolean;

  constructor(options: unknown, events: Events, context: BansContext) {
    const [settings, rangeList] = readSettings(options);
    const { rules, order, maxClients, shedCapacity } = settings;
    const ranges = rangeList.compile();
    const fixed = ranges.bytes + bansBytes(settings) + frameBytes(rules.length) + (shedCapacity ? SHEDDER_BYTES : 0);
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
    this.ruleNames = new Set(rules.map(({ name }) => name));
    const ordered = order === 'listed' ? this.rules : [...this.rules].sort((a, b) => byScope(a.settings, b.settings));
    this.bans = new Bans(settings, kernel, events, context);
    this.frame = new Frame(kernel, rules.length, ranges.install(kernel), this.bans.table.pointer, order === 'listed');
    this.shedder = shedCapacity ? new Shedder(kernel, shedCapacity, settings.ipv6Prefix) : undefined;
    this.hasPatterns = settings.allowPatterns.length + settings.denyPatterns.length > 0;
    this.hasCosts = rules.some(({ costs }) => costs.length > 0);
    for (const rule of this.rules) {
      const { shape, refundsOn, wait } = rule.settings;
      if (shape.hashesKeys || rule.holdsPermits || refundsOn) rule.followUpOn |= ADMITTED | REFUSED;
      if (wait || shape.block || this.bans.listensFor(`rule:${rule.name}`)) rule.followUpOn |= REFUSED;
    }
    this.checks = ordered.map((rule, index) => ({ rule, check: this.frame.checkAt(index) }));
    for (const { rule, check } of this.checks) rule.writeUniformCheck(check);
    this.variableChecks = this.checks.filter(({ rule }) => !rule.isConstant);
    this.constantFollowUpOn = this.rules.reduce((on, rule) => (rule.isConstant ? on | rule.followUpOn : on), 0);
  }

  /** Brings the rules' checks up to date. Returns the outcomes after which a rule that applies needs following up. */
  selectRules(call: Call, loads: LoadSource): number {
    const stale = isCustom(call) || this.hasCustomChecks ? this.checks : this.variableChecks;
    this.frame.seal(this.checks.length, call.clock.time, call.peeking);
    const followUpOn = stale.length === 0 ? 0 : this.writeChecks(stale, call, loads);
    if (this.shedder !== undefined) this.offerToShedder(this.shedder, call);
    return this.constantFollowUpOn | followUpOn;
  }

  private writeChecks(checks: readonly RuleCheck[], call: Call, loads: LoadSource): number {
    const { details } = call;
    const load = loads.loadFor(details);
    let followUpOn = 0;
    this.hasCustomChecks = isCustom(call);
    this.matcher.match(call.path, details.rewrittenPath);
    for (let index = 0; index < checks.length; index++) {
      const { rule, check } = checks[index] as RuleCheck;
      if (rule.appliesTo(details, load)) {
        rule.writeCheck(check, call, load);
        followUpOn |= rule.followUpOn;
      } else this.frame.skip(check);
    }
    return followUpOn;
  }

  private offerToShedder({ pointer }: Shedder, { details, path }: Call): void {
    if (details.shed) this.frame.offerTo(pointer, this.weigh(details), hashPath(path));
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
    this.hasCustomChecks = true;
    given.forEach(({ rule, key, flags, cost, limit }, index) => {
      this.kernel.setKeyAt(this.frame.checkAt(index), key);
      rule.counter.prepare(this.frame.checkAt(index), flags, cost, limit);
    });
    this.frame.seal(given.length, time, false);
    return this.frame.evaluateChecks();
  }

  /** The rules that apply to a request, in the order in which they are checked. */
  rulesFor(path: string, details: Details, load: number): Rule[] {
    this.matcher.match(path, details.rewrittenPath);
    return this.checks.map(({ rule }) => rule).filter((rule) => rule.appliesTo(details, load));
  }

  /** Runs the selected checks, and returns the kernel's outcome. That includes NOT_AN_ADDRESS where it is true. */
  evaluate(client: string): number {
    const outcome = this.hasPatterns ? NOT_AN_ADDRESS : this.frame.evaluate(client);
    return outcome === NOT_AN_ADDRESS ? this.evaluateAny(client) : outcome;
  }

  private evaluateAny(client: string): number {
    let family = 0;
    const outcome = this.frame.evaluateAny(client, (identity) => {
      family = identity.family;
      return this.hasPatterns ? this.listOf(identity) : 0;
    });
    return family ? outcome : outcome | NOT_AN_ADDRESS;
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
    this.frame.seal(0, time, true);
    const outcome = this.evaluate(client);
    return outcome & DENY_LISTED ? 'deny' : outcome & ALLOW_LISTED ? 'allow' : outcome & BANNED ? 'ban' : undefined;
  }
}
