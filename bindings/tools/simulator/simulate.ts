// Runs one client's requests through the real engine.
import { createLimiter, type LimiterOptions } from '../../../engine/index.js';

export const MOST_REQUESTS = 300_000;
const CLIENT = '192.0.2.1';

/** One value per step. The last two make up the count at the step's end. */
export interface Outcome {
  readonly allowed: number[];
  readonly refused: number[];
  readonly counted: number[];
  readonly carried: number[];
  readonly limit: number;
}

export function simulate(options: LimiterOptions, times: Iterable<number>, stepMs: number, steps: number): Outcome {
  const limiter = createLimiter({ ...options, maxClients: 2 });
  // The same rule without carry-over shows how much of the count is the client's in this window.
  const uncarried = createLimiter({ ...options, maxClients: 2, ...(options.carry !== undefined && { carry: 0 }) });
  // Another client has the rule counting from the first second, as on a server that is already running.
  const { limit } = limiter.decide('192.0.2.2', '/', 0);
  const outcome: Outcome = { allowed: [], refused: [], counted: [], carried: [], limit };
  const requests = times[Symbol.iterator]();
  let next = requests.next();
  let sent = 0;
  for (let end = stepMs; end <= steps * stepMs; end += stepMs) {
    const before = sent;
    let allowed = 0;
    for (; !next.done && next.value < end; next = requests.next()) {
      if (++sent > MOST_REQUESTS)
        throw new Error(
          `A shape makes over ${MOST_REQUESTS.toLocaleString('en')} requests. Lower its rate or the length.`,
        );
      if (limiter.decide(CLIENT, '/', next.value).allowed) allowed++;
      uncarried.decide(CLIENT, '/', next.value);
    }
    const [count = 0, own = 0] = [limiter, uncarried].map(({ inspect }) => inspect(CLIENT, end - 1).rules[0]?.count);
    outcome.allowed.push(allowed);
    outcome.refused.push(sent - before - allowed);
    outcome.counted.push(own);
    outcome.carried.push(count - own);
  }
  return outcome;
}
