import { parseBlock } from '../kernel/addresses.js';
import type { LimiterEvent, Share } from './events.js';

/** Printable ASCII without spaces or quotes of its own, so that no text can pose as a field or a line. */
const quote = (text: string): string =>
  `"${text.replace(/[^!#-[\]-~]/g, (character) => `\\u${character.charCodeAt(0).toString(16).padStart(4, '0')}`)}"`;

/**
 * An event as one log line that fail2ban can match. Only a real address or block is written as `client=`.
 *
 * @example
 * `2026-01-01T00:00:00.000Z slotgate ban client=203.0.113.7 rule="ban" durationMs=600000`
 */
export function formatEvent(event: LimiterEvent): string {
  const { type, time, ...rest } = event;
  const { enforced, ...fields } = rest as Record<string, string | number | boolean | readonly Share[]>;
  const parts = Object.entries(fields).map(([name, value]) => {
    if (name === 'message') return `message=${JSON.stringify(String(value).replace(/[^ -~]/g, '?'))}`;
    if (typeof value === 'object') return `${name}=${value.map((each) => `${quote(each.name)}:${each.share}`)}`;
    if (typeof value !== 'string') return `${name}=${value}`;
    if (name !== 'client') return `${name}=${quote(value)}`;
    return /^[\da-f.:/]+$/.test(value) && parseBlock(value) ? `client=${value}` : `name=${quote(value)}`;
  });
  return `${new Date(time).toISOString()} slotgate ${enforced === false ? 'would-' : ''}${type} ${parts.join(' ')}`;
}
