// Questions about clients. None of them changes a count or who is evicted next.
import type { RequestDetails } from '../decide/decision.js';
import { asText, type Judge } from '../judge.js';
import { ALLOW_LISTED, DENY_LISTED } from '../kernel/kernel.js';
import { Fields, integer, oneOf } from '../options/checks.js';
import type { Rule } from '../policy/rule.js';

/** Where one key stands under one rule. */
export interface Usage {
  rule: string;
  /** An address or CIDR block, a path, `key <text>` and so on; `#` and a fingerprint where the text is no longer known. */
  client: string;
  count: number;
  limit: number;
  remaining: number;
  resetMs: number;
  /** Whether the rule would object to one more request. */
  blocked: boolean;
}

/** Names a key of the rules that count by more than the address. */
export interface ClientDetails extends Pick<RequestDetails, 'key' | 'port'> {
  path?: string | undefined;
}

export interface ClientState {
  /** The address or CIDR block that bans would cover, or the client's text. */
  client: string;
  list: 'allow' | 'deny' | null;
  ban: { tier: string; remainingMs: number } | null;
  /** The weight gathered towards each tier's ban. */
  strikes: { tier: string; count: number; after: number }[];
  rules: Usage[];
}

export interface HeaviestOptions {
  /** How many clients per rule. Default 10. */
  top?: number | undefined;
  /** Only this rule. */
  rule?: string | undefined;
}

export interface BanEntry {
  /** An address or CIDR block, or the client's text. */
  client: string;
  isAddress: boolean;
  /** The tier's name, or `'manual'`. */
  tier: string;
  remainingMs: number;
}

function usage(rule: Rule, entry: number, client: string, time: number): Usage {
  const blocked = rule.counter.measure(entry, time);
  const { count, remaining, resetMs } = rule.counter.kernel;
  return { rule: rule.name, client, count, limit: rule.limit, remaining, resetMs, blocked };
}

export function inspect(judge: Judge, ip: unknown, now: unknown, details: ClientDetails | undefined): ClientState {
  const { policy } = judge;
  const { time } = judge.preview(now);
  const [client, path] = [asText(ip), asText(details?.path)];
  const standing = policy.screen(client, time);
  const ban = policy.bans.running(time);
  return {
    client: policy.bans.nameOf(client),
    list: standing === ALLOW_LISTED ? 'allow' : standing === DENY_LISTED ? 'deny' : null,
    ban: ban ? { tier: ban.tier, remainingMs: ban.until - time } : null,
    strikes: policy.bans.tiers.map(({ settings, strikes }) => {
      strikes.selectClient();
      strikes.measure(strikes.find(), time);
      return { tier: settings.name, count: policy.kernel.count, after: settings.after };
    }),
    rules: policy.rules.map((rule) => {
      rule.selectKey(path, details);
      return usage(rule, rule.counter.find(), rule.describeKey(client, path, details), time);
    }),
  };
}

export function heaviest(judge: Judge, options: HeaviestOptions | undefined, now: unknown): Usage[] {
  const { rules, kernel } = judge.policy;
  const fields = new Fields(options ?? {}, '', ['top', 'rule']);
  const top = fields.optional('top', integer(1, 1000)) ?? 10;
  const only = fields.optional('rule', oneOf(rules.map((rule) => rule.name)));
  const { time } = judge.preview(now);

  return rules.flatMap((rule) => {
    if (only !== undefined && rule.name !== only) return [];
    let leaders: { entry: number; count: number }[] = [];
    let threshold = 0;
    const prune = (): void => {
      leaders = leaders.sort((a, b) => b.count - a.count).slice(0, top);
      threshold = leaders[top - 1]?.count ?? 0;
    };
    rule.counter.forEach((entry) => {
      rule.counter.measure(entry, time);
      if (kernel.count > threshold && leaders.push({ entry, count: kernel.count }) >= 2 * top) prune();
    });
    prune();
    return leaders.map(({ entry }) => usage(rule, entry, rule.nameOf(kernel.keyAt(entry)), time));
  });
}

export function listBans(judge: Judge, now: unknown): BanEntry[] {
  const { bans } = judge.policy;
  const { time } = judge.preview(now);
  const entries: BanEntry[] = [];
  bans.forEachRunning(time, (entry) => {
    const { client, isAddress, tier, until } = bans.describe(entry);
    entries.push({ client, isAddress, tier, remainingMs: until - time });
  });
  return entries;
}
