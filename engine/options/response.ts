// Checks the options that say how HTTP bindings answer. They appear on limiters and on bindings.
import { type Check, duration, type Fields, flag, listOf, oneOf, reject } from './checks.js';
import type { HeaderStyle } from './types.js';

/** Undefined where the option was not given. */
export interface ResponseSettings {
  readonly headers: readonly HeaderStyle[] | undefined;
  readonly message: { readonly body: string; readonly isJson: boolean } | undefined;
  readonly maxRunTime: number | undefined;
  readonly dosFilterHeader: boolean | undefined;
}

export const RESPONSE_KEYS: readonly string[] = ['headers', 'message', 'maxRunTime', 'dosFilterHeader'];

/** Timers fire at once when given more than this. */
const LONGEST_TIMER_MS = 24 * 86_400_000;

export function timerDuration(fields: Fields, key: string, check: Check<number> = duration): number | undefined {
  const ms = fields.optional(key, check);
  return ms !== undefined && ms > LONGEST_TIMER_MS ? fields.reject(key, 'use at most 24d') : ms;
}

const headerStyles: Check<HeaderStyle[]> = (value, name) => {
  if (typeof value === 'boolean') return value ? ['draft-8'] : [];
  const style = oneOf(['draft-8', 'draft-7', 'draft-6', 'legacy']);
  return Array.isArray(value) ? listOf(style)(value, name) : [style(value, name)];
};

const message: Check<ResponseSettings['message']> = (value, name) => {
  if (typeof value === 'string') return { body: value, isJson: false };
  const isData = Array.isArray(value) || Object.prototype.toString.call(value) === '[object Object]';
  if (!isData) reject(name, value, 'use a string, an object to send as JSON, or the refuse hook for any other body');
  try {
    return { body: JSON.stringify(value) ?? 'null', isJson: true };
  } catch (error) {
    return reject(name, value, `use an object that JSON can hold (${(error as Error).message.split('\n')[0]})`);
  }
};

export function readResponseSettings(fields: Fields): ResponseSettings {
  const headers = fields.optional('headers', headerStyles);
  if (headers && headers.filter((style) => style !== 'legacy').length > 1) {
    fields.reject(
      'headers',
      "name one draft at most, because the drafts use the same header names; 'legacy' can go with any",
    );
  }
  return {
    headers,
    message: fields.optional('message', message),
    maxRunTime: timerDuration(fields, 'maxRunTime'),
    dosFilterHeader: fields.optional('dosFilterHeader', flag),
  };
}
