// What the Node guard uses of this folder.
export { readCountries } from './countries.js';
export { DataRate, Meter } from './data-rate.js';
export { IdleMeter } from './idle.js';
export { type ConnectionInfo, ConnectionPolicy } from './policy.js';
export { CONNECTION_KEYS, type CountrySettings, readConnectionSettings } from './settings.js';
export { Sizes } from './sizes.js';
export { type Fault, formatGuardMetrics, type GuardStats, type TurnedAway } from './stats.js';
export type * from './types.js';
