/**
 * For node:http, https and http2, Connect and Express.
 *
 * @module slotgate/node
 */

export type { Fault, GuardStats, TurnedAway } from '../../engine/connections/stats.js';
export type * from '../../engine/connections/types.js';
export type { Decider, HttpOptions, TrustProxy, Visit } from '../http/types.js';
export { type Guard, type GuardOptions, guard } from './guard/guard.js';
export { type Middleware, type MiddlewareOptions, middleware } from './middleware.js';
