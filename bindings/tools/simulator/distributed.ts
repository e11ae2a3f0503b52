// Visitors, and a flood from ever new addresses, against a server of a given capacity.
import { createLimiter, type LimiterOptions } from '../../../engine/index.js';
import { MOST_REQUESTS } from './simulate.js';

const VISITORS_SHARE = 0.3;
const VISITORS_NETWORKS = 40;
const [REQUESTS_PER_VISIT, PAUSE_SECONDS] = [12, 5];

/** Spreads consecutive numbers over all 32-bit numbers. */
function scatter(index: number): number {
  const bits = Math.imul(index + 1, 0x9e37_79b1);
  return Math.imul(bits ^ (bits >>> 15), 0x85eb_ca6b) >>> 0;
}

const dotted = (bits: number): string => [24, 16, 8, 0].map((shift) => (bits >>> shift) & 255).join('.');

/** The visitors take turns, and each gives its place to a new one after a dozen requests. */
function visitorAddress(request: number, present: number): string {
  const place = request % present;
  const visitor = place + present * Math.floor((request / present + place) / REQUESTS_PER_VISIT);
  return dotted((scatter(-2 - (visitor % VISITORS_NETWORKS)) & 0xffff_0000) | (scatter(visitor) >>> 16));
}

/** The visitors' requests in each step. */
export interface VisitorOutcome {
  readonly allowed: number[];
  readonly refused: number[];
}

/** Without shedding, the server takes requests as they come until it is full. */
export function simulateDistributed(
  options: LimiterOptions,
  sheds: boolean,
  value: (input: string) => number,
  stepMs: number,
  steps: number,
): VisitorOutcome {
  const capacity = Math.max(Math.round(value('capacity')), 1);
  const [lengthMs, visitorRate, floodRate] = [stepMs * steps, VISITORS_SHARE * capacity, value('rate')];
  const [fromMs, toMs] = [value('from') * 1000, Math.min(value('to') * 1000, lengthMs)];
  if ((visitorRate * lengthMs + floodRate * Math.max(toMs - fromMs, 0)) / 1000 > MOST_REQUESTS)
    throw new Error(
      `The flood and the visitors make over ${MOST_REQUESTS.toLocaleString('en')} requests. Lower a rate or the length.`,
    );

  const limiter = createLimiter({ ...options, maxClients: 100, ...(sheds && { shed: { capacity } }) });
  const server = createLimiter({ rules: [{ by: 'global', algorithm: 'gcra', limit: capacity, window: '1s' }] });
  const isServed = (address: string, time: number): boolean =>
    limiter.decide(address, '/', time).allowed && (sheds || server.decide(address, '/', time).allowed);

  const outcome: VisitorOutcome = { allowed: Array(steps).fill(0), refused: Array(steps).fill(0) };
  const present = Math.ceil(visitorRate * PAUSE_SECONDS);
  let flooded = 0;
  const nextFlood = (): number => fromMs + ((flooded + scatter(flooded) / 2 ** 32) * 1000) / floodRate;
  for (
    let request = 0, time = 0;
    time < lengthMs;
    time = ((++request + scatter(request) / 2 ** 32) * 1000) / visitorRate
  ) {
    for (; nextFlood() < Math.min(time, toMs); flooded++) isServed(dotted(scatter(flooded)), nextFlood());
    const counts = isServed(visitorAddress(request, present), time) ? outcome.allowed : outcome.refused;
    const step = Math.floor(time / stepMs);
    counts[step] = (counts[step] as number) + 1;
  }
  return outcome;
}
