// The names of keys. docs/redis-layout.md describes what they hold; a change to either needs a new version.
import type { Rule } from '../../engine/policy/rule.js';

const LAYOUT_VERSION = 1;

/** Keys outlive their use by this much, for members whose clocks are behind. */
export const GRACE_MS = 30_000;

/** Keys that begin with the same result are on one node of a cluster, so one script may use them together. */
export const keyGroup = (prefix: string, tag: string): string => `${prefix}:v${LAYOUT_VERSION}:{${tag}}`;

/** Everything on which the meaning of a count depends, so that members with other options use other keys. */
export function ruleId({ name, settings: { by, shape } }: Rule): string {
  const algorithm = shape.kind === 'slots' ? `slots${shape.parameter}` : shape.kind;
  return [encodeURIComponent(name), algorithm, shape.window, by, shape.ipv4Prefix, shape.ipv6Prefix].join(':');
}

/** FNV-1a over UTF-16 units. */
export function shardOf(name: string, shards: number): number {
  let hash = 0x811c_9dc5;
  for (let at = 0; at < name.length; at++) hash = Math.imul(hash ^ name.charCodeAt(at), 0x0100_0193);
  return (hash >>> 8) % shards;
}
