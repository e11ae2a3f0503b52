// All that a binding or a tool may use beyond the public API. None of it is public.

import type { Decision, RequestDetails } from './decide/decision.js';
import type { ReplicationPort } from './fleet/port.js';
import { reject } from './options/checks.js';
import type { RuleSettings } from './options/rules.js';
import type { Settings } from './options/settings.js';
import type { Access } from './policy/policy.js';
import type { EventHook, LimiterEvent } from './reports/events.js';
import type { Steerable } from './shed/controller.js';

export { MAX_COUNT } from './decide/decision.js';
export * from './fleet/index.js';
export * from './guard/index.js';
export { formatAddress, parseAddress, parseBlock } from './kernel/addresses.js';
export { ClientTable, type Row } from './kernel/client-table.js';
export * from './options/checks.js';
export { RESPONSE_KEYS, type ResponseSettings, readResponseSettings } from './options/response.js';
export type { RuleSettings } from './options/rules.js';
export { OPTIONS_VERSION, type Settings } from './options/settings.js';
export { sentPath } from './paths/readings.js';
export { metric } from './reports/prometheus.js';
export { CapacityController, CONTROL_PERIOD_MS } from './shed/controller.js';

export interface AddressSet {
  /** Positive for an address in the set, 0 for another address, undefined for a string that is no address. */
  classOf(address: string): number | undefined;
}

/** What every port has. */
export interface BasePort {
  /** The checked options. `configure` puts a new object here. */
  readonly settings: Settings;
  /** Raises a warning, once per code. */
  warn(code: string, message: string): void;
  /** Throws if an entry is no address or CIDR block. `name` is the option, for the error. */
  addressSet(blocks: readonly unknown[], name: string): AddressSet;
  /** Says that these peers carry many clients, so that no strike bans them. `id` keeps repeats apart. */
  trustProxies(id: string, isProxy: (peer: string) => boolean): void;
  /** For a number of hops. It spares nobody from bans. */
  trustEveryPeer(): void;
  isTrustedProxy(peer: string): boolean;
}

export interface HttpPort extends BasePort, Steerable {
  /** Where the first binding leaves the source of signals for `shed: true`, for the others to share. */
  loadSignals: object | undefined;
  /** Requests that HTTP bindings have let in and that have not ended. It is the load, unless another is known. */
  inFlight: number;
  /** The rule that a decision's figures are about, if there is one. */
  ruleOf(decision: Decision): RuleSettings | undefined;
  /** The names of the rules that apply to a request. Nothing is counted. */
  rulesFor(path: string, request: RequestDetails): string[];
  /** What a request takes of the shedder's capacity. */
  weightOf(path: string, request: RequestDetails): number;
  /** Gives a request back to the rules whose `refund` option names this status. */
  refundFor(decision: Decision, status: number, now?: number): void;
}

export type { Access };

export interface ConnectionsPort extends BasePort {
  /** Open on the servers that guards watch. */
  connections: number;
  /** Counts nothing. A dry run gets the same answers. */
  checkAccess(address: string, now: number): Access;
  /** Whether anything would hear an event. */
  readonly wantsEvents: boolean;
  emit(event: LimiterEvent): void;
  /** Returns the function that ends the listening. */
  listen(hook: EventHook): () => void;
  /** Makes a client a regular for the shedder, and tells every listener of `onKnown`. */
  markKnown(address: string, now: number): void;
  /** Returns the function that ends the listening. */
  onKnown(listener: (client: string, now: number) => void): () => void;
}

export interface ToolsPort extends BasePort, Pick<HttpPort, 'refundFor'> {
  /** The options as they were given. */
  readonly options: unknown;
}

export interface Ports {
  readonly http: HttpPort;
  readonly connections: ConnectionsPort;
  readonly tools: ToolsPort;
  readonly replication: ReplicationPort;
}

/** A registered symbol, because a binding and a limiter may come from different copies: one imported, one required. */
const PORTS = 'slotgate.ports';

export function portsOf(limiter: unknown): Ports {
  const ports = (limiter as Record<symbol, Ports | undefined> | undefined)?.[Symbol.for(PORTS)];
  return ports ?? reject('limiter', limiter, 'pass what createLimiter() or joinFleet() returned, not its options');
}

export function withPorts<T extends object>(target: T, ports: Ports): T {
  return Object.defineProperty(target, Symbol.for(PORTS), { value: ports });
}
