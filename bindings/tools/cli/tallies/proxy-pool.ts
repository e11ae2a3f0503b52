// Tells when the clients in a log look like the proxies in front of the server.
import { createLimiter } from '../../../../engine/index.js';
import { portsOf } from '../../../../engine/ports.js';
import { figure, percentage } from '../terminal.js';

const MOST_OF_THE_TRAFFIC = 0.9;
/** So few clients are a pool wherever their addresses lie. */
const SMALL_POOL = 8;
const FEWEST_REQUESTS_EACH = 20;
const ADDRESSES_NAMED = 3;

const PRIVATE = '10.0.0.0/8 172.16.0.0/12 192.168.0.0/16 100.64.0.0/10 127.0.0.0/8 fc00::/7 ::/127'.split(' ');
/** As the providers publish them. They only prompt a note, so a range that has changed does no harm. */
const PROVIDERS: Record<string, string[]> = {
  "Cloudflare's proxies": `103.21.244.0/22 103.22.200.0/22 103.31.4.0/22 104.16.0.0/13 104.24.0.0/14 108.162.192.0/18
    131.0.72.0/22 141.101.64.0/18 162.158.0.0/15 172.64.0.0/13 173.245.48.0/20 188.114.96.0/20 190.93.240.0/20
    197.234.240.0/22 198.41.128.0/17 2400:cb00::/32 2606:4700::/32 2a06:98c0::/29`.split(/\s+/),
  "Google Cloud's load balancers": ['35.191.0.0/16', '130.211.0.0/22'],
};

interface Client {
  readonly client: string;
  readonly requests: number;
}

const requestsOf = (clients: readonly Client[]): number => clients.reduce((sum, { requests }) => sum + requests, 0);

/** `clients` are the heaviest ones, in any order. */
export function proxyNotes(clients: readonly Client[], requests: number): string[] {
  const { tools } = portsOf(createLimiter({ rules: [], maxClients: 1 }));
  const heaviest = clients.toSorted((a, b) => b.requests - a.requests);
  const within = (blocks: string[]): Client[] => {
    const set = tools.addressSet(blocks, 'proxies');
    return heaviest.filter(({ client }) => set.classOf(client.replace(/\/\d+$/, '')));
  };
  const note = (pool: readonly Client[], what: string): string[] => {
    const [named, others] = [pool.slice(0, ADDRESSES_NAMED), pool.length - ADDRESSES_NAMED];
    const who = named.map(({ client }) => client).join(', ') + (others > 0 ? ` and ${figure(others)} more` : '');
    const share = percentage(requestsOf(pool), requests);
    return [`${who} made ${share} of the requests. ${what}, these figures mislead: pass --forwarded.`];
  };

  for (const [name, blocks] of Object.entries(PROVIDERS)) {
    const pool = within(blocks);
    if (requestsOf(pool) >= requests / 2) return note(pool, `As they are ${name}`);
  }
  const isBusy = (one: Client): boolean => one.requests >= FEWEST_REQUESTS_EACH;
  const networkOf = (one: Client | undefined): string | undefined => /^\d+\.\d+\.\d+\./.exec(one?.client ?? '')?.[0];
  const network = networkOf(heaviest[0]);
  const pool = [
    heaviest.slice(0, 1),
    within(PRIVATE).filter(isBusy),
    heaviest.filter((one) => network && networkOf(one) === network && isBusy(one)),
    heaviest.slice(0, SMALL_POOL).filter(isBusy),
  ].find((candidates) => requestsOf(candidates) >= MOST_OF_THE_TRAFFIC * requests);
  return pool ? note(pool, pool.length > 1 ? 'If they are your pool of proxies' : 'If it is your proxy') : [];
}
