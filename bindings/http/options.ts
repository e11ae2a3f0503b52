// Checks the options that every HTTP binding takes.
import { type Check, Fields, type HttpPort, hook, listOf, oneOf, RESPONSE_KEYS, reject } from '../../engine/ports.js';

const HOOKS = ['skip', 'key', 'cost', 'limit', 'priority', 'load', 'refuse'] as const;

export function readOptions(options: unknown, hostKeys: readonly string[]): Fields {
  const keys = ['trustProxy', 'proxyHeader', 'rules', ...HOOKS, ...RESPONSE_KEYS, ...hostKeys];
  const fields = new Fields(options, '', keys);
  if (typeof (options as { limit?: unknown }).limit === 'number')
    fields.reject('limit', 'give a fixed limit to createLimiter(), or use a function of the request');
  for (const name of HOOKS) fields.optional(name, hook);
  return fields;
}

/** A list of names, each of a rule of one of these limiters. */
export function ruleNames(...ports: HttpPort[]): Check<string[]> {
  const names = [...new Set(ports.flatMap(({ settings }) => settings.rules.map(({ name }) => name)))];
  return listOf(names.length > 0 ? oneOf(names) : (value, name) => reject(name, value, 'the limiter has no rules'));
}

/** `rules` are those that a binding applies; undefined for all. */
export function warnOfKeys(port: HttpPort, rules: readonly string[] | undefined, hasHook: boolean): void {
  const all = port.settings.rules;
  if (hasHook) {
    if (!all.some(({ by, wait }) => by === 'key' || wait))
      port.warn('unused-key', "the key hook does nothing, because no rule has by: 'key'.");
    return;
  }
  const keyed = all.find(({ name, by }) => by === 'key' && rules?.includes(name) !== false);
  if (!keyed) return;
  port.warn(
    'no-key-hook',
    `the rule "${keyed.name}" has by: 'key', but a binding that applies it has no key hook, so it counts by address. ` +
      "Add the hook, or list that binding's other rules in its rules option.",
  );
}
