/**
 * For node:http, https and http2, Connect and Express.
 *
 * @module slotgate/node
 */

export type {
  BodyLimitOptions,
  ConnectionOptions,
  Connections,
  ContentMix,
  CountryOptions,
  DataRateOptions,
  Fault,
  GuardStats,
  KnownOptions,
  PerAddressOptions,
  PreferOptions,
  TurnedAway,
} from '../../engine/ports.js';
export type { Decider, HookInfo, HttpOptions, TrustProxy, Visit } from '../http/types.js';
export { type Guard, type GuardOptions, guard } from './guard/guard.js';
export { type Middleware, type MiddlewareOptions, middleware } from './middleware.js';
export { type Persistence, type PersistOptions, persist } from './persist.js';
export { type Protection, protect } from './protect.js';
