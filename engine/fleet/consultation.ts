// One decision that may need the store. The verdict is always the local engine's, on counts that the store has just given.
//
// Exact rules are asked one by one, from the narrowest to the widest, each only if the request gets as far as it.
import type { Details, SharedCount, SharedCounts } from '../decide/call.js';
import { type Decision, type Draft, refusal } from '../decide/decision.js';
import type { CheckResult } from '../kernel/frame.js';
import { keyId } from '../kernel/keys.js';
import type { Rule } from '../policy/rule.js';
import type { Claim } from './claim.js';
import type { Member } from './member.js';
import type { SharedRule } from './shared-rule.js';

const STORE_RETRY_MS = 1000;

export interface ClaimedCounts extends SharedCounts {
  readonly claims: ReadonlyMap<SharedRule, Claim>;
}

interface Check {
  readonly rule: Rule;
  readonly result: CheckResult;
  readonly shared: SharedRule | undefined;
  /** The store has yet to be asked. */
  readonly isOpen: boolean;
}

const holdId = ({ rule, result }: Check): string => `${keyId(result.key)}${+rule.holdsPermits}${rule.name}`;

/** Whether the store's count could change what the rule says. */
function needsStore({ rule, blocks }: SharedRule, { over, key, count, cost, allowance }: CheckResult): boolean {
  if (!over) return true;
  // No block begins on a count that another member may just have reset.
  if (blocks) return !blocks.isBlocked(key);
  // A count that has only reached the limit may yet be refunded on another member.
  return rule.settings.refundsOn !== undefined && count - cost <= allowance && cost <= allowance;
}

export class Consultation {
  private readonly member: Member;
  private readonly client: string;
  private readonly path: string;
  private details: Details;
  private readonly claims: Map<SharedRule, Claim> = new Map();
  private readonly held: Map<string, number> = new Map();
  /** Undefined once the request has its decision. */
  private resolve: ((decision: Decision) => void) | undefined;
  /** The rules that apply, as of the latest look. */
  private checks: Check[] = [];
  private hasFetchedBlocks = false;
  private readonly expire = (): void => this.conclude();

  constructor(member: Member, client: string, path: string, details: Details, resolve: (decision: Decision) => void) {
    this.member = member;
    this.client = client;
    this.path = path;
    this.details = details;
    this.resolve = resolve;
  }

  begin(): void {
    this.proceed();
    if (this.resolve) this.member.link.deadlines.set(this.expire);
  }

  /** At the clock's time, which other requests may have moved on meanwhile. */
  private evaluate(details: Details, peeking: boolean): Draft {
    const { client, path, claims, member } = this;
    const byRule = new Map<Rule, SharedCount>();
    for (const [{ rule, pendings }, { reply, amount }] of claims)
      if (reply) byRule.set(rule, pendings.counts.share(reply.total, reply.outcome === 'added' ? amount : 0));
    const shared: ClaimedCounts | undefined = claims.size > 0 ? { byRule, claims } : undefined;
    return member.port.evaluate(client, path, details, { clock: member.port.clock, peeking, shared });
  }

  /** What each rule would say now. None has a say on a client that is listed or banned. */
  private look(): Check[] {
    const { member } = this;
    const { reason } = this.evaluate(
      member.port.policy.shedder ? { ...this.details, shed: false } : this.details,
      true,
    );
    if (reason === 'ban' || reason.endsWith('-list')) return [];
    const { frame, rules } = member.port.policy;
    return frame.results().map((result) => {
      const rule = rules[result.rule] as Rule;
      const shared = member.sharedAs(rule);
      return {
        rule,
        result,
        shared,
        isOpen: !!shared?.exact && !this.claims.has(shared) && needsStore(shared, result),
      };
    });
  }

  /** Takes the next step: asks the store, waits for other requests, or concludes. */
  private proceed(): void {
    if (!this.resolve) return;
    const checks = this.look();
    this.checks = checks;
    const refuser = checks.findIndex(({ result, isOpen }) => result.over && result.binding && !isOpen);
    const reached = refuser < 0 ? checks : checks.slice(0, refuser + 1);
    const next =
      reached.find(({ isOpen }) => isOpen) ??
      checks.find(({ rule, isOpen }) => isOpen && rule.counter.shape.counts === 'all');
    const narrower = reached.slice(0, next && checks.indexOf(next)).filter(({ result }) => result.binding);
    const contested = this.member.holds.isEmpty ? undefined : narrower.find((check) => this.isContested(check));
    if (contested) this.member.holds.wait(holdId(contested), () => this.proceed());
    else if (!next || this.blindRule(false)) this.conclude(true);
    else if (refuser >= 0 || this.passesShedder()) this.ask(next, narrower, refuser < 0);
  }

  /** Whether the rule's verdict depends on earlier requests that have no decision yet, or would change theirs. */
  private isContested(check: Check): boolean {
    const { result, shared } = check;
    const id = holdId(check);
    const cost = this.held.has(id) ? undefined : this.member.holds.costOn(id);
    const isInStore = shared && this.claims.get(shared)?.reply;
    return cost !== undefined && (result.over || (!isInStore && result.count + cost > result.allowance));
  }

  /** The shedder has its say before the store is asked, so that what it sheds spends nothing. */
  private passesShedder(): boolean {
    const { details } = this;
    if (!details.shed || !this.member.port.policy.shedder) return true;
    const cost = this.member.port.policy.selector.weightOf(this.path, details);
    const draft = this.evaluate(this.member.port.detailsOf({ rules: [], cost }), false);
    this.details = { ...details, shed: false };
    if (draft.reason === 'overload') this.finish(draft);
    return draft.reason !== 'overload';
  }

  private ask({ rule, result, shared }: Check, narrower: Check[], mayPass: boolean): void {
    const { member, client, path, details } = this;
    for (const check of narrower) {
      const id = holdId(check);
      if (this.held.has(id) || check.result.over) continue;
      this.held.set(id, check.result.cost);
      member.holds.take(id, check.result.cost);
    }
    const asked = shared as SharedRule;
    const call = { client, path, details, clock: member.port.clock, shared: undefined };
    const adds = mayPass || rule.counter.shape.counts !== 'admitted';
    const claim: Claim = asked.claim(result, call, adds, () => this.answered(asked, claim));
    this.claims.set(asked, claim);
  }

  private answered(shared: SharedRule, claim: Claim): void {
    const { blocks } = shared;
    claim.done = undefined;
    if (blocks && claim.reply?.outcome === 'blocked' && !this.hasFetchedBlocks) {
      this.hasFetchedBlocks = true;
      this.claims.delete(shared);
      blocks.log.exchange(true).then(() => {
        blocks.enforce(claim.key, claim.name);
        this.proceed();
      });
    } else if (this.checks.length > 1) this.proceed();
    else this.conclude();
  }

  /** Whether the request has had to do without the store's count under this rule. */
  private isUnanswered({ shared, isOpen }: Check, countsUnasked: boolean): boolean {
    const claim = shared && this.claims.get(shared);
    return claim ? !claim.reply : countsUnasked && isOpen;
  }

  /** The rule for which the request must be refused, because the store is down. */
  private blindRule(countsUnasked: boolean): Rule | undefined {
    const { settings, link } = this.member;
    if (settings.whenDown !== 'refuse') return undefined;
    const isBlind = (check: Check): boolean =>
      check.shared?.exact ? this.isUnanswered(check, countsUnasked) : check.shared !== undefined && !link.isUp;
    return this.checks.find((check) => check.rule.settings.enforce && isBlind(check))?.rule;
  }

  /** `isComplete` says that the rules which were not asked had no need to be. */
  private conclude(isComplete = false): void {
    if (!this.resolve) return;
    const { details } = this;
    if (this.checks.some((check) => this.isUnanswered(check, !isComplete))) this.member.inexact++;
    const blind = this.blindRule(!isComplete);
    this.finish(
      blind
        ? refusal('store', blind.name, 503, blind.limitOf(details), 0, 0, STORE_RETRY_MS, STORE_RETRY_MS)
        : this.evaluate(details, false),
    );
  }

  private finish(draft: Draft): void {
    const { member, resolve } = this;
    this.resolve = undefined;
    member.link.deadlines.cancel(this.expire);
    for (const [shared, claim] of this.claims) {
      claim.done = undefined;
      shared.settle(claim);
    }
    resolve?.(member.port.finish(draft));
    for (const [id, cost] of this.held) member.holds.release(id, cost);
  }
}
