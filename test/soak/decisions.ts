// One limiter and the model, side by side for a long time.
import assert from 'node:assert/strict';
import { createLimiter } from 'slotgate';
import { memoryInUse } from '../../bench/support/memory.js';
import { T0 } from '../support/fuzz.js';
import { Model } from '../support/model.js';

/** Only up to this size is the order of eviction exact. test/assembly/table.test.ts covers larger tables. */
const MAX_CLIENTS = 30;
const CHECKPOINTS = 10;
const FIGURES = ['limit', 'count', 'remaining', 'resetMs'];

/** A quarter each of IPv4, mapped IPv4, IPv6 networks and text. */
function spelling(client, variant) {
  const quad = `${client >>> 24}.${(client >>> 16) & 255}.${(client >>> 8) & 255}.${client & 255}`;
  const network = `2a02:${(client >>> 16).toString(16)}:${(client & 0xffff).toString(16)}`;
  const spellings = [quad, variant & 1 ? quad : `::ffff:${quad}`, `${network}::${variant & 255}`, `user-${client}`];
  return spellings[client & 3];
}

/** Throws at the first disagreement. Returns what happened, and the process's memory after each tenth. */
export function soakDecisions(rule, decisions, seed) {
  const options = { rules: [rule], maxClients: MAX_CLIENTS };
  const limiter = createLimiter({ ...options, rules: [{ ...rule, window: `${rule.window}ms` }] });
  const model = new Model(options);
  const memory = [];
  let [state, now, elapsed] = [seed, T0, T0];
  const below = (bound) => {
    state = (state * 48_271) % 2_147_483_647;
    return (state >> 4) % bound;
  };
  const overAfter = (client, wait, cost) => model.verdicts({ client, cost }, elapsed + wait)[0].over;

  for (let made = 1; made <= decisions; made++) {
    const step = below(5000) === 0 ? below(3000) : +(below(4) === 0);
    const setBack = step === 0 && below(200_000) === 0 ? 86_400_000 : 0;
    [now, elapsed] = [now + step - setBack, elapsed + step];
    // The crowd drifts, so that every client is heavy for a while and then evicted.
    const client = (made >> 3) + 4 * MAX_CLIENTS - below(below(2) ? 12 : 2 * MAX_CLIENTS);
    const cost = below(10) === 0 ? 2 + below(3) : 1;
    const decision = limiter.decide(spelling(client, below(256)), '/', now, cost === 1 ? undefined : { cost });
    const [verdict] = model.decide({ client, cost }, elapsed);
    const wait = decision.retryAfterMs;
    const agrees =
      decision.allowed === !verdict.over &&
      FIGURES.every((figure) => decision[figure] === verdict[figure]) &&
      (decision.allowed ? wait === 0 : !overAfter(client, wait, cost) && overAfter(client, wait - 1, cost));
    if (!agrees) assert.fail(`Seed ${seed}, decision ${made}: ${JSON.stringify({ rule, decision, verdict })}`);
    if (made % (decisions / CHECKPOINTS) === 0) memory.push(memoryInUse());
  }
  const [{ refused, evictions }] = limiter.stats(now).rules;
  assert(refused > 0 && evictions > 0, 'The traffic was too mild to show anything.');
  return { refused, evictions, memory };
}
