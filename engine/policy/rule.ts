// One limit at run time: whether it applies to a request, and under which key, cost and limit.
import { type Details, type Mode, valueFor } from '../decide/call.js';
import { MAX_COUNT, type Reason } from '../decide/decision.js';
import { formatNetwork } from '../kernel/addresses.js';
import { Counter } from '../kernel/counter.js';
import type { Pointer } from '../kernel/exports.js';
import { Domain, type Kernel } from '../kernel/kernel.js';
import { familyOf, type Identity, type Key, NO_KEY } from '../kernel/keys.js';
import {
  BINDING,
  BY_CLIENT,
  LOCAL,
  NEWLY_OVER,
  SHARED,
  SILENT,
  WITH_HASH,
  WITH_PORT,
} from '../kernel/layout.generated.js';
import type { RuleSettings } from '../options/rules.js';
import type { CountBy } from '../options/types.js';
import type { PathMatcher, PatternList } from '../paths/matcher.js';
import { canonicalPath } from '../paths/readings.js';
import type { Events } from '../reports/events.js';
import { Labels } from './labels.js';

export interface RuleTally {
  readonly allowed: number;
  readonly refused: number;
  readonly wouldRefuse: number;
}

/** Outlives `configure` for as long as the rule's counts do, so that earlier decisions can find them. */
export interface RuleRef {
  rule: Rule | undefined;
}

export class Rule {
  readonly settings: RuleSettings;
  readonly name: string;
  readonly counter: Counter;
  readonly holdsPermits: boolean;
  readonly reason: Reason;
  /** It has the same check for every request that brings no figures or choice of rules of its own. */
  readonly isConstant: boolean;
  readonly hasMethods: boolean;
  /** The kernel's outcomes after which the engine has more to do for this rule. */
  followUpOn: number = NEWLY_OVER;
  /** What was tallied before the latest `configure`. */
  earlierTally: RuleTally = { allowed: 0, refused: 0, wouldRefuse: 0 };
  ref: RuleRef = { rule: this };
  labels: Labels = new Labels();

  private readonly kernel: Kernel;
  private readonly matcher: PathMatcher;
  private readonly events: Events;
  private readonly by: CountBy;
  private readonly paths: PatternList | undefined;
  private readonly except: PatternList | undefined;
  private readonly methods: readonly string[] | undefined;
  private readonly costs: { paths: PatternList; cost: number }[] | undefined;
  private readonly busy: number;
  private readonly limit: number;
  private readonly flags: number;
  /** It has the same check for every request that it applies to and that is not custom. */
  private readonly isUniform: boolean;

  constructor(settings: RuleSettings, listed: number, kernel: Kernel, matcher: PathMatcher, events: Events) {
    const { shape, costs } = settings;
    this.settings = settings;
    this.name = settings.name;
    this.counter = new Counter(kernel, shape, listed);
    this.holdsPermits = shape.kind === 'concurrency';
    this.reason = settings.busy !== undefined ? 'load' : this.holdsPermits ? 'concurrency' : 'rate';
    this.kernel = kernel;
    this.matcher = matcher;
    this.events = events;
    this.by = settings.by;
    this.paths = matcher.list(settings.paths);
    this.except = matcher.list(settings.except);
    this.methods = settings.methods && [...settings.methods];
    this.costs = costs[0] && costs.map(({ paths, cost }) => ({ paths: matcher.list(paths) as PatternList, cost }));
    this.busy = settings.busy ?? 0;
    this.limit = shape.limit;
    this.flags = settings.enforce ? BINDING : 0;
    this.isUniform = this.by === 'address' && !this.costs && !this.busy;
    this.hasMethods = this.methods !== undefined;
    this.isConstant = this.isUniform && !this.paths && !this.except && !this.methods;
  }

  /** The matcher must have read the request's path. */
  get coversPath(): boolean {
    const { paths, except } = this;
    return (paths === undefined || paths.any) && (except === undefined || !except.all);
  }

  /** Given that it covers the path. Below its load, a concurrency rule still keeps count. */
  appliesTo({ method, rules }: Details, load: number): boolean {
    const { methods } = this;
    if (methods !== undefined && method && !methods.includes(method) && !methods.includes(method.toUpperCase()))
      return false;
    if (rules !== undefined && !rules.includes(this.name)) return false;
    return !(load < this.busy) || this.holdsPermits;
  }

  /** Returns the check, or 0 for a rule whose key or cost depends on the request. */
  writeUniformCheck(check: Pointer): Pointer {
    if (!this.isUniform) return 0;
    this.counter.prepare(check, this.flags | BY_CLIENT, 1, this.limit);
    return check;
  }

  /** Tells the kernel what to ask of this rule's counter, and returns the check. */
  writeCheck(check: Pointer, path: string, details: Details, { shared, clock }: Mode, load: number): Pointer {
    let flags = load < this.busy ? SILENT : this.flags;
    if (shared?.byRule.has(this)) {
      shared.byRule.get(this)?.(this.counter.openScratch(NO_KEY, clock.time));
      flags |= SHARED;
    }
    flags |= this.by === 'address' ? BY_CLIENT : this.writeKey(check, path, details);
    this.counter.prepare(check, flags, this.costOf(details), this.limitOf(details));
    return check;
  }

  costOf({ cost }: Details): number {
    if (cost === undefined && this.costs === undefined) return 1;
    return this.holdsPermits ? 1 : (valueFor(cost, this.name) ?? this.pathCost());
  }

  /** The dearest over the path's readings, so that no spelling makes a request cheap. */
  private pathCost(): number {
    let dearest = 0;
    let unpriced = this.matcher.readings;
    for (const { paths, cost } of this.costs ?? []) {
      if (paths.readings & unpriced) dearest = Math.max(dearest, cost);
      unpriced &= ~paths.readings;
    }
    return unpriced ? Math.max(dearest, 1) : dearest;
  }

  limitOf({ limit }: Details): number {
    return limit === undefined ? this.limit : this.givenLimit(limit);
  }

  private givenLimit(limit: NonNullable<Details['limit']>): number {
    const { name, settings } = this;
    if (this.holdsPermits && (typeof limit === 'number' || settings.hasRate)) return this.limit;
    const given = valueFor(limit, name);
    if (given === undefined) return this.limit;
    if (given <= this.limit || settings.shape.kind !== 'log')
      return Math.min(Math.round(given * settings.limitScale), MAX_COUNT - 1);
    this.events.warnOnce(
      `limit-ceiling:${name}`,
      `rule '${name}' was given a limit of ${given}, but used its own, ${this.limit}: 'log' reserves memory for that many ` +
        "requests. Set the rule's limit to the highest that any request may have.",
    );
    return this.limit;
  }

  /** What the rule counts this request by, and the caller's key if it is that. */
  private scopeOf(details: Details): [Exclude<CountBy, 'key'>, undefined] | ['key', string] {
    if (this.by !== 'key') return [this.by, undefined];
    const key = valueFor(details.key, this.name);
    return key ? ['key', key] : [this.settings.withoutKey, undefined];
  }

  /** Writes the part of the key that the engine knows, and returns the flags with which the kernel completes it. */
  private writeKey(check: Pointer, path: string, details: Details): number {
    const { kernel } = this;
    const local = this.holdsPermits ? LOCAL : 0;
    const [by, key] = this.scopeOf(details);
    if (by === 'address') return BY_CLIENT;
    if (by === 'connection' && details.port === undefined) return BY_CLIENT | WITH_PORT;
    if (by === 'connection') kernel.setKeyAt(check, [0, 0, details.port as number, 0]);
    else if (by === 'global') kernel.setKeyAt(check, NO_KEY);
    else if (by === 'key') kernel.hash(key, Domain.key | local, check);
    else kernel.hash(canonicalPath(path), Domain.path | local, check);
    return by === 'connection' || by === 'address+path' ? BY_CLIENT | WITH_HASH : 0;
  }

  /** The key that a decision would count the request under. */
  keyOf(client: Identity, path: string, details: Details): Key {
    const { kernel } = this;
    const check = kernel.spareCheck;
    this.counter.prepare(check, this.writeKey(check, path, details), 0, 0);
    kernel.calls.resolveKey(check, kernel.passClient(client));
    return kernel.keyAt(check);
  }

  /** A string that names the same key in every process. */
  describeKey(client: Identity, path: string, details: Details): string {
    const [by, key] = this.scopeOf(details);
    if (by === 'global') return 'all';
    if (by === 'path') return canonicalPath(path);
    if (by === 'key') return `key ${key}`;
    const who = client.family ? formatNetwork(client.key, this.counter.shape) : JSON.stringify(client.text);
    if (by === 'connection') return `${who} port ${details.port ?? client.port}`;
    return by === 'address+path' ? `${who} ${canonicalPath(path)}` : who;
  }

  nameOf(key: Key): string {
    if (this.by === 'global') return 'all';
    return familyOf(key) ? formatNetwork(key, this.counter.shape) : this.labels.get(key);
  }

  /** `enforced` is the limiter's own option. */
  tally(enforced: boolean): RuleTally {
    const { allowed, refused, wouldRefuse } = this.earlierTally;
    const { within, over } = this.counter;
    const refusals = enforced && this.settings.enforce ? over : 0;
    return { allowed: allowed + within, refused: refused + refusals, wouldRefuse: wouldRefuse + over - refusals };
  }
}
