/**
 * For node:http, https and http2, Connect and Express.
 *
 * @module slotgate/node
 */

export type { Fault, GuardStats, TurnedAway } from '../../engine/guard/stats.js';
export type * from '../../engine/guard/types.js';
export type { Decider, HookInfo, HttpOptions, TrustProxy, Visit } from '../http/types.js';
export { type Guard, type GuardOptions, guard } from './guard/guard.js';
export { type Middleware, type MiddlewareOptions, middleware } from './middleware.js';
export { type Persistence, type PersistOptions, persist } from './persist.js';
export { type Protection, protect } from './protect.js';
