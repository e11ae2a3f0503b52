// What the Redis binding uses of this folder.
export type { Total } from './counts.js';
