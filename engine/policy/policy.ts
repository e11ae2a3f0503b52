// A set of options brought to life: one kernel holding the lists, the bans and every rule's table.
import { formatAddress, formatLong } from '../kernel/addresses.js';
import { counterBytes } from '../kernel/counter.js';
import {
  ALLOW_LISTED,
  BANNED,
  CLEAR,
  DENY_LISTED,
  Kernel,
  MAX_KERNEL_BYTES,
  NOT_AN_ADDRESS,
} from '../kernel/kernel.js';
import { addressOf } from '../kernel/ranges.js';
import { reject } from '../options/checks.js';
import { mebibytes } from '../options/rules.js';
import { readSettings, type Settings } from '../options/settings.js';
import { PathMatcher } from '../paths/matcher.js';
import type { Events } from '../reports/events.js';
import { Bans, banShapes } from './bans.js';
import { Rule } from './rule.js';

export class Policy {
  /** As they were given. */
  readonly options: unknown;
  readonly settings: Settings;
  readonly kernel: Kernel;
  readonly matcher: PathMatcher;
  readonly rules: readonly Rule[];
  readonly bans: Bans;
  /** The only rule, if it is plain and applies to every request, so that nothing needs matching. */
  readonly onlyRule: Rule | undefined;
  private readonly hasPatterns: boolean;

  constructor(options: unknown, events: Events) {
    const [settings, rangeList] = readSettings(options);
    const ranges = rangeList.compile();
    const shapes = [...settings.rules.map((rule) => rule.shape), ...banShapes(settings)];
    const bytes = shapes.reduce((sum, shape) => sum + counterBytes(shape), ranges.bytes);
    if (bytes > MAX_KERNEL_BYTES) {
      reject(
        'maxClients',
        settings.maxClients,
        `these rules would take ${mebibytes(bytes)} of at most 2 GiB. Lower it, or set it per rule`,
      );
    }
    this.options = options;
    this.settings = settings;
    this.kernel = new Kernel(bytes);
    this.matcher = new PathMatcher(
      settings.rules.flatMap((rule) => [rule.paths, rule.except, ...rule.costs.map((cost) => cost.paths)]),
    );
    this.rules = settings.rules.map((rule) => new Rule(rule, this.kernel, this.matcher));
    this.bans = new Bans(settings, this.kernel, events);
    this.bans.table.screenWith(ranges.install(this.kernel));
    this.hasPatterns = settings.allowPatterns.length + settings.denyPatterns.length > 0;
    for (const rule of this.rules) {
      if (this.bans.listensFor(`rule:${rule.name}`)) rule.strikeEvent = `rule:${rule.name}`;
      rule.isPlain = rule.settings.by === 'address' && rule.enforce && !rule.takesClaims && !this.hasPatterns;
      rule.refusesPlainly = settings.enforce && !rule.settings.wait && !rule.strikeEvent && rule.reason === 'rate';
    }
    const [rule, another] = settings.rules;
    const isSelective = another || rule?.paths || rule?.except || rule?.methods || rule?.costs.length || rule?.busy;
    this.onlyRule = !isSelective && this.rules[0]?.isPlain ? this.rules[0] : undefined;
  }

  /** Makes `client` the kernel's current client and says whether it is listed or banned. */
  screen(client: string, time: number): number {
    const standing = this.kernel.screen(client, time);
    return standing === NOT_AN_ADDRESS || this.hasPatterns ? this.screenFurther(client, standing, time) : standing;
  }

  private screenFurther(client: string, firstLook: number, time: number): number {
    const { kernel } = this;
    const text = client.trim();
    let standing = firstLook === NOT_AN_ADDRESS && text !== client ? kernel.screen(text, time) : firstLook;
    if (standing === NOT_AN_ADDRESS) {
      kernel.identifyText(text);
      standing = this.bans.running(time) ? BANNED : CLEAR;
    }
    if (!this.hasPatterns || standing === DENY_LISTED) return standing;

    const address = addressOf(kernel.keyAt(kernel.client));
    const spellings =
      kernel.family === 6
        ? [formatAddress(address), formatLong(address)]
        : [kernel.family ? formatAddress(address) : text];
    const matches = (pattern: RegExp): boolean => spellings.some((spelling) => pattern.test(spelling));
    if (this.settings.denyPatterns.some(matches)) return DENY_LISTED;
    return this.settings.allowPatterns.some(matches) ? ALLOW_LISTED : standing;
  }

  /** Takes over what `old` has counted. If this throws, `old` is as it was. */
  succeed(old: Policy, time: number): void {
    this.kernel.seed(old.kernel);
    this.bans.adopt(old.bans, time);
    const pairs = this.rules.map((rule): [Rule, Rule | undefined] => [
      rule,
      old.rules.find((before) => before.name === rule.name && before.holdsPlaces === rule.holdsPlaces),
    ]);
    for (const [rule, before] of pairs) {
      if (!before || !rule.countsLike(before)) continue;
      const { capacity } = rule.counter.shape;
      if (rule.holdsPlaces && before.counter.size > capacity) {
        throw new RangeError(
          `slotgate: maxClients of rule '${rule.name}' is ${capacity}, but ${before.counter.size} clients hold places; raise it.`,
        );
      }
      rule.counter.adopt(before.counter, time);
    }
    for (const rule of old.rules) rule.lineage.rule = undefined;
    for (const [rule, before] of pairs) {
      if (!before) continue;
      rule.tally = before.tally;
      if (!rule.countsLike(before)) continue;
      rule.labels = before.labels;
      rule.lineage = before.lineage;
      rule.lineage.rule = rule;
    }
  }
}
