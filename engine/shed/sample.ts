// A sample of requests, from which the events name the heaviest networks and paths.
import { formatBlock } from '../kernel/addresses.js';
import { scratchKernel } from '../kernel/kernel.js';
import { cutKey } from '../kernel/keys.js';
import type { Share } from '../reports/events.js';

const LATEST = 64;
/** On a quiet server the latest requests reach far back, to visitors who have no part in an overload. */
const LATEST_MS = 2000;
const SPREAD = 256;
const MOST_NAMED = 5;
const LONGEST_PATH = 200;

function heaviest(names: readonly (string | undefined)[]): Share[] {
  const counts = new Map<string, number>();
  for (const name of names) if (name !== undefined) counts.set(name, (counts.get(name) ?? 0) + 1);
  return [...counts]
    .sort((a, b) => b[1] - a[1])
    .slice(0, MOST_NAMED)
    .map(([name, count]) => ({ name, share: Math.round((1000 * count) / names.length) / 1000 }));
}

/** The networks that the shedder counts a client in, the narrower first. */
function networksOf(client: string): [subnet: string, network: string] | undefined {
  const { key, family } = scratchKernel().identify(client);
  const block = (bits: number): string => formatBlock(cutKey(key, bits), bits);
  return family === 4 ? [block(96 + 24), block(96 + 16)] : family === 6 ? [block(48), block(32)] : undefined;
}

/** The query is left out, because it may hold secrets. */
const pathOf = (target: string): string =>
  (target.replace(/^[a-z]+:\/\/[^/?#]*/i, '').split(/[?#]/, 1)[0] || '/').slice(0, LONGEST_PATH);

export class RequestSample {
  protected clients: string[];
  protected targets: string[];

  constructor(clients: string[] = [], targets: string[] = []) {
    this.clients = clients;
    this.targets = targets;
  }

  /** A subnet is named in place of its network if it accounts for most of it. */
  get networks(): Share[] {
    const pairs = this.clients.map(networksOf);
    return heaviest(pairs.map((pair) => pair?.[1])).map((network) => {
      const [subnet] = heaviest(pairs.map((pair) => (pair?.[1] === network.name ? pair[0] : undefined)));
      return subnet && subnet.share >= 0.8 * network.share ? subnet : network;
    });
  }

  get paths(): Share[] {
    return heaviest(this.targets.map(pathOf));
  }
}

/** About one in four of the latest requests, because holding on to a string costs the garbage collector time. */
export class LatestRequests {
  private readonly clients: string[] = [];
  private readonly targets: string[] = [];
  private readonly times: Float64Array = new Float64Array(LATEST);
  private phase = 0;
  private next = 0;

  add(client: string, target: string, time: number): void {
    const { phase, next } = this;
    // Steps of an irrational share of a turn, so that traffic with a period cannot hide between the samples.
    this.phase = (phase + 0x9e37) & 0xffff;
    if (phase >= 0x4000) return;
    this.clients[next] = client;
    this.targets[next] = target;
    this.times[next] = time;
    this.next = (next + 1) % LATEST;
  }

  /** The given request and those shortly before it. */
  endingWith(client: string, target: string, time: number): RequestSample {
    const isRecent = (_: string, index: number): boolean => Math.abs(time - (this.times[index] as number)) < LATEST_MS;
    return new RequestSample([...this.clients.filter(isRecent), client], [...this.targets.filter(isRecent), target]);
  }
}

/** Requests spread evenly over all that were added. */
export class SpreadRequests extends RequestSample {
  count = 0;
  private next = 0;
  private stride = 1;

  add(client: string, target: string): void {
    if (this.count++ < this.next) return;
    this.clients.push(client);
    this.targets.push(target);
    if (this.clients.length === 2 * SPREAD) {
      const isKept = (_: string, index: number): boolean => (index + (index >> 1)) % 2 === 0;
      this.clients = this.clients.filter(isKept);
      this.targets = this.targets.filter(isKept);
      this.stride *= 2;
    }
    // Uneven steps, so that traffic with a period cannot hide between them.
    this.next += this.stride * (0.5 + ((this.count * 0.618_034) % 1));
  }
}
