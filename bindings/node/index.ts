/**
 * For node:http, https and http2, Connect and Express.
 *
 * @module slotgate/node
 */
export type { Decider, HttpOptions, TrustProxy, Visit } from '../http/types.js';
export { type Middleware, type MiddlewareOptions, middleware } from './middleware.js';
