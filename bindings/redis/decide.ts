// A fleet's decision. It is always the local engine's, for exact rules on a count that Redis has just given.
import { asText, type Call, type SharedCount } from '../../engine/decide/call.js';
import { type Decision, type RequestDetails, refusal } from '../../engine/decide/decision.js';
import { nameKey } from '../../engine/fleet/names.js';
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
    const { core, settings, store, rules, closed } = this.member;
    const reading = now === undefined ? Date.now() : now;
    for (let index = 0; index < rules.length; index++) {
      const { ledger } = rules[index] as SharedRule;
      if (!ledger.isBehind) continue;
      core.advance(reading);
      ledger.catchUp();
    }
    if (closed) core.events.warnOnce('fleet-closed', 'a fleet was asked after close(), so it decided on local counts.');
    const isLocal = closed || (settings.exact.length === 0 && (settings.whenDown === 'local' || store.isUp));
    return isLocal
      ? Promise.resolve(core.decide(ip, path, reading, request))
      : this.consult(asText(ip), asText(path), reading, request);
  }

  private consult(client: string, path: string, now: unknown, request: RequestDetails | undefined): Promise<Decision> {
    const { core, settings, store } = this.member;
    const details = core.detailsOf(request);
    const clock = core.advance(now);
    const { policy } = core;
    const { time } = clock;
    const call: Call = { client, path, details, clock, peeking: false, shared: undefined };
    const rules = policy.checkAccess(client, time) ? [] : policy.rulesFor(path, details, core.loadFor(details));
    const matching = rules.flatMap((rule) => this.member.sharedAs(rule) ?? []);
    const claims: [SharedRule, Claim][] = [];
    const conclude = (): Decision => {
      const unanswered = claims.filter(([, claim]) => !claim.total).map(([shared]) => shared);
      if (unanswered.length > 0) this.inexact++;
      if (settings.whenDown === 'refuse') {
        const isBlind = (shared: SharedRule): boolean => (shared.exact ? unanswered.includes(shared) : !store.isUp);
        const rule = matching.find((shared) => shared.ledger.rule.settings.enforce && isBlind(shared))?.ledger.rule;
        if (rule)
          return core.finish(
            refusal('store', rule.name, 503, rule.limitOf(details), 0, 0, STORE_RETRY_MS, STORE_RETRY_MS),
          );
      }
      return this.decideOn(claims, call);
    };

    for (const shared of matching) {
      if (!shared.exact) continue;
      const { rule, counts } = shared.ledger;
      const identity = policy.kernel.identify(client);
      const [key, cost] = [rule.keyOf(identity, path, details), rule.costOf(details)];
      // A count that has only reached the limit may yet be refunded on another member.
      const { count, limit } = rule.counter.measure(key, time, rule.limitOf(details));
      if (count + (rule.settings.refundsOn ? 0 : cost) > limit) continue;
      const account = shared.ledger.open(key, nameKey(rule, identity, path, details), counts.periodAt(time));
      claims.push([shared, { account, cost, change: undefined, total: undefined, done: undefined }]);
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
  private decideOn(claims: [SharedRule, Claim][], call: Call): Decision {
    const { core } = this.member;
    const counts = new Map<Rule, SharedCount>();
    for (const [shared, claim] of claims) {
      const { ledger } = shared;
      shared.claim = claim;
      if (claim.total) counts.set(ledger.rule, ledger.counts.share(claim.total, claim.cost));
    }
    const draft = core.evaluate({ ...call, shared: counts });
    for (const [shared] of claims) shared.claim = undefined;
    return core.finish(draft);
  }
}
