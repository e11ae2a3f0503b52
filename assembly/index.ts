// Every function that the engine may call. engine/kernel/exports.ts gives the same list its types.
export { parseAddress, parseClient } from './address';
export { writeWindow } from './algorithms/first-hit';
export { addLog, loggedTime } from './algorithms/log';
export { readSlot, writeSlot } from './algorithms/slots';
export { runChecks, waitFor } from './checks';
export { emptyEntry, refund, resolveKey } from './counting';
export { countAlone, measure, openEntry } from './entries';
export { evaluate, evaluateClient } from './evaluate';
export { addPrefix, clearTerms, initTerms, removeTerm, runningBan, storeTerm, termsBytes } from './expiring';
export { absorbText, acceptHash } from './hash';
export { classOf, initBitmap, initRanges } from './ranges';
export { clearCounter, counterBytes, initCounter, setBlocks, setPrefixes, setRate } from './setup';
export {
  configureShedder,
  demandAt,
  initShedder,
  isOverloaded,
  loadShedRecord,
  markKnown,
  saveShedRecord,
  seedShedder,
  steerShedder,
} from './shed/index';
export {
  find,
  probeLength,
  readKey,
  recordOf,
  remove,
  slotAfter,
  startGeneration,
  startSavedGeneration,
} from './table';
