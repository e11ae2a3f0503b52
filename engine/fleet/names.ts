// Keys as text that means the same in every process. The kernel's keys cannot travel: each has its own secret.
import { type Details, NO_DETAILS } from '../decide/call.js';
import { Domain, type Kernel } from '../kernel/kernel.js';
import type { Identity, Key } from '../kernel/keys.js';
import { BY_CLIENT, WITH_HASH } from '../kernel/layout.generated.js';
import { asLabel } from '../policy/labels.js';
import type { Rule } from '../policy/rule.js';

const LONGEST_NAME = 200;

/** Needs no secret: to collide with a long key, an attacker would have to know it. */
export function digest(text: string): string {
  let [a, b] = [0x811c_9dc5, text.length];
  for (let at = 0; at < text.length; at++) {
    a = Math.imul(a ^ text.charCodeAt(at), 0x0100_0193);
    b = Math.imul(b ^ (b >>> 15) ^ a, 0x2c1b_3c6d);
  }
  return [a, b].map((half) => (half >>> 0).toString(16).padStart(8, '0')).join('');
}

/** False for a name that was too long and ends in a digest, from which no key can be made. */
export const isWhole = (name: string): boolean => name.length <= LONGEST_NAME;

export function nameKey(rule: Rule, client: Identity, path: string, details: Details): string {
  const name = rule.describeKey(client, path, details);
  if (rule.settings.by === 'address' && client.family) return name;
  return isWhole(name) ? asLabel(name) : `${asLabel(name)}#${digest(name)}`;
}

/** Reads a network, or a string in JSON's quotes. */
export function clientNamed(kernel: Kernel, name: string): Identity {
  return kernel.identify(name.startsWith('"') ? JSON.parse(name) : name.replace(/\/\d+$/, ''));
}

/** The reverse of `nameKey`, for a whole name. */
export function keyNamed(rule: Rule, name: string): Key {
  const { by } = rule.settings;
  const key = by === 'key' && name.startsWith('key ') ? name.slice(4) : undefined;
  const [who = ''] = (!key && by !== 'path' && /^(?:"(?:[^"\\]|\\.)*"|\S*)/.exec(name)) || [];
  const { counter } = rule;
  const { kernel } = counter;
  const client = clientNamed(kernel, who);
  if (by === 'path' || by === 'address+path') {
    // The path is canonical already, and reading it once more would decode it once more.
    const check = kernel.spareCheck;
    kernel.hash(by === 'path' ? name : name.slice(who.length + 1), Domain.path, check);
    counter.prepare(check, by === 'path' ? 0 : BY_CLIENT | WITH_HASH, 0, 0);
    kernel.calls.resolveKey(check, kernel.passClient(client));
    return kernel.keyAt(check);
  }
  const port = name.startsWith(' port ', who.length) ? Number(name.slice(who.length + 6)) : undefined;
  return rule.keyOf(client, '', { ...NO_DETAILS, key, port });
}

/** Everything on which the meaning of a count depends, so that members with other options use other keys. */
export function ruleId({ name, settings: { by, shape } }: Rule): string {
  const algorithm = shape.kind === 'slots' ? `slots${shape.parameter}` : shape.kind;
  const id = [encodeURIComponent(name), algorithm, shape.window, by, shape.ipv4Prefix, shape.ipv6Prefix].join(':');
  return shape.block ? `${id}:block` : id;
}

/** FNV-1a over UTF-16 units. */
export function shardOf(name: string, shards: number): number {
  let hash = 0x811c_9dc5;
  for (let at = 0; at < name.length; at++) hash = Math.imul(hash ^ name.charCodeAt(at), 0x0100_0193);
  return (hash >>> 8) % shards;
}
