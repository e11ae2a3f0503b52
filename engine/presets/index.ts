/**
 * The parameters of four proven systems, turned into options for `createLimiter`.
 *
 * @module slotgate/presets
 */
export { type JettyDosFilterParameters, jettyDosFilter } from './jetty.js';
export { type SunRequestLimitsParameters, sunRequestLimits } from './sun.js';
export { type TomcatRateLimitParameters, tomcatRateLimit } from './tomcat.js';
export { type AntiDosValveParameters, antiDosValve } from './valve.js';
