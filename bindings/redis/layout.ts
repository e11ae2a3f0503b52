// The names of keys. docs/redis-layout.md describes what they hold. A change that older members would misread needs a new version.
import type { CountTable } from '../../engine/ports.js';

const LAYOUT_VERSION = 1;

/** Keys that begin with the same result are on one node of a cluster, so one script may use them together. */
export const keyGroup = (prefix: string, tag: string): string => `${prefix}:v${LAYOUT_VERSION}:{${tag}}`;

export const shardGroup = (
  prefix: string,
  { ruleId, shard, shards }: Pick<CountTable, 'ruleId' | 'shard' | 'shards'>,
): string => keyGroup(prefix, `${ruleId}:${shard}/${shards}`);

/** For the bans, or for the blocks of a rule, which has one shard. */
export const termsGroup = (prefix: string, ruleId: string | undefined): string =>
  ruleId === undefined ? keyGroup(prefix, 'bans') : `${shardGroup(prefix, { ruleId, shard: 0, shards: 1 })}:blocks`;
