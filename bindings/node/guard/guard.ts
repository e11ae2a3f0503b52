import { Server, type Socket } from 'node:net';
import { readCountries } from '../../../engine/guard/countries.js';
import { DataRate } from '../../../engine/guard/data-rate.js';
import { Doorman } from '../../../engine/guard/doorman.js';
import { CONNECTION_KEYS, type CountrySettings, readConnectionSettings } from '../../../engine/guard/settings.js';
import { Sizes } from '../../../engine/guard/sizes.js';
import { formatGuardMetrics, type GuardStats } from '../../../engine/guard/stats.js';
import type { ConnectionOptions } from '../../../engine/guard/types.js';
import { internalsOf } from '../../../engine/internals.js';
import type { RangeSet } from '../../../engine/kernel/ranges.js';
import { Fields, reject } from '../../../engine/options/checks.js';
import { portsOf } from '../../../engine/ports.js';
import type { Events } from '../../../engine/reports/events.js';
import { decodeText, readText } from '../../files/text.js';
import { readTrust, trusts } from '../../http/proxies.js';
import type { Decider, TrustProxy } from '../../http/types.js';
import { Watcher } from './watcher.js';

export interface GuardOptions extends ConnectionOptions {
  /** Peers that carry many clients. They are never limited, turned away or banned by their address. Default: those that the limiter's bindings trust. */
  trustProxy?: TrustProxy;
}

export interface Guard {
  /** Makes a client known, as after a login. Returns false, and does nothing, for text that is no address. */
  markKnown(ip: string | null | undefined): boolean;
  stats(): GuardStats;
  /** The statistics in Prometheus's text format. */
  metrics(): string;
  /** Takes the guard off the server. Open connections stay open. */
  close(): void;
}

function loadCountries(settings: CountrySettings, events: Events): RangeSet {
  const { file } = settings;
  const isPath = typeof file === 'string' || file instanceof URL;
  if (!isPath && !(file instanceof Uint8Array)) reject('countries.file', file, "use a file's path or its bytes");
  const source = isPath ? String(file) : 'countries.file';
  const { ranges, absent } = readCountries(isPath ? readText(file) : decodeText(file), source, settings);
  if (absent.length > 0)
    events.warnNow('absent-country', `countries.prefer has ${absent.join(', ')}, which no line of ${source} has.`);
  return ranges;
}

/**
 * Defends an http, https or http2 server against clients that hold, trickle or abuse connections.
 *
 * @example
 * ```ts
 * guard(server, limiter, { maxConnections: 896, maxConnectionsPerIp: 30, minDataRate: { min: 120, max: 1500 } });
 * ```
 */
export function guard(server: Server, limiter: Decider, options: GuardOptions = {}): Guard {
  if (!(server instanceof Server))
    reject('server', server, "pass a Node server: what Express's or Koa's listen() returns, or Fastify's app.server");
  const internals = internalsOf(limiter);
  const fields = new Fields(options, '', [...CONNECTION_KEYS, 'trustProxy']);
  const settings = readConnectionSettings(fields);
  const trust = fields.required('trustProxy', (value, name) => readTrust(value, name, portsOf(limiter).connections));
  const sizes = new Sizes(fields);
  const countries = settings.countries && loadCountries(settings.countries, internals.judge.events);
  const doorman = new Doorman(settings, internals.judge, (address, event) => limiter.report(address, event), countries);
  const rate = settings.dataRate && new DataRate(settings.dataRate, settings.maxConnections);

  const isProxy = (peer: string): boolean => {
    if (fields.has('trustProxy')) return trust !== undefined && trusts(trust, peer);
    // Banning the proxy would shut everyone out, so it is enough to have named it to a binding.
    for (const isTrusted of internals.proxies.values()) if (isTrusted(peer)) return true;
    return false;
  };
  const addressOf = ({ remoteAddress }: Socket): string | undefined =>
    isProxy(remoteAddress ?? '') ? undefined : remoteAddress;
  const watcher = new Watcher(server, { doorman, sizes, rate }, addressOf);
  return {
    markKnown: (ip) => doorman.markKnown(String(ip)),
    stats: () => doorman.stats(),
    metrics: () => formatGuardMetrics(doorman.stats()),
    close(): void {
      watcher.close();
      doorman.close();
    },
  };
}
