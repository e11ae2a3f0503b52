// A fleet's decision. It is always the local engine's, for exact rules on a count that Redis has just given.
import { type Decision, type RequestDetails, refusal } from '../../engine/decide/decision.js';
import { nameKey } from '../../engine/fleet/names.js';
import { asText } from '../../engine/judge.js';
import { WITHIN } from '../../engine/kernel/counter.js';
import { CLEAR } from '../../engine/kernel/kernel.js';
import type { Rule } from '../../engine/policy/rule.js';
import type { Member } from './member.js';
import type { Claim } from './shard.js';
import type { SharedRule } from './shared-rule.js';

const STORE_RETRY_MS = 1000;

export class FleetDecisions {
  /** Decisions under an exact rule that had to do without Redis. */
  inexact = 0;
  private readonly member: Member;

  constructor(member: Member) {
    this.member = member;
  }

  decide(ip: unknown, path: unknown, now: unknown, request: RequestDetails | undefined): Promise<Decision> {
    const { judge, settings, store, rules, closed } = this.member;
    const reading = now === undefined ? Date.now() : now;
    for (let index = 0; index < rules.length; index++) {
      const { ledger } = rules[index] as SharedRule;
      if (!ledger.isBehind) continue;
      judge.advance(reading);
      ledger.catchUp();
    }
    if (closed)
      judge.events.warnOnce('fleet-closed', 'a fleet was asked after close(), so it decided on local counts.');
    const isLocal = closed || (settings.exact.length === 0 && (settings.whenDown === 'local' || store.isUp));
    return isLocal
      ? Promise.resolve(judge.decide(ip, path, reading, request))
      : this.consult(asText(ip), asText(path), reading, request);
  }

  private sharedRulesFor(client: string, path: string, request: RequestDetails | undefined): SharedRule[] {
    const { policy, weighing, clock } = this.member.judge;
    const found: SharedRule[] = [];
    if (policy.screen(client, clock.time) !== CLEAR) return found;
    for (let index = 0, count = weighing.match(path, request); index < count; index++) {
      const shared = this.member.sharedAs(weighing.matched[index] as Rule);
      if (shared) found.push(shared);
    }
    return found;
  }

  private consult(client: string, path: string, now: unknown, request: RequestDetails | undefined): Promise<Decision> {
    const { judge, settings, store } = this.member;
    const { time } = judge.advance(now);
    const matching = this.sharedRulesFor(client, path, request);
    const claims: [SharedRule, Claim][] = [];
    const conclude = (): Decision => {
      const unanswered = claims.filter(([, claim]) => !claim.total).map(([shared]) => shared);
      if (unanswered.length > 0) this.inexact++;
      if (settings.whenDown === 'refuse') {
        const isBlind = (shared: SharedRule): boolean => (shared.exact ? unanswered.includes(shared) : !store.isUp);
        const rule = matching.find((shared) => shared.ledger.rule.enforce && isBlind(shared))?.ledger.rule;
        if (rule)
          return judge.close(refusal('store', rule.name, 503, rule.limit, 0, 0, STORE_RETRY_MS, STORE_RETRY_MS));
      }
      return this.decideOn(claims, client, path, request);
    };

    for (const shared of matching) {
      if (!shared.exact || isKnownToBeOver(shared.ledger.rule, path, request, time)) continue;
      const { rule, counts } = shared.ledger;
      const account = shared.ledger.open(nameKey(rule, client, path, request), counts.periodAt(time));
      claims.push([shared, { account, cost: rule.cost, change: undefined, total: undefined, done: undefined }]);
    }
    if (claims.length === 0) return Promise.resolve(conclude());

    return new Promise((resolve) => {
      let open = claims.length;
      const finish = (): void => {
        store.deadlines.cancel(finish);
        for (const [, claim] of claims) claim.done = undefined;
        resolve(conclude());
      };
      store.deadlines.set(finish);
      for (const [shared, claim] of claims) {
        claim.done = (): void => {
          claim.done = undefined;
          if (--open === 0) finish();
        };
        shared.send(claim.account, claim);
      }
    });
  }

  /** At the clock's time, which other requests may have moved on meanwhile. */
  private decideOn(
    claims: [SharedRule, Claim][],
    client: string,
    path: string,
    request: RequestDetails | undefined,
  ): Decision {
    const { judge } = this.member;
    const loans = claims.map(([shared, claim]) => {
      const { ledger } = shared;
      shared.claim = claim;
      ledger.rule.counter.select(claim.account.key);
      return claim.total && ledger.counts.lend(claim.total, claim.cost);
    });
    const draft = judge.weigh(client, path, request);
    claims.forEach(([shared, { account }], index) => {
      shared.claim = undefined;
      shared.ledger.rule.counter.select(account.key);
      loans[index]?.();
    });
    return judge.close(draft);
  }
}

/** Leaves the request's key selected. */
function isKnownToBeOver(rule: Rule, path: string, request: RequestDetails | undefined, time: number): boolean {
  rule.selectKey(path, request);
  // A count that has only reached the limit may yet be refunded on another member.
  return rule.counter.look(rule.settings.refundsOn ? 0 : rule.cost, time) !== WITHIN;
}
