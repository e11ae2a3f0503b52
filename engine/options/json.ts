import { OPTIONS_VERSION } from './settings.js';
import type { LimiterOptions, WithNumericStrings } from './types.js';

/** Writes options as JSON. Parse the result and pass it to `createLimiter` as it is. Hooks are left out. */
export function stringifyOptions(options: WithNumericStrings<LimiterOptions>): string {
  const replacer = (_key: string, value: unknown): unknown =>
    value instanceof RegExp ? { regex: value.source, flags: value.flags || undefined } : value;
  return JSON.stringify({ version: OPTIONS_VERSION, ...options }, replacer, 2);
}
