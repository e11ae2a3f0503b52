// Questions about clients. None of them changes a count or who is evicted next.
import { asText } from '../decide/call.js';
import type { LimiterCore } from '../decide/core.js';
import type { RequestDetails } from '../decide/decision.js';
import { familyOf, type Key, networkKey } from '../kernel/keys.js';
import { Fields, integer, oneOf } from '../options/checks.js';
import { identifyNamed } from '../policy/clients.js';

/** The current count of one client or key in one rule. */
export interface Usage {
  rule: string;
  /**
   * An address or CIDR block, a path, `key <string>` and so on. If the original string is no longer known, it is `#`
   * and a fingerprint.
   */
  client: string;
  count: number;
  limit: number;
  remaining: number;
  resetMs: number;
  /** Whether the rule would refuse one more request. */
  blocked: boolean;
}

/**
 * Identifies a count in rules that count by more than the address. With `rules`, `reset` changes only those rules and
 * lifts no ban.
 */
export interface ClientDetails extends Pick<RequestDetails, 'key' | 'port' | 'limit' | 'rules'> {
  path?: string | undefined;
}

export interface ClientState {
  /** The address or CIDR block that bans would cover, or the client's string if it is not an address. */
  client: string;
  list: 'allow' | 'deny' | null;
  ban: { tier: string; remainingMs: number } | null;
  /** The total weight of the client's strikes in each ban tier. */
  strikes: { tier: string; count: number; after: number }[];
  rules: Usage[];
}

export interface HeaviestOptions {
  /** How many clients to list for each rule. Default 10. */
  top?: number | undefined;
  /** Lists only the rule with this name. */
  rule?: string | undefined;
}

export interface BanEntry {
  /** An address or CIDR block, or the client's string if it is not an address. */
  client: string;
  isAddress: boolean;
  /** The tier's name, or `'manual'`. */
  tier: string;
  remainingMs: number;
}

export function inspect(core: LimiterCore, ip: unknown, now: unknown, given: ClientDetails | undefined): ClientState {
  const [details, path] = [core.detailsOf(given), asText(given?.path)];
  const { time } = core.preview(now);
  const { policy } = core;
  const { bans } = policy;
  const client = identifyNamed(policy, ip, time);
  const access = policy.checkAccess(client.text, time);
  const ban = bans.running(client, time);
  return {
    client: bans.nameOf(client),
    list: access === 'allow' || access === 'deny' ? access : null,
    ban: ban ? { tier: bans.tierName(ban.cause), remainingMs: ban.until - time } : null,
    strikes: bans.tiers.map(({ settings: { name, after }, strikes }) => ({
      tier: name,
      count: strikes.measure(networkKey(client.key, strikes.shape), time).count,
      after,
    })),
    rules: policy.rules
      .filter(({ name }) => details.rules?.includes(name) ?? true)
      .map((rule) => ({
        rule: rule.name,
        client: rule.describeKey(client, path, details),
        ...rule.counter.measure(rule.keyOf(client, path, details), time, rule.limitOf(details)),
      })),
  };
}

export function heaviest(core: LimiterCore, options: HeaviestOptions | undefined, now: unknown): Usage[] {
  const { rules } = core.policy;
  const fields = new Fields(options ?? {}, '', ['top', 'rule']);
  const top = fields.optional('top', integer(1, 1000)) ?? 10;
  const only = fields.optional('rule', oneOf(rules.map((rule) => rule.name)));
  const { time } = core.preview(now);

  return rules.flatMap((rule) => {
    if (only !== undefined && rule.name !== only) return [];
    const { counter } = rule;
    let leaders: { key: Key; count: number }[] = [];
    let threshold = 0;
    const prune = (): void => {
      leaders = leaders.sort((a, b) => b.count - a.count).slice(0, top);
      threshold = leaders[top - 1]?.count ?? 0;
    };
    const consider = (key: Key, least = 0): void => {
      const count = Math.max(counter.measure(key, time).count, least);
      if (count > threshold && leaders.push({ key, count }) >= 2 * top) prune();
    };
    // One costly request can block a key whose count is 0.
    for (const { key } of counter.blocks?.running(time) ?? []) consider(key, 1);
    for (const slot of counter.slotsByAge()) consider(counter.keyAt(slot));
    prune();
    return leaders.map(({ key }) => ({ rule: rule.name, client: rule.nameOf(key), ...counter.measure(key, time) }));
  });
}

export function listBans(core: LimiterCore, now: unknown): BanEntry[] {
  const { time } = core.preview(now);
  const { bans } = core.policy;
  return bans.table.running(time).map((ban) => ({
    client: bans.clientOf(ban),
    isAddress: familyOf(ban.key) !== 0,
    tier: bans.tierName(ban.cause),
    remainingMs: ban.until - time,
  }));
}
