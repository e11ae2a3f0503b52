import { Server } from 'node:net';
import type { WithNumericStrings } from '../../../engine/index.js';
import {
  type AddressSet,
  CONNECTION_KEYS,
  type ConnectionOptions,
  ConnectionPolicy,
  type ConnectionsPort,
  type CountrySettings,
  DataRate,
  Fields,
  formatGuardMetrics,
  type GuardStats,
  portsOf,
  readConnectionSettings,
  readCountries,
  reject,
  Sizes,
} from '../../../engine/ports.js';
import { textPieces } from '../../files/text.js';
import { readTrust, trusts } from '../../http/proxies.js';
import type { Decider, TrustProxy } from '../../http/types.js';
import { Watcher } from './watcher.js';

export interface GuardOptions extends ConnectionOptions {
  /**
   * Your proxies. They are never limited, refused or banned by their address. Default: those that the limiter's
   * bindings trust.
   */
  trustProxy?: TrustProxy;
}

export interface Guard {
  /**
   * Makes a client known, as after a login. Returns false, and does nothing, for a string that is not an IP address.
   */
  markKnown(ip: string | null | undefined): boolean;
  stats(): GuardStats;
  /** The statistics in Prometheus's text format. */
  metrics(): string;
  /** Removes the guard from the server. Open connections stay open. */
  close(): void;
}

function loadCountries(settings: CountrySettings, port: ConnectionsPort): AddressSet {
  const { file } = settings;
  const isPath = typeof file === 'string' || file instanceof URL;
  if (!isPath && !(file instanceof Uint8Array)) reject('countries.file', file, "use a file's path or its bytes");
  const source = isPath ? String(file) : 'countries.file';
  const { ranges, absent } = readCountries(textPieces(file), source, settings);
  if (absent.length > 0)
    port.warn('absent-country', `countries.prefer has ${absent.join(', ')}, which does not appear in ${source}.`);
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
export function guard(server: Server, limiter: Decider, options: WithNumericStrings<GuardOptions> = {}): Guard {
  if (!(server instanceof Server))
    reject('server', server, "pass a Node server: what Express's or Koa's listen() returns, or Fastify's app.server");
  const port = portsOf(limiter).connections;
  const fields = new Fields(options, '', [...CONNECTION_KEYS, 'trustProxy']);
  const settings = readConnectionSettings(fields);
  const trust = fields.required('trustProxy', (value, name) => readTrust(value, name, port));
  const sizes = new Sizes(fields);
  const countries = settings.countries && loadCountries(settings.countries, port);
  const policy = new ConnectionPolicy(
    settings,
    port,
    (address, event, now, target) => limiter.report(address, event, now, 1, target),
    countries,
  );
  const rate = settings.dataRate && new DataRate(settings.dataRate, settings.maxConnections, settings.tickMs);

  // A number of hops says nothing about which addresses are proxies.
  if (trust && !trust.hops) port.trustProxies(String(options.trustProxy), (peer) => trusts(trust, peer));
  // Banning the proxy would shut everyone out, so it is enough to have named it to a binding.
  const isProxy = (peer: string): boolean =>
    fields.has('trustProxy') ? trust !== undefined && trusts(trust, peer) : port.isTrustedProxy(peer);
  const watcher = new Watcher(server, { policy, sizes, rate }, isProxy);
  return {
    markKnown: (ip) => policy.markKnown(String(ip), Date.now()),
    stats: () => policy.stats(),
    metrics: () => formatGuardMetrics(policy.stats()),
    close(): void {
      watcher.close();
      policy.close();
    },
  };
}
