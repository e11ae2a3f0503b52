// From the kernel's outcome to a decision.
import { ADMITTED, ALLOW_LISTED, BANNED, DENY_LISTED, OVERLOADED, REFUSED } from '../kernel/layout.generated.js';
import type { Policy } from '../policy/policy.js';
import type { Rule } from '../policy/rule.js';
import { admission, type Draft, refusal, unlimited } from './decision.js';

/** Long enough that retries add little to an overload, and short enough for a visitor to wait. */
const OVERLOAD_RETRY_MS = 5000;

/** `lag` is how much longer every wait is on the caller's clock. */
export function readDecision(policy: Policy, outcome: number, lag: number): Draft {
  const { frame } = policy;
  if ((outcome & (ADMITTED | REFUSED)) === 0 || frame.rule < 0) return decisionWithoutRule(policy, outcome, lag);
  const rule = policy.rules[frame.rule] as Rule;
  const draft = admission('within-limit', rule.name, frame.limit, frame.count, frame.remaining, frame.resetMs + lag);
  if (frame.exceeded) {
    draft.exceeded = true;
    draft.reason = rule.reason;
  }
  if (outcome & REFUSED) {
    draft.allowed = false;
    draft.status = rule.settings.status;
    draft.retryAfterMs = frame.retryAfterMs + lag;
  }
  return draft;
}

function decisionWithoutRule({ frame, bans }: Policy, outcome: number, lag: number): Draft {
  if (outcome & OVERLOADED) return refusal('overload', null, 503, 0, 0, 0, OVERLOAD_RETRY_MS, OVERLOAD_RETRY_MS);
  if (outcome & DENY_LISTED) return refusal('deny-list', null, 403, 0, 0, 0, 0, 0);
  if (!(outcome & BANNED)) return unlimited(outcome & ALLOW_LISTED ? 'allow-list' : 'no-rule');
  const status = bans.tiers[frame.tier]?.settings.status ?? 429;
  return refusal('ban', bans.tierName(frame.tier), status, 0, 0, 0, frame.resetMs + lag, frame.retryAfterMs + lag);
}
