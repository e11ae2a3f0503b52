// The response headers that tell a client where it stands.
import type { Decision, HeaderStyle } from '../../engine/index.js';
import type { HttpPort, RuleSettings } from '../../engine/ports.js';
import type { Header } from './types.js';

/** The parts of a rule's headers that are the same for every request. */
interface Wording {
  readonly quotedName: string;
  readonly policy: string;
  readonly olderPolicy: string;
}

const wordings = new WeakMap<RuleSettings, Wording>();

function wordingOf(rule: RuleSettings): Wording {
  let wording = wordings.get(rule);
  if (!wording) {
    const { limit, window } = rule.shape;
    // Names are printable ASCII, for which JSON escapes just what a structured field does.
    const quotedName = JSON.stringify(rule.name);
    // The drafts cannot write a window under one second.
    const seconds = rule.shape.kind === 'concurrency' || window < 1000 ? '' : `;w=${Math.floor(window / 1000)}`;
    const unit = rule.shape.kind === 'concurrency' ? ';qu="concurrent-requests"' : '';
    wording = { quotedName, policy: `${quotedName};q=${limit}${unit}${seconds}`, olderPolicy: `${limit}${seconds}` };
    wordings.set(rule, wording);
  }
  return wording;
}

export function rateLimitHeaders(port: HttpPort, decision: Decision, styles: readonly HeaderStyle[]): Header[] {
  const retryAfter = Math.ceil(decision.retryAfterMs / 1000);
  const headers: Header[] = retryAfter > 0 ? [['Retry-After', `${retryAfter}`]] : [];
  const rule = styles.length > 0 && port.ruleOf(decision);
  if (!rule) return headers;
  const { quotedName, policy: policyText, olderPolicy } = wordingOf(rule);
  const { limit, remaining } = decision;
  const reset = retryAfter || Math.ceil(decision.resetMs / 1000);
  for (const style of styles) {
    if (style !== 'legacy') headers.push(['RateLimit-Policy', style === 'draft-8' ? policyText : olderPolicy]);
    // A client that obeys these headers would slow down, which a dry run must not cause.
    if (!(port.settings.enforce && rule.enforce)) continue;
    if (style === 'draft-8') {
      headers.push([
        'RateLimit',
        `${quotedName};r=${remaining}${rule.shape.kind === 'concurrency' ? '' : `;t=${reset}`}`,
      ]);
    } else if (style === 'draft-7') {
      headers.push(['RateLimit', `limit=${limit}, remaining=${remaining}, reset=${reset}`]);
    } else {
      const prefix = style === 'legacy' ? 'X-RateLimit' : 'RateLimit';
      const resetAt =
        style === 'legacy' ? Math.ceil((Date.now() + (decision.retryAfterMs || decision.resetMs)) / 1000) : reset;
      headers.push(
        [`${prefix}-Limit`, `${limit}`],
        [`${prefix}-Remaining`, `${remaining}`],
        [`${prefix}-Reset`, `${resetAt}`],
      );
    }
  }
  return headers;
}

/** Jetty's account of what happened to a request over the rate. */
export function dosFilterHeaders({ allowed, reason, waited = [] }: Decision): Header[] {
  const words = waited.map((stage): string => (stage === 'queued' ? 'throttled' : stage));
  if (!allowed && reason === 'rate') words.push('unavailable');
  return words.length > 0 ? [['DoSFilter', words.join(', ')]] : [];
}

/** Only the current draft's headers are lists, and they start with a quoted name. */
export const isList = (value: unknown): boolean => typeof value === 'string' && value[0] === '"';

/** The value of a header that two limiters set. */
export const combine = (outer: unknown, inner: string): string =>
  isList(outer) && isList(inner) ? `${outer}, ${inner}` : inner;
