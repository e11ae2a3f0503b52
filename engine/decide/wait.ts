// Taking up a decision's offer to wait.
import { BINDING, REFUSED, SILENT } from '../kernel/layout.generated.js';
import type { LimiterCore } from './core.js';
import { type Decision, type Draft, letPass } from './decision.js';
import { recordResults } from './follow-up.js';
import { Reservation } from './reservation.js';
import { readDecision } from './verdict.js';

/** Has the rules that the refusal kept the request from count it now. Returns a refusal if one has run out meanwhile. */
function countLate(core: LimiterCore, reservation: Reservation): Draft | undefined {
  const { policy, clock } = core;
  const checks = reservation.uncounted.flatMap(
    ({ ref: { rule }, result: { key, cost, limit, over, silent, binding } }) => {
      if (!rule || (over && rule.counter.shape.counts === 'admitted')) return [];
      // A rule that has made the request wait does not object a second time.
      return { rule, key, cost, limit, flags: silent || over ? SILENT : binding ? BINDING : 0 };
    },
  );
  policy.selector.selectGiven(checks);
  const outcome = policy.frame.evaluateChecks(core.deciding);
  const refused = outcome & REFUSED ? readDecision(policy, outcome, clock.lag) : undefined;
  reservation.add(recordResults(core, reservation.call));
  return refused;
}

export function wait(core: LimiterCore, decision: Decision, signal: AbortSignal | undefined): Promise<Decision> {
  const reservation = Reservation.of(decision, core);
  const priority = reservation?.waitAs;
  if (!reservation || !priority) return Promise.resolve(decision?.canWait ? { ...decision, canWait: false } : decision);
  reservation.waitAs = undefined;
  const began = Date.now();

  return new Promise((resolve) => {
    core.queue.enter(priority, signal, (admitted, waited) => {
      if (!admitted) {
        const left = (ms: number): number => Math.max(1, Math.min(ms, ms - (Date.now() - began)));
        const { resetMs, retryAfterMs } = decision;
        resolve({ ...decision, canWait: false, waited, resetMs: left(resetMs), retryAfterMs: left(retryAfterMs) });
        return;
      }
      reservation.holdsQueuePermit = true;
      const refused = countLate(core, reservation);
      const last = refused ? { ...refused, waited } : letPass({ ...decision, reason: 'waited', waited });
      if (refused) reservation.release();
      else {
        reservation.attachTo(last);
        core.totals.servedLate++;
      }
      resolve(last);
      core.events.flush();
    });
  });
}
