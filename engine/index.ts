/**
 * The limiter itself. It runs wherever WebAssembly does and depends on no framework or runtime.
 *
 * @module slotgate
 */
export type { Decision, PerRule, Priority, Reason, RequestDetails } from './decide/decision.js';
export { type Client, createLimiter, type Limiter } from './limiter.js';
export { stringifyOptions } from './options/json.js';
export type * from './options/types.js';
export type { BanEntry, ClientDetails, ClientState, HeaviestOptions, Usage } from './reports/clients.js';
export type {
  BanEvent,
  BlockEvent,
  DropEvent,
  EventHook,
  LimiterEvent,
  OverloadEndEvent,
  OverloadStartEvent,
  Share,
  StoreEvent,
  UnbanEvent,
  WarningEvent,
} from './reports/events.js';
export type { BanFormat } from './reports/firewall.js';
export { formatEvent } from './reports/log-line.js';
export type { RuleStats, ShedStats, Stats } from './reports/stats.js';
