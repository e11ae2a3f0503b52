// The response fields that tell a client where it stands.
import type { Decision } from '../../engine/decide/decision.js';
import type { HeaderStyle } from '../../engine/options/types.js';
import type { Policy } from '../../engine/policy/policy.js';
import type { Rule } from '../../engine/policy/rule.js';
import type { Field } from './types.js';

/** The parts of a rule's fields that are the same for every request. */
interface Wording {
  readonly quotedName: string;
  readonly policy: string;
  readonly olderPolicy: string;
}

const wordings = new WeakMap<Rule, Wording>();

function wordingOf(rule: Rule): Wording {
  let wording = wordings.get(rule);
  if (!wording) {
    const { limit, window } = rule.settings.shape;
    // Names are printable ASCII, for which JSON escapes just what a structured field does.
    const quotedName = JSON.stringify(rule.name);
    // The drafts cannot write a window under one second.
    const seconds = rule.holdsPlaces || window < 1000 ? '' : `;w=${Math.floor(window / 1000)}`;
    const unit = rule.holdsPlaces ? ';qu="concurrent-requests"' : '';
    wording = { quotedName, policy: `${quotedName};q=${limit}${unit}${seconds}`, olderPolicy: `${limit}${seconds}` };
    wordings.set(rule, wording);
  }
  return wording;
}

/** A rule with both a rate and a concurrency is two rules of one name, the rate first. */
function decidingRule({ rules }: Policy, decision: Decision): Rule | undefined {
  if (decision.reason === 'ban' || decision.reason === 'store') return undefined;
  let found: Rule | undefined;
  for (const rule of rules) {
    if (rule.name === decision.rule && rule.limit === decision.limit && (!found || decision.resetMs === 0))
      found = rule;
  }
  return found;
}

export function rateLimitFields(policy: Policy, decision: Decision, styles: readonly HeaderStyle[]): Field[] {
  const retryAfter = Math.ceil(decision.retryAfterMs / 1000);
  const fields: Field[] = retryAfter > 0 ? [['Retry-After', `${retryAfter}`]] : [];
  const rule = styles.length > 0 && decidingRule(policy, decision);
  if (!rule) return fields;
  const { quotedName, policy: policyText, olderPolicy } = wordingOf(rule);
  const { limit, remaining } = decision;
  const reset = retryAfter || Math.ceil(decision.resetMs / 1000);
  for (const style of styles) {
    if (style !== 'legacy') fields.push(['RateLimit-Policy', style === 'draft-8' ? policyText : olderPolicy]);
    // A client that obeys these fields would slow down, which a dry run must not cause.
    if (!(policy.settings.enforce && rule.enforce)) continue;
    if (style === 'draft-8') {
      fields.push(['RateLimit', `${quotedName};r=${remaining}${rule.holdsPlaces ? '' : `;t=${reset}`}`]);
    } else if (style === 'draft-7') {
      fields.push(['RateLimit', `limit=${limit}, remaining=${remaining}, reset=${reset}`]);
    } else {
      const prefix = style === 'legacy' ? 'X-RateLimit' : 'RateLimit';
      const resetAt =
        style === 'legacy' ? Math.ceil((Date.now() + (decision.retryAfterMs || decision.resetMs)) / 1000) : reset;
      fields.push(
        [`${prefix}-Limit`, `${limit}`],
        [`${prefix}-Remaining`, `${remaining}`],
        [`${prefix}-Reset`, `${resetAt}`],
      );
    }
  }
  return fields;
}

/** Jetty's account of what happened to a request over the rate. */
export function dosFilterFields({ allowed, reason, waited = [] }: Decision): Field[] {
  const words = waited.map((stage): string => (stage === 'queued' ? 'throttled' : stage));
  if (!allowed && reason === 'rate') words.push('unavailable');
  return words.length > 0 ? [['DoSFilter', words.join(', ')]] : [];
}

/** Only the current draft's fields are lists, and they start with a quoted name. */
export const isList = (value: unknown): boolean => typeof value === 'string' && value[0] === '"';

/** The value of a field that two limiters set. */
export const combine = (outer: unknown, inner: string): string =>
  isList(outer) && isList(inner) ? `${outer}, ${inner}` : inner;
