// Everything the engine may call. engine/kernel/exports.ts gives the same list its types.
import { Counter } from './counter';
import { Link } from './table';

export { parseAddress } from './address';
export { writeWindow } from './algorithms/first-hit';
export { loggedTime } from './algorithms/log';
export { takePlace } from './algorithms/places';
export { ageRing, readSlot, writeSlot } from './algorithms/slots';
export { runningBan, storeBan } from './bans';
export { keyFromClient, visit } from './counter';
export { checkPlace, count, earliest, look, measure, refund } from './counting';
export { absorbText } from './hash';
export { classOfClient, initRanges, initSieve, RANGES_HEADER } from './ranges';
export { CLIENT, RESULT, SECRET, SECRET_BYTES, TEXT } from './registers';
export { initScreen, screen, screenShort } from './screen';
export { counterBytes, initCounter, setPrefixes } from './setup';
export { find, nextEntry, probeLength, remove } from './table';

export const STATE_OFFSET: i32 = offsetof<Link>();
export const STRIDE_OFFSET: i32 = offsetof<Counter>('stride');
export const SIZE_OFFSET: i32 = offsetof<Counter>('size');
export const EVICTIONS_OFFSET: i32 = offsetof<Counter>('evictions');
export const RING_OFFSET: i32 = offsetof<Counter>('slot');
export const COUNTER_END: i32 = offsetof<Counter>();
