import { OPTIONS_VERSION } from './settings.js';
import type { LimiterOptions, WithNumericStrings } from './types.js';

/** The JSON form of options, which `createLimiter` takes as it is once parsed. Hooks are left out. */
export function stringifyOptions(options: WithNumericStrings<LimiterOptions>): string {
  const replacer = (_key: string, value: unknown): unknown =>
    value instanceof RegExp ? { regex: value.source, flags: value.flags || undefined } : value;
  return JSON.stringify({ version: OPTIONS_VERSION, ...options }, replacer, 2);
}
