// From the kernel's outcome to a decision.
import type { Frame } from '../kernel/frame.js';
import {
  ALLOW_LISTED,
  BANNED,
  DENY_LISTED,
  EXCEEDED,
  OVERLOADED,
  REFUSED,
  RULE_SHIFT,
} from '../kernel/layout.generated.js';
import type { Policy } from '../policy/policy.js';
import type { Rule } from '../policy/rule.js';
import { admission, type Draft, letPass, refusal, unlimited } from './decision.js';

/** Long enough that retries add little to an overload, and short enough for a visitor to wait. */
const OVERLOAD_RETRY_MS = 5000;

/** `lag` is how much longer every wait is on the caller's clock. */
export function readDecision(policy: Policy, outcome: number, lag: number): Draft {
  const rule = policy.deciders[outcome >> RULE_SHIFT];
  if (rule === undefined || outcome & EXCEEDED) return unusualDecision(policy, rule, outcome, lag);
  const { frame } = policy;
  return admission('within-limit', rule.name, frame.limit, frame.count, frame.remaining, frame.resetMs(lag));
}

function unusualDecision(policy: Policy, rule: Rule | undefined, outcome: number, lag: number): Draft {
  return rule ? decisionOfObjection(rule, policy.frame, outcome, lag) : decisionWithoutRule(policy, outcome, lag);
}

/** A rule that only watches objects without refusing. */
function decisionOfObjection({ reason, name, settings }: Rule, frame: Frame, outcome: number, lag: number): Draft {
  const { limit, count, remaining, retryAfterMs } = frame;
  const draft = refusal(reason, name, settings.status, limit, count, remaining, frame.resetMs(lag), retryAfterMs + lag);
  return outcome & REFUSED ? draft : letPass(draft);
}

function decisionWithoutRule({ frame, bans }: Policy, outcome: number, lag: number): Draft {
  if (outcome & OVERLOADED) return refusal('overload', null, 503, 0, 0, 0, OVERLOAD_RETRY_MS, OVERLOAD_RETRY_MS);
  if (outcome & DENY_LISTED) return refusal('deny-list', null, 403, 0, 0, 0, 0, 0);
  if (!(outcome & BANNED)) return unlimited(outcome & ALLOW_LISTED ? 'allow-list' : 'no-rule');
  const status = bans.tiers[frame.tier]?.settings.status ?? 429;
  return refusal('ban', bans.tierName(frame.tier), status, 0, 0, 0, frame.resetMs(lag), frame.retryAfterMs + lag);
}
