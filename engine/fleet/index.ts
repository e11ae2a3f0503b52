// What the Redis binding uses of this folder.
export { Member } from './member.js';
export { type FleetStats, fleetMetrics, fleetStats } from './stats.js';
export * from './store.js';
export { FORGOTTEN_AFTER_MS, type TermChange } from './term-history.js';
