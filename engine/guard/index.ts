// What the Node guard uses of this folder.
export type { Fault, GuardStats, TurnedAway } from './stats.js';
