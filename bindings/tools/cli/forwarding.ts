// The client behind proxies in a logged request, found just as a live server finds it.
import { createLimiter } from '../../../engine/index.js';
import { Fields, portsOf } from '../../../engine/ports.js';
import { Proxies } from '../../http/proxies.js';
import type { Forwarding } from './logs/forwarded.js';
import { numberOrText } from './usage.js';

export interface ForwardingFlags {
  forwarded?: boolean;
  'forwarded-field'?: string;
  'trust-proxy'?: string;
}

/** The header that clients are taken from. Each of the flags implies the first. */
export const forwardedField = (flags: ForwardingFlags): string | undefined =>
  flags['forwarded-field'] ?? (flags.forwarded || flags['trust-proxy'] !== undefined ? 'x-forwarded-for' : undefined);

export function forwardingOf(flags: ForwardingFlags): Forwarding | undefined {
  const field = forwardedField(flags);
  if (field === undefined) return undefined;
  const trust = numberOrText(flags['trust-proxy'] ?? '1');
  const options = {
    trustProxy: typeof trust === 'number' ? trust : trust.split(',').map((item) => item.trim()),
    ...(/^(http_)?forwarded$/i.test(field) && { proxyHeader: 'forwarded' }),
  };
  const proxies = new Proxies(
    new Fields(options, '', Object.keys(options)),
    portsOf(createLimiter({ rules: [] })).tools,
  );
  return {
    field,
    clientOf(peer, value): string {
      return proxies.clientOf({
        peer,
        port: undefined,
        overUnixSocket: peer === 'unix:',
        method: '',
        target: '',
        header: () => value,
      });
    },
  };
}
