// Whether there is room for a request, and when overload starts and ends.
import { clearDemand, fadeDemand, recordDemand, updateCutoffs } from './cutoff';
import { clientKey, hash } from './keys';
import { LEARNING_DELAY_SLOTS, learnUpTo, logRequest, passCalmTime } from './learn';
import { FIRST_STRANGER_RANK, holdVerdict, MID_PAGE, rankRequest, updateNorms } from './rank';
import { CONGESTED, JAMMED, LOG_LENGTH, logged, Shedder, SLOT_COUNT, SLOT_MS, SLOTS_PER_SECOND, slotAt } from './state';

// The most that any second admits, as multiples of the capacity. The last part is kept for the best ranks.
const MARGINAL_CEILING: f64 = 1.12;
const SAFE_CEILING: f64 = 1.22;
const CEILING: f64 = 1.3;

// The credit, in seconds of capacity.
const MOST_CREDIT: f64 = 0.25;
const TOLERATED_OVERDRAFT: f64 = 0.5;
const MOST_OVERDRAFT: f64 = 1.5;
/** So that one request with a huge cost cannot keep everyone out for long. */
const MOST_DEBT: f64 = 5;

/** A quarter of a second at this many times the capacity is no chance peak. */
const SURGE: f64 = 2.5;
const SURGE_SLOTS: u32 = 5;
/** Overload ends when nothing has been refused for this long. */
const QUIET_MS: f64 = 3000;
/** How many of a flood's first requests are ranked after the fact, to find the first cutoff. */
const MOST_REPLAYED: u32 = 1024;

/** Leaves no trace. */
export function isOverloaded(shedder: Shedder, time: f64): bool {
  return shedder.overloaded && (time - shedder.lastRefusal < QUIET_MS || shedder.congestion > 0);
}

function sumLastSecond(shedder: Shedder): void {
  shedder.offered = 0;
  shedder.admitted = 0;
  for (let age: u32 = 0; age < SLOTS_PER_SECOND; age++) {
    shedder.offered += slotAt(shedder, age).offered;
    shedder.admitted += slotAt(shedder, age).admitted;
  }
}

function closeSlots(shedder: Shedder, time: f64): void {
  const slotEnd = (Math.floor(time / SLOT_MS) + 1) * SLOT_MS;
  const elapsedMs = isFinite(shedder.slotEnd) ? slotEnd - shedder.slotEnd : 0;
  const elapsed = <u32>min<f64>(elapsedMs / SLOT_MS, 1e6);
  const closed = min(elapsed, SLOT_COUNT);
  shedder.slotEnd = slotEnd;
  shedder.slot += elapsed - closed;
  for (let count: u32 = 0; count < closed; count++) {
    shedder.slot++;
    const slot = slotAt(shedder, 0);
    slot.offered = 0;
    slot.admitted = 0;
    slot.logStart = shedder.logEnd;
  }
  shedder.overloaded = isOverloaded(shedder, time);
  if (shedder.overloaded) {
    updateNorms(shedder, elapsedMs / 1000);
    fadeDemand(shedder, closed);
    updateCutoffs(shedder);
  } else {
    learnUpTo(shedder, slotAt(shedder, LEARNING_DELAY_SLOTS).logStart);
    passCalmTime(shedder, elapsedMs);
  }
  sumLastSecond(shedder);
}

/** @inline */
function creditAt(shedder: Shedder, time: f64): f64 {
  return time > shedder.creditTime
    ? shedder.credit + (time - shedder.creditTime) * shedder.capacity * 0.001
    : shedder.credit;
}

/** @inline */
export function advance(shedder: Shedder, time: f64): void {
  if (time > shedder.creditTime) {
    const most = shedder.overloaded && !shedder.congestion ? MOST_CREDIT * shedder.capacity : 0;
    shedder.credit = min(creditAt(shedder, time), most);
    shedder.creditTime = time;
  }
  if (time >= shedder.slotEnd) closeSlots(shedder, time);
}

function offeredSince(shedder: Shedder, slots: u32): f64 {
  let sum: f64 = 0;
  for (let age: u32 = 0; age < slots; age++) sum += slotAt(shedder, age).offered;
  return sum;
}

/** The cost of the requests that reached the shedder in the second before `time`. Leaves no trace. */
export function demandAt(shedder: Shedder, time: f64): f64 {
  const ahead = max<f64>(Math.floor((time - shedder.slotEnd) / SLOT_MS) + 1, 0);
  return ahead < SLOTS_PER_SECOND ? offeredSince(shedder, SLOTS_PER_SECOND - <u32>ahead) : 0;
}

/** The age of the slot since which demand has most exceeded what could pass for calm. */
function findOnset(shedder: Shedder): u32 {
  const calm = max(shedder.capacity / SLOTS_PER_SECOND, offeredSince(shedder, 2) / 8);
  let onset: u32 = 0;
  let surplus: f64 = 0;
  let most: f64 = 0;
  for (let age: u32 = 1; age <= LEARNING_DELAY_SLOTS; age++) {
    surplus += slotAt(shedder, age).offered - calm;
    if (surplus > most) {
      most = surplus;
      onset = age;
    }
  }
  return onset;
}

/** What came before the slot of age `onset` was calm traffic. What came since is the start of the flood. */
function startOverload(shedder: Shedder, onset: u32, time: f64): void {
  learnUpTo(shedder, slotAt(shedder, onset).logStart);
  const count = min(shedder.logEnd - shedder.logStart, MOST_REPLAYED);
  const seconds = max(time - shedder.slotEnd + (onset + 1) * SLOT_MS, SLOT_MS / 2) / 1000;
  const share = min<f64>(<f64>count / <f64>max<u32>(shedder.logEnd - slotAt(shedder, onset).logStart, 1), 1);
  shedder.overloaded = true;
  shedder.overloadStart = time;
  shedder.lastRefusal = time;
  shedder.credit = 0;
  updateNorms(shedder, seconds * share);
  clearDemand(shedder, seconds * share);
  for (let position = shedder.logEnd - count; position !== shedder.logEnd; position++) {
    const request = logged(shedder, position);
    const rank = rankRequest(shedder, request.client, hash(shedder, request.client), request.path, request.cost);
    recordDemand(shedder, rank & ~MID_PAGE, request.cost);
  }
  shedder.logStart = shedder.logEnd;
  updateCutoffs(shedder);
}

/** Demand a little over the capacity for a moment is chance, and is let through. */
function isBeyondChance(shedder: Shedder): bool {
  const capacity = shedder.capacity;
  return (
    shedder.offered > SAFE_CEILING * capacity ||
    shedder.credit < -TOLERATED_OVERDRAFT * capacity ||
    offeredSince(shedder, SURGE_SLOTS) > (SURGE * capacity * SURGE_SLOTS) / SLOTS_PER_SECOND
  );
}

/**
 * Whether the last second has room for `cost` under this ceiling. A request that costs more than the ceiling fits alone.
 * @inline
 */
function fits(shedder: Shedder, cost: f64, ceiling: f64, time: f64): bool {
  const oldest = slotAt(shedder, SLOTS_PER_SECOND);
  const admitted = shedder.admitted + (time - oldest.lastRequest < 1000 ? oldest.admitted : 0);
  return admitted + cost <= ceiling * shedder.capacity || admitted === 0;
}

/** @inline */
function hasRoom(shedder: Shedder, rank: u32, isMidPage: bool, cost: f64, time: f64): bool {
  const capacity = shedder.capacity;
  const isSafe = rank < shedder.safeCutoff;
  if (shedder.credit < -MOST_OVERDRAFT * capacity) return false;
  if (shedder.adaptive) {
    // A controller sees the server's queue itself, so the last second need not stand in for it.
    if (shedder.congestion) return isSafe && (shedder.congestion < JAMMED || rank < FIRST_STRANGER_RANK);
    if (isSafe || shedder.offered + cost <= capacity) return true;
    return shedder.credit > (rank < shedder.cutoff ? -MOST_CREDIT : MOST_CREDIT * 0.9) * capacity;
  }
  if (shedder.offered + cost <= capacity) return fits(shedder, cost, CEILING, time);
  if (isSafe) return fits(shedder, cost, rank < FIRST_STRANGER_RANK ? CEILING : SAFE_CEILING, time);
  if (rank < shedder.cutoff) {
    // The flood's first requests have used up the first second, and what is left of it is for the best ranks.
    const isOnset = time - shedder.overloadStart < 1000;
    return fits(shedder, cost, isOnset ? 1 : isMidPage ? SAFE_CEILING : MARGINAL_CEILING, time);
  }
  // Capacity that would be lost goes to anyone.
  return shedder.credit > MOST_CREDIT * 0.9 * capacity && fits(shedder, cost, 1, time);
}

/** @inline */
function count(shedder: Shedder, cost: f64, isAdmitted: bool, time: f64): void {
  const slot = slotAt(shedder, 0);
  shedder.lastDecision = time;
  slot.offered += cost;
  shedder.offered += cost;
  if (isAdmitted) {
    slot.admitted += cost;
    slot.lastRequest = time;
    shedder.admitted += cost;
    shedder.credit = max(shedder.credit - cost, -MOST_DEBT * shedder.capacity);
  } else shedder.lastRefusal = time;
}

function admitsInOverload(shedder: Shedder, client: u64, pathHash: u32, cost: f32, time: f64, peeking: bool): bool {
  const clientHash = hash(shedder, client);
  const ranked = rankRequest(shedder, client, clientHash, pathHash, peeking ? 0 : cost);
  const rank = ranked & ~MID_PAGE;
  const isAdmitted = hasRoom(shedder, rank, ranked >= MID_PAGE, cost, time);
  if (peeking) return isAdmitted;
  recordDemand(shedder, rank, cost);
  count(shedder, cost, isAdmitted, time);
  holdVerdict(shedder, clientHash, rank, isAdmitted);
  // What follows the last refusal will turn out to have been calm traffic.
  if (!isAdmitted) shedder.logStart = shedder.logEnd;
  else if (shedder.logEnd - shedder.logStart < LOG_LENGTH) logRequest(shedder, client, pathHash, cost);
  return isAdmitted;
}

/** `high` and `low` are the client's whole address. */
export function admits(
  shedder: Shedder,
  high: u64,
  low: u64,
  pathHash: u32,
  cost: u32,
  limiterTime: f64,
  peeking: bool,
): bool {
  const time = min(limiterTime, shedder.latestTime) + shedder.lead;
  const client = clientKey(shedder, high, low);
  // A peek far ahead must not move the clock. By then the last second is empty, and only a debt can be in the way.
  if (peeking && time > shedder.lastDecision + 1000)
    return creditAt(shedder, time) >= -MOST_OVERDRAFT * shedder.capacity;
  advance(shedder, time);
  if (shedder.overloaded) return admitsInOverload(shedder, client, pathHash, <f32>cost, time, peeking);
  const isAdmitted =
    shedder.adaptive || (fits(shedder, cost, CEILING, time) && shedder.credit >= -MOST_OVERDRAFT * shedder.capacity);
  if (peeking) return isAdmitted;
  count(shedder, cost, isAdmitted, time);
  logRequest(shedder, client, pathHash, <f32>cost);
  if (!isAdmitted || (!shedder.adaptive && shedder.offered > max(shedder.capacity, cost) && isBeyondChance(shedder)))
    startOverload(shedder, findOnset(shedder), time);
  return isAdmitted;
}

/** For a controller. Congestion starts an overload, which began `sinceMs` ago. */
export function steerShedder(shedder: Shedder, capacity: f64, congestion: u8, sinceMs: f64, time: f64): void {
  advance(shedder, time);
  shedder.capacity = capacity;
  shedder.congestion = congestion;
  if (congestion >= CONGESTED && !shedder.overloaded)
    startOverload(shedder, <u32>min<f64>(Math.ceil(sinceMs / SLOT_MS), LEARNING_DELAY_SLOTS), time);
}
