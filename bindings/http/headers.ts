// The response headers that tell a client where it stands.
import type { Decision, HeaderStyle, RequestDetails } from '../../engine/index.js';
import { type HttpPort, MAX_COUNT, type RuleSettings } from '../../engine/ports.js';
import type { Header } from './types.js';

/** The headers for one decision. Those of a group describe one limit, so they are set together or not at all. */
export interface LimitHeaders {
  /** `RateLimit-Policy` comes first. */
  readonly draft: readonly Header[];
  readonly legacy: readonly Header[];
  /** Set whatever other limiters have said. */
  readonly others: readonly Header[];
  /** -1 for a refusal, and Infinity where no figures are shown. */
  readonly remaining: number;
  /** In seconds. */
  readonly reset: number;
  /** What an earlier pass through the same limiter showed. */
  readonly replaces: LimitHeaders | undefined;
}

export const NO_STORE: Header = ['Cache-Control', 'no-store'];
const NONE: readonly Header[] = [];

/** The parts of a rule's headers that stay the same for as long as the limit does. */
interface Wording {
  readonly quota: number;
  readonly quotedName: string;
  readonly policy: string;
  readonly olderPolicy: string;
}

const wordings = new WeakMap<RuleSettings, Wording>();

/** Under gcra a decision's limit is the burst, and the policy is the rate: the request's own, or else the rule's. */
function quotaOf({ name, shape }: RuleSettings, decision: Decision, given: RequestDetails['limit']): number {
  if (shape.kind !== 'gcra') return decision.limit;
  const own = typeof given === 'object' ? given?.[name] : given;
  const rate = typeof own === 'number' ? own : typeof own === 'string' && own.trim() ? Number(own) : -1;
  return rate >= 0 ? Math.min(Math.floor(rate), MAX_COUNT - 1) : shape.limit;
}

function wordingOf(rule: RuleSettings, quota: number): Wording {
  const known = wordings.get(rule);
  if (known?.quota === quota) return known;
  const { shape } = rule;
  const isConcurrency = shape.kind === 'concurrency';
  // Names are printable ASCII, for which JSON escapes just what a structured field does.
  const quotedName = JSON.stringify(rule.name);
  // The drafts cannot write a window under one second.
  const seconds = isConcurrency || shape.window < 1000 ? '' : `;w=${Math.floor(shape.window / 1000)}`;
  const policy = `${quotedName};q=${quota}${isConcurrency ? ';qu="concurrent-requests"' : ''}${seconds}`;
  const wording = { quota, quotedName, policy, olderPolicy: `${quota}${seconds}` };
  wordings.set(rule, wording);
  return wording;
}

function draftHeaders(
  style: HeaderStyle,
  rule: RuleSettings,
  quota: number,
  { limit, remaining }: Decision,
  reset: number,
): Header[] {
  const { quotedName, policy, olderPolicy } = wordingOf(rule, quota);
  if (style === 'draft-8') {
    return [
      ['RateLimit-Policy', policy],
      ['RateLimit', `${quotedName};r=${remaining}${rule.shape.kind === 'concurrency' ? '' : `;t=${reset}`}`],
    ];
  }
  if (style === 'draft-7') {
    return [
      ['RateLimit-Policy', olderPolicy],
      ['RateLimit', `limit=${limit}, remaining=${remaining}, reset=${reset}`],
    ];
  }
  return [
    ['RateLimit-Policy', olderPolicy],
    ['RateLimit-Limit', `${limit}`],
    ['RateLimit-Remaining', `${remaining}`],
    ['RateLimit-Reset', `${reset}`],
  ];
}

const legacyHeaders = ({ limit, remaining, retryAfterMs, resetMs }: Decision): Header[] => [
  ['X-RateLimit-Limit', `${limit}`],
  ['X-RateLimit-Remaining', `${remaining}`],
  ['X-RateLimit-Reset', `${Math.ceil((Date.now() + (retryAfterMs || resetMs)) / 1000)}`],
];

/** Jetty's account of what happened to a request over the rate. */
function dosFilterHeaders({ allowed, reason, waited = [] }: Decision): Header[] {
  const words = waited.map((stage): string => (stage === 'queued' ? 'throttled' : stage));
  if (!allowed && reason === 'rate') words.push('unavailable');
  return words.length > 0 ? [['DoSFilter', words.join(', ')]] : [];
}

/** Of several passes through one limiter the tightest is shown, as it is of several rules in one pass. */
export function limitHeaders(
  port: HttpPort,
  decision: Decision,
  givenLimit: RequestDetails['limit'],
  styles: readonly HeaderStyle[],
  dosFilter: boolean,
  earlier: LimitHeaders | undefined,
): LimitHeaders {
  const retryAfter = Math.ceil(decision.retryAfterMs / 1000);
  const reset = retryAfter || Math.ceil(decision.resetMs / 1000);
  let others = decision.allowed
    ? NONE
    : retryAfter > 0
      ? [['Retry-After', `${retryAfter}`] as const, NO_STORE]
      : [NO_STORE];
  if (dosFilter && decision.exceeded) others = [...others, ...dosFilterHeaders(decision)];

  let [draft, legacy, remaining] = [NONE, NONE, Infinity];
  const rule = styles.length > 0 && port.ruleOf(decision);
  if (rule) {
    // A client that obeys the figures would slow down, which a dry run must not cause.
    const enforced = port.settings.enforce && rule.enforce;
    if (enforced) remaining = decision.allowed ? decision.remaining : -1;
    for (const style of styles) {
      if (style !== 'legacy') draft = draftHeaders(style, rule, quotaOf(rule, decision, givenLimit), decision, reset);
      else if (enforced) legacy = legacyHeaders(decision);
    }
    if (!enforced) draft = draft.slice(0, 1);
  }
  const own = { draft, legacy, others, remaining, reset, replaces: earlier };
  const showsEarlier = earlier && (earlier.draft.length > 0 || earlier.legacy.length > 0);
  return showsEarlier && !isTighter(own, earlier.remaining, earlier.reset) ? { ...earlier, others } : own;
}

export const isTighter = (own: LimitHeaders, remaining: number, reset: number): boolean =>
  own.remaining < remaining || (own.remaining === remaining && own.reset > reset);
