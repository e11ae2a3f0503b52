// The client behind proxies in a logged request, found just as a live server finds it.
import { createLimiter } from '../../../engine/index.js';
import { Fields, portsOf } from '../../../engine/ports.js';
import { Proxies } from '../../http/proxies.js';
import type { Forwarding } from './logs/formats.js';
import { numberOrText } from './usage.js';

export interface ForwardingFlags {
  forwarded?: boolean;
  'forwarded-field'?: string;
  'trust-proxy'?: string;
}

export function forwardingOf(flags: ForwardingFlags): (Forwarding & { found: boolean }) | undefined {
  const { forwarded, 'forwarded-field': givenField, 'trust-proxy': givenTrust } = flags;
  if (!forwarded && givenField === undefined && givenTrust === undefined) return undefined;
  const field = givenField ?? 'x-forwarded-for';
  const trust = numberOrText(givenTrust ?? '1');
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
    found: false,
    clientOf(peer, value): string {
      this.found ||= value !== undefined;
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
