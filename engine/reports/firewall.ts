import { oneOf } from '../options/checks.js';
import type { BanEntry } from './clients.js';

/** One address or block per line, a script for `nft -f`, or one for `ipset restore`. */
export type BanFormat = 'plain' | 'nftables' | 'ipset';

/** The longest timeout that ipset accepts. */
const LONGEST_TIMEOUT_S = 2_147_483;

/** Clients that are no addresses are left out: their text must never reach a firewall's parser. */
export function formatBans(bans: readonly BanEntry[], format: unknown): string {
  const style = oneOf(['plain', 'nftables', 'ipset'])(format ?? 'plain', 'format');
  const lines = style === 'nftables' ? ['add table inet slotgate'] : [];
  for (const family of [4, 6]) {
    const set = style === 'nftables' ? `inet slotgate banned${family}` : `slotgate${family}`;
    if (style === 'nftables')
      lines.push(`add set ${set} { type ipv${family}_addr; flags interval, timeout; }`, `flush set ${set}`);
    if (style === 'ipset')
      lines.push(
        `create ${set} hash:net family inet${family === 6 ? 6 : ''} timeout 0 maxelem 1048576 -exist`,
        `flush ${set}`,
      );
    for (const { client, isAddress, remainingMs } of bans) {
      if (!isAddress || client.includes(':') !== (family === 6)) continue;
      const seconds = Math.min(Math.ceil(remainingMs / 1000), LONGEST_TIMEOUT_S);
      if (style === 'nftables') lines.push(`add element ${set} { ${client} timeout ${seconds}s }`);
      else lines.push(style === 'ipset' ? `add ${set} ${client} timeout ${seconds}` : client);
    }
  }
  return lines.map((line) => `${line}\n`).join('');
}
