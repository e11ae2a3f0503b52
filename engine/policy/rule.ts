// One limit at run time: whether it applies to a request, under which key, and what its counter said.

import type { Reason, RequestDetails } from '../decide/decision.js';
import { formatNetwork, isTextKey } from '../kernel/addresses.js';
import { Counter, WITHIN } from '../kernel/counter.js';
import { Domain, type Kernel, type Key } from '../kernel/kernel.js';
import type { RuleSettings } from '../options/rules.js';
import type { PathMatcher, PatternList } from '../paths/matcher.js';
import { canonicalPath } from '../paths/readings.js';

export const DOES_NOT_APPLY = -1;
const MAX_LABELS = 1024;
const LONGEST_LABEL = 200;

/** A key as short text, for use in a Map. */
export function keyId([a, b, c, d]: Key): string {
  return String.fromCharCode(a, a >> 16, b, b >> 16, c, c >> 16, d, d >> 16);
}

/** A bounded copy: a slice would keep all of a long text alive. */
export const asLabel = (text: string): string => text.slice(0, LONGEST_LABEL).split('').join('');

/** Stands for text that was hashed and is no longer known. */
export const fingerprint = (key: Key): string => `#${(key[2] >>> 0).toString(16).padStart(8, '0')}`;

const callerKey = (request: RequestDetails | undefined): string => {
  const key = request?.key;
  return typeof key === 'string' ? key : typeof key === 'number' || typeof key === 'bigint' ? String(key) : '';
};

export class RuleTally {
  allowed = 0;
  refused = 0;
  wouldRefuse = 0;
}

/** Outlives `configure` for as long as the rule's counts do, so that earlier decisions can find them. */
export interface Lineage {
  rule: Rule | undefined;
}

export class Rule {
  readonly settings: RuleSettings;
  readonly name: string;
  readonly counter: Counter;
  readonly holdsPlaces: boolean;
  /** Whether a decision may have to give something back to this rule. */
  readonly takesClaims: boolean;
  /** The event that a refusal raises, if a ban tier listens for it. */
  strikeEvent: string | undefined = undefined;
  /** Whether the kernel can screen a client and count it under this rule in one call. */
  isPlain = false;
  /** Whether a refusal has no consequences. */
  refusesPlainly = false;
  readonly enforce: boolean;
  /** What a decision calls the limit. */
  readonly limit: number;
  readonly reason: Reason;
  tally: RuleTally = new RuleTally();
  lineage: Lineage = { rule: this };
  /** The text behind the hashed keys that have lately been heavy, for reports. */
  labels: Map<string, string> = new Map();

  // What the rule said of the request being decided.
  verdict: number = WITHIN;
  cost = 0;
  count = 0;
  remaining = 0;
  resetMs = 0;
  waitMs = 0;
  /** The request was tried, not counted. */
  looked = false;
  /** A concurrency rule that is not busy yet: it keeps count but cannot object. */
  dormant = false;
  sharedName: string | undefined = undefined;

  private readonly kernel: Kernel;
  private readonly matcher: PathMatcher;
  private readonly paths: PatternList | undefined;
  private readonly except: PatternList | undefined;
  private readonly methods: readonly string[] | undefined;
  private readonly costs: { paths: PatternList; cost: number }[];
  private readonly busy: number;
  private readonly keyedByClient: boolean;

  constructor(settings: RuleSettings, kernel: Kernel, matcher: PathMatcher) {
    const { shape } = settings;
    this.settings = settings;
    this.name = settings.name;
    this.kernel = kernel;
    this.matcher = matcher;
    this.counter = new Counter(kernel, shape);
    this.holdsPlaces = shape.kind === 'concurrency';
    this.takesClaims = this.holdsPlaces || settings.refundsOn !== undefined;
    this.enforce = settings.enforce;
    this.limit = shape.kind === 'gcra' ? shape.parameter : shape.limit;
    this.reason = settings.busy !== undefined ? 'load' : this.holdsPlaces ? 'concurrency' : 'rate';
    this.paths = matcher.list(settings.paths);
    this.except = matcher.list(settings.except);
    this.methods = settings.methods && [...settings.methods];
    this.costs = settings.costs.map(({ paths, cost }) => ({ paths: matcher.list(paths) as PatternList, cost }));
    this.busy = settings.busy ?? 0;
    this.keyedByClient = shape.keyedByClient;
  }

  /** What the request whose path the matcher has just read counts as, or DOES_NOT_APPLY. */
  costOf(method: unknown, givenCost: number, load: number): number {
    if (this.paths?.any === false || this.except?.all) return DOES_NOT_APPLY;
    const { methods } = this;
    if (methods && typeof method === 'string' && !methods.includes(method) && !methods.includes(method.toUpperCase())) {
      return DOES_NOT_APPLY;
    }
    this.dormant = load < this.busy;
    if (this.holdsPlaces) return 1;
    if (this.dormant) return DOES_NOT_APPLY;
    if (givenCost >= 0) return givenCost;
    return this.costs.length === 0 ? 1 : this.pathCost();
  }

  /** The dearer of the two readings, so that no spelling makes a request cheap. */
  private pathCost(): number {
    let dearest = 0;
    let unpriced = this.matcher.readings;
    for (const { paths, cost } of this.costs) {
      if (paths.readings & unpriced) dearest = Math.max(dearest, cost);
      unpriced &= ~paths.readings;
    }
    return unpriced || !this.matcher.readings ? Math.max(dearest, 1) : dearest;
  }

  /** Points the counter at the key of a request from the kernel's current client. */
  selectKey(path: string, request: RequestDetails | undefined): void {
    const { counter } = this;
    const { by } = this.settings;
    const key = by === 'key' ? callerKey(request) : '';
    if (key || by === 'path' || by === 'global') counter.select();
    else counter.selectClient();
    if (key) counter.selectText(key, Domain.key);
    else if (by === 'path' || by === 'address+path') counter.selectText(canonicalPath(path), Domain.path);
    else if (by === 'connection') counter.selectText(this.portOf(request), Domain.port);
  }

  /** Selects the count that a reset of the current client clears. False if there is none: others share it, or it is in use. */
  selectOwnKey(details: (RequestDetails & { path?: string | undefined }) | undefined): boolean {
    const { by } = this.settings;
    if (this.holdsPlaces || by === 'global' || (details?.path === undefined && by.endsWith('path'))) return false;
    this.selectKey(details?.path ?? '', details);
    return true;
  }

  private portOf(request: RequestDetails | undefined): string {
    return String(typeof request?.port === 'number' ? request.port : this.kernel.port);
  }

  /** Text that names the same key in every process. The kernel's current client must be `client`. */
  describeKey(client: string, path: string, request: RequestDetails | undefined): string {
    const { by } = this.settings;
    if (by === 'global') return 'all';
    if (by === 'path') return canonicalPath(path);
    if (by === 'key' && callerKey(request)) return `key ${callerKey(request)}`;
    const { counter, kernel } = this;
    const selected = counter.key;
    counter.selectClient();
    const who = kernel.family ? formatNetwork(counter.key, counter.shape) : JSON.stringify(client.trim());
    counter.select(selected);
    if (by === 'connection') return `${who} port ${this.portOf(request)}`;
    return by === 'address+path' ? `${who} ${canonicalPath(path)}` : who;
  }

  judge(
    client: string,
    path: string,
    request: RequestDetails | undefined,
    cost: number,
    time: number,
    looking: boolean,
  ): void {
    const { counter, kernel } = this;
    if (this.holdsPlaces || !this.keyedByClient) this.selectKey(path, request);
    this.cost = cost;
    this.looked = looking || cost === 0;
    if (this.holdsPlaces) {
      const verdict = counter.checkPlace(looking || this.dormant);
      this.verdict = this.dormant ? WITHIN : verdict;
    } else {
      this.verdict = this.looked ? counter.look(cost, time) : counter.count(cost, time);
    }
    this.takeResult();
    if (!this.looked && !(this.keyedByClient && kernel.family)) this.label(client, path, request);
  }

  takeResult(): void {
    const { kernel } = this;
    this.count = kernel.count;
    this.remaining = kernel.remaining;
    this.resetMs = kernel.resetMs;
    if (this.verdict !== WITHIN) this.waitMs = kernel.waitMs;
  }

  /** Only when a count passes a power of two, so that a flood of new keys displaces nothing and costs nothing. */
  private label(client: string, path: string, request: RequestDetails | undefined): void {
    const { labels, count } = this;
    if (Math.clz32(count) === Math.clz32(count - this.cost) || (count === this.cost && labels.size >= MAX_LABELS))
      return;
    const id = keyId(this.counter.key);
    const known = labels.get(id);
    labels.delete(id);
    if (labels.size >= MAX_LABELS) labels.delete(labels.keys().next().value as string);
    labels.set(id, known ?? asLabel(this.describeKey(client, path, request)));
  }

  nameOf(key: Key): string {
    if (this.settings.by === 'global') return 'all';
    return isTextKey(key) ? (this.labels.get(keyId(key)) ?? fingerprint(key)) : formatNetwork(key, this.counter.shape);
  }

  /** Whether `old`'s entries mean the same under this rule. Limits, costs, paths and table sizes may differ. */
  countsLike(old: Rule): boolean {
    const [now, before] = [this.counter.shape, old.counter.shape];
    const same = (...fields: (keyof typeof now)[]): boolean => fields.every((field) => now[field] === before[field]);
    return (
      this.settings.by === old.settings.by &&
      same('kind', 'ipv4Prefix', 'ipv6Prefix') &&
      (now.kind === 'slots' ? same('window', 'parameter') : now.kind !== 'gcra' || same('window'))
    );
  }
}
