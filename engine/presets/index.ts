/**
 * The configurations of five proven systems, turned into Slotgate's options.
 *
 * @module slotgate/presets
 */
export { type JettyDosFilterParameters, jettyDosFilter } from './jetty.js';
export type { ModQosServerOptions } from './mod-qos/connections.js';
export { type ModQosOptions, modQos } from './mod-qos/index.js';
export { type SunRequestLimitsParameters, sunRequestLimits } from './sun.js';
export { type TomcatRateLimitParameters, tomcatRateLimit } from './tomcat.js';
export { type AntiDosValveParameters, antiDosValve } from './valve.js';
