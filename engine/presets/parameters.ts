// The originals take their parameters from XML and obj.conf, where every value is a string.
import { type Check, flag, reject, text } from '../options/checks.js';

/** The originals keep a request's thread until it is done, also when its client hangs up. This bounds the same here. */
export const HANDLER_HOLD_MS = 30_000;

export function numeric(check: Check<number>): Check<number> {
  return (value, name) =>
    check(typeof value === 'string' && /^\s*-?\d+(\.\d+)?\s*$/.test(value) ? Number(value) : value, name);
}

export const switchValue: Check<boolean> = (value, name) =>
  typeof value === 'string' && /^(true|false)$/i.test(value.trim())
    ? value.trim().toLowerCase() === 'true'
    : flag(value, name);

/** Syntax that JavaScript would accept and read as something else. */
const JAVA_ONLY = /\\[pPAZzGhHRXe]|\[[^\]]*(&&|\[\^?\w)/;

/** A Java regular expression, which must match the whole text. An empty one matches nothing. */
export const javaPattern: Check<RegExp[]> = (value, name) => {
  let source = value instanceof RegExp ? value.source : text(value, name);
  if (source === '') return [];
  const [inlineFlags = '', flags = value instanceof RegExp ? value.flags.replace(/[gym]/g, '') : ''] =
    /^\(\?([is]+)\)/.exec(source) ?? [];
  source = source
    .slice(inlineFlags.length)
    .replace(/\\Q(.*?)(\\E|$)|\\./g, (whole, quoted?: string) => quoted?.replace(/\W/g, '\\$&') ?? whole);
  if (!(value instanceof RegExp) && JAVA_ONLY.test(source.replace(/\\[^a-zA-Z]/g, ''))) {
    reject(name, value, 'it uses syntax that only Java has; rewrite it with plain character classes');
  }
  try {
    return [new RegExp(`^(?:${new RegExp(source, flags).source})$`, flags)];
  } catch (error) {
    return reject(name, value, `correct the regular expression: ${(error as Error).message}`);
  }
};
