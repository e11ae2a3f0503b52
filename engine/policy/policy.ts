// A set of options brought to life: one kernel holding the lists, the bans and every rule's table.

import { formatAddress, formatLong, parseAddress } from '../kernel/addresses.js';
import { counterBytes } from '../kernel/counter.js';
import { Frame, frameBytes } from '../kernel/frame.js';
import { Kernel, MAX_KERNEL_BYTES } from '../kernel/kernel.js';
import type { Identity } from '../kernel/keys.js';
import { ADMITTED, ALLOW_LISTED, BANNED, DENY_LISTED, REFUSED, SHEDDER_BYTES } from '../kernel/layout.generated.js';
import { addressOf, isIpv4 } from '../kernel/ranges.js';
import { Shedder } from '../kernel/shedder.js';
import { reject } from '../options/checks.js';
import { mebibytes } from '../options/rules.js';
import { readSettings, type Settings } from '../options/settings.js';
import { PathMatcher } from '../paths/matcher.js';
import type { Events } from '../reports/events.js';
import { Bans, type BansContext, bansBytes } from './bans.js';
import { Rule } from './rule.js';
import { CHECKS_PER_RULE, Selector } from './selector.js';

/** What the lists and bans say of a client. */
export type Access = 'allow' | 'deny' | 'ban' | undefined;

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
  readonly selector: Selector;

  constructor(options: unknown, events: Events, context: BansContext) {
    const [settings, rangeList] = readSettings(options);
    const { rules, order, maxClients, shedCapacity } = settings;
    const ranges = rangeList.compile();
    const fixed =
      ranges.bytes +
      bansBytes(settings) +
      frameBytes(CHECKS_PER_RULE * rules.length) +
      (shedCapacity ? SHEDDER_BYTES : 0);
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
    const matcher = new PathMatcher(
      rules.flatMap((rule) => [rule.paths, rule.except, ...rule.costs.map(({ paths }) => paths)]),
    );
    this.rules = rules.map((rule, listed) => new Rule(rule, listed, kernel, matcher, events));
    this.deciders = [undefined, ...this.rules];
    this.ruleNames = new Set(rules.map(({ name }) => name));
    this.bans = new Bans(settings, kernel, events, context);
    this.shedder = shedCapacity ? new Shedder(kernel, shedCapacity, settings.ipv6Prefix) : undefined;
    const hasPatterns = settings.allowPatterns.length + settings.denyPatterns.length > 0;
    this.frame = new Frame(kernel, {
      checks: CHECKS_PER_RULE * rules.length,
      lists: ranges.install(kernel),
      bans: this.bans.table.pointer,
      shedder: this.shedder?.pointer ?? 0,
      firstDecides: order === 'listed',
      listOf: hasPatterns ? (identity) => this.listOf(identity) : undefined,
    });
    for (const rule of this.rules) {
      const { shape, refundsOn, wait } = rule.settings;
      if (shape.hashesKeys || rule.holdsPermits || refundsOn) rule.followUpOn |= ADMITTED | REFUSED;
      if (wait || shape.block || this.bans.listensFor(`rule:${rule.name}`)) rule.followUpOn |= REFUSED;
    }
    this.selector = new Selector(settings, this.rules, matcher, this.frame);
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
