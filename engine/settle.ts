// What can follow a decision: waiting, giving places back, and refunds.
import { type Decision, type Draft, letPass, refusal } from './decide/decision.js';
import type { Judge } from './judge.js';
import { WITHIN } from './kernel/counter.js';
import type { Rule } from './policy/rule.js';
import { type Claim, Receipt, Stapled } from './receipt.js';

/** The claim's rule with its key selected, unless `configure` has since dropped the rule's counts. */
function select({ lineage, key }: Claim): Rule | undefined {
  lineage.rule?.counter.select(key);
  return lineage.rule;
}

function releaseReceipt(judge: Judge, receipt: Receipt): void {
  for (const claim of receipt.places.splice(0)) select(claim)?.counter.releasePlace();
  if (receipt.holdsQueuePlace) {
    receipt.holdsQueuePlace = false;
    judge.queue.leave();
  }
}

export function release(judge: Judge, decision: unknown): void {
  const receipt = Stapled.receiptOf(decision, judge);
  if (receipt && (decision as Decision).allowed) releaseReceipt(judge, receipt);
}

/** With a `status`, only the rules whose `refund` option names it give back. */
export function refund(judge: Judge, decision: unknown, now: unknown, status?: number): boolean {
  const receipt = Stapled.receiptOf(decision, judge);
  if (!receipt?.refundable.length || !(decision as Decision).allowed) return false;
  const { time } = judge.advance(now);
  const before = receipt.refundable.length;
  receipt.refundable = receipt.refundable.filter((claim) => {
    const rule = select(claim);
    if (!rule || (status !== undefined && !rule.settings.refundsOn?.(status))) return true;
    if (claim.sharedName !== undefined) judge.tap?.refunding(rule, claim.sharedName, claim.cost, receipt.countedAt);
    rule.counter.refund(claim.cost, receipt.countedAt, time);
    return false;
  });
  return receipt.refundable.length < before;
}

/** Takes the places that a waiting request put off taking. Returns a refusal if one has gone meanwhile. */
function takePlaces(needed: readonly Claim[], receipt: Receipt): Draft | undefined {
  for (const claim of needed) {
    const rule = select(claim);
    if (!rule) continue;
    const { kernel } = rule.counter;
    if (claim.binding && rule.counter.checkPlace(true) !== WITHIN) {
      return refusal(rule.reason, rule.name, rule.settings.status, rule.limit, kernel.count, 0, 0, kernel.waitMs);
    }
    if (rule.counter.takePlace()) receipt.places.push(claim);
  }
  return undefined;
}

export function wait(judge: Judge, decision: Decision, signal: AbortSignal | undefined): Promise<Decision> {
  const offer = Stapled.receiptOf(decision, judge);
  const priority = offer?.waitAs;
  if (!offer || !priority) return Promise.resolve(decision?.canWait ? { ...decision, canWait: false } : decision);
  offer.waitAs = undefined;
  const began = Date.now();

  return new Promise((resolve) => {
    judge.queue.enter(priority, signal, (admitted, waited) => {
      if (!admitted) {
        const left = (ms: number): number => Math.max(1, Math.min(ms, ms - (Date.now() - began)));
        resolve({
          ...decision,
          canWait: false,
          waited,
          resetMs: left(decision.resetMs),
          retryAfterMs: left(decision.retryAfterMs),
        });
        return;
      }
      const receipt = new Receipt(judge, offer.countedAt);
      receipt.refundable = offer.refundable;
      receipt.holdsQueuePlace = true;
      const refused = takePlaces(offer.places, receipt);
      if (refused) {
        releaseReceipt(judge, receipt);
        resolve({ ...refused, waited });
        return;
      }
      const served = letPass({ ...decision, reason: 'waited', waited });
      new Stapled(served, receipt);
      judge.totals.servedLate++;
      resolve(served);
    });
  });
}
