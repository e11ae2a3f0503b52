// Keys as text that means the same in every process. The kernel's keys cannot travel: each has its own secret.
import type { RequestDetails } from '../decide/decision.js';
import { Domain, type Kernel } from '../kernel/kernel.js';
import { asLabel, type Rule } from '../policy/rule.js';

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

/** The name of the key that `rule` has selected for the kernel's current client. */
export function nameKey(rule: Rule, client: string, path: string, request: RequestDetails | undefined): string {
  const name = rule.describeKey(client, path, request);
  if (rule.settings.by === 'address' && rule.counter.kernel.family) return name;
  return isWhole(name) ? asLabel(name) : `${asLabel(name)}#${digest(name)}`;
}

/** Makes a network, or text in JSON's quotes, the current client. Returns the client's text. */
export function identifyNamed(kernel: Kernel, name: string): string {
  const client: string = name.startsWith('"') ? JSON.parse(name) : name.replace(/\/\d+$/, '');
  kernel.identify(client);
  return client;
}

/** The reverse of `nameKey`, for a whole name. */
export function selectNamed({ counter, settings: { by } }: Rule, name: string): void {
  counter.select();
  if (by === 'path') counter.selectText(name, Domain.path);
  else if (by === 'key' && name.startsWith('key ')) counter.selectText(name.slice(4), Domain.key);
  else if (by !== 'global') {
    const [who = ''] = /^(?:"(?:[^"\\]|\\.)*"|\S*)/.exec(name) ?? [];
    identifyNamed(counter.kernel, who);
    counter.selectClient();
    if (by === 'address+path') counter.selectText(name.slice(who.length + 1), Domain.path);
  }
}
