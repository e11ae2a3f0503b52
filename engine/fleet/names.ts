// Keys as text that means the same in every process. The kernel's keys cannot travel: each has its own secret.
import { type Details, NO_DETAILS } from '../decide/call.js';
import type { Kernel } from '../kernel/kernel.js';
import type { Identity, Key } from '../kernel/keys.js';
import { asLabel } from '../policy/labels.js';
import type { Rule } from '../policy/rule.js';

const LONGEST_NAME = 200;

/** Needs no secret: to collide with a long key, an attacker would have to know it. */
function digest(text: string): string {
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
  const rest = by === 'path' ? name : name.slice(who.length + 1);
  const port = rest.startsWith('port ') ? Number(rest.slice(5)) : undefined;
  return rule.keyOf(clientNamed(rule.counter.kernel, who), rest, { ...NO_DETAILS, key, port });
}
