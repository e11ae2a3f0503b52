// How unlike calm traffic a request is. A lower rank is admitted first.
//
// A score is a sum of doublings: how often a recent count has doubled beyond what is normal for it. The whole part of
// the score is the upper part of the rank, and a hash of the client fills the rest.
import { hash, networkKey, subnetKey } from './keys';
import { FULL_MERIT, findRegular, usualOf } from './regulars';
import {
  at,
  PASS_COUNT,
  PASSES,
  PATH_LINES,
  RECENT_CLIENTS,
  RECENT_LINES,
  RECENT_NETWORKS,
  RECENT_PATHS,
  Shedder,
  SLOTS_PER_SECOND,
  TALLY_LINES,
  USUAL_NETWORKS,
  USUAL_PATHS,
  USUAL_SUBNETS,
} from './state';
import { addToTally, halvings, lineOf, readTally } from './tally';

export const TIE_BITS: u32 = 10;
export const RANK_COUNT: u32 = 64 << TIE_BITS;
/** Added to the rank of a request whose page has begun to be served. */
export const MID_PAGE: u32 = RANK_COUNT;
/** A pass improves a rank by one point, so scores start from 1. */
const REGULAR_SCORE: f32 = 1;
const STRANGER_SCORE: f32 = 5;
/** Only regulars rank below this. */
export const FIRST_STRANGER_RANK: u32 = (<u32>STRANGER_SCORE - 1) << TIE_BITS;

// The points for each doubling.
const ADDRESS_POINTS: f32 = 3;
const REGULAR_ADDRESS_POINTS: f32 = 5;
const COHORT_POINTS: f32 = 5;
const UNFAMILIAR_POINTS: f32 = 2;
/** Doublings of a network or a path beyond these count three times, so that one glaring sign outweighs several faint ones. */
const GLARING_DOUBLINGS: f32 = 7;

/** A network or a path may have this many times its usual traffic, and a few pages more, before it stands out. */
const NORMAL_GROWTH: f64 = 3;
const SPARE_PAGES: f32 = 4;
const SLIGHT_MERIT: u32 = 3;
const PASS_SLOTS: u32 = 2 * SLOTS_PER_SECOND;
const PASS_PAGES: f32 = 12;
/** The half-life of recent counts is 6.4 seconds, and ties go round once in 205. */
const RECENT_ERA_BITS: u32 = 7;
const ROTATION_BITS: u32 = 12;

/** Holds a client's first verdict for the rest of its page, because half a page is of no use to anyone. */
@unmanaged
class Pass {
  tag: u16;
  rank: u16;
  endSlot: u16;
  isAdmitted: bool;
}

/**
 * The logarithm of `count / normal` to base 2, or 0 if that is less. A float's bits are its logarithm, within 0.09.
 * @inline
 */
function doublings(count: f32, normal: f32): f32 {
  return <f32>max(reinterpret<i32>(count) - reinterpret<i32>(normal), 0) * (1.0 / 0x80_0000);
}

/**
 * Returns the count before this request. A cost of 0 only reads.
 * @inline
 */
function countRecent(shedder: Shedder, table: usize, lines: u32, key: u32, cost: f32): f32 {
  const line = lineOf(at(shedder, table), lines, key);
  const era = shedder.recentEra;
  const weight = shedder.recentWeight;
  return (cost > 0 ? addToTally(line, key, era, cost * weight) : readTally(line, key, era)) / weight;
}

/** @inline */
function readUsual(shedder: Shedder, table: usize, lines: u32, key: u32): f32 {
  return readTally(lineOf(at(shedder, table), lines, key), key, shedder.usualEra);
}

/** @inline */
function excess(shedder: Shedder, recent: f32, usualTable: usize, lines: u32, key: u32): f32 {
  const spare = SPARE_PAGES * shedder.pageSize;
  if (recent <= spare) return 0;
  const points = doublings(recent, readUsual(shedder, usualTable, lines, key) * shedder.usualToNormal + spare);
  return points > GLARING_DOUBLINGS ? 3 * points - 2 * GLARING_DOUBLINGS : points;
}

/** @inline */
function unfamiliarity(shedder: Shedder, usual: f32): f32 {
  return UNFAMILIAR_POINTS * doublings(shedder.familiarCount, usual + shedder.familiarCount / 16);
}

/** @inline */
function crowdScore(shedder: Shedder, subnet: u32, network: u32, pathHash: u32, cost: f32): f32 {
  const path = hash(shedder, pathHash);
  const fromSubnet = countRecent(shedder, RECENT_NETWORKS, RECENT_LINES, subnet, cost);
  const fromNetwork = countRecent(shedder, RECENT_NETWORKS, RECENT_LINES, network, cost);
  const onPath = countRecent(shedder, RECENT_PATHS, PATH_LINES, path, cost);
  return (
    excess(shedder, fromSubnet, USUAL_SUBNETS, TALLY_LINES, subnet) +
    excess(shedder, fromNetwork, USUAL_NETWORKS, TALLY_LINES, network) +
    excess(shedder, onPath, USUAL_PATHS, PATH_LINES, path)
  );
}

/**
 * Clients that were barely seen in calm times are a small part of real traffic. When they take half of the capacity
 * between them, they were planted.
 */
function cohortScore(shedder: Shedder, merit: u32, cost: f32): f32 {
  const recent = countRecent(shedder, RECENT_PATHS, PATH_LINES, hash(shedder, (<u64>min<u32>(merit, 2)) << 32), cost);
  const normal = <f32>((shedder.capacity * shedder.recentSpan) / 2) / shedder.recentWeight;
  return COHORT_POINTS * doublings(recent, normal + SPARE_PAGES * shedder.pageSize);
}

/** @inline */
function passOf(shedder: Shedder, clientHash: u32): Pass {
  return changetype<Pass>(at(shedder, PASSES) + (clientHash & (PASS_COUNT - 1)) * 8);
}

/** @inline */
function isRunning(shedder: Shedder, pass: Pass): bool {
  return <u16>(pass.endSlot - shedder.slot - 1) < PASS_SLOTS;
}

/**
 * A pass is not renewed while it runs, so a client that keeps sending is ranked anew every two seconds.
 * @inline
 */
export function holdVerdict(shedder: Shedder, clientHash: u32, rank: u32, isAdmitted: bool): void {
  const pass = passOf(shedder, clientHash);
  const tag = <u16>(clientHash >> 16);
  if (isRunning(shedder, pass) && (pass.tag === tag || (pass.isAdmitted && !isAdmitted))) return;
  if (!isAdmitted && rank < FIRST_STRANGER_RANK) return;
  pass.tag = tag;
  pass.rank = <u16>(isAdmitted ? max<i32>(rank - (1 << TIE_BITS), 0) : rank);
  pass.endSlot = <u16>(shedder.slot + PASS_SLOTS);
  pass.isAdmitted = isAdmitted;
}

/** Ranks a request and adds `cost` to the recent counts. */
export function rankRequest(shedder: Shedder, client: u64, clientHash: u32, pathHash: u32, cost: f32): u32 {
  const pageSize = shedder.pageSize;
  const network = hash(shedder, networkKey(client));
  const subnet = hash(shedder, subnetKey(client));
  shedder.prefetched =
    load<u32>(lineOf(at(shedder, RECENT_CLIENTS), RECENT_LINES, clientHash)) +
    load<u32>(lineOf(at(shedder, RECENT_NETWORKS), RECENT_LINES, subnet)) +
    load<u32>(lineOf(at(shedder, RECENT_NETWORKS), RECENT_LINES, network)) +
    load<u32>(lineOf(at(shedder, USUAL_NETWORKS), TALLY_LINES, network)) +
    passOf(shedder, clientHash).tag;
  const regular = findRegular(shedder, client, clientHash);
  const networkUsual = readUsual(shedder, USUAL_NETWORKS, TALLY_LINES, network);
  const sent = countRecent(shedder, RECENT_CLIENTS, RECENT_LINES, clientHash, cost);

  let normal = pageSize;
  let score: f32 = 63;
  let suspicion: f32 = 0;
  if (regular) {
    // Trust grows with merit, so that one request in calm times buys a flood very little.
    const merit = <f32>min(regular.merit, FULL_MERIT);
    normal += (pageSize * merit) / 4 + usualOf(shedder, regular) * shedder.usualToNormal;
    score = REGULAR_SCORE + REGULAR_ADDRESS_POINTS * doublings(sent, normal + pageSize);
    if (regular.merit <= SLIGHT_MERIT) suspicion = cohortScore(shedder, regular.merit, cost);
  }
  if (score >= STRANGER_SCORE) {
    const own = STRANGER_SCORE + ADDRESS_POINTS * doublings(sent, normal) + unfamiliarity(shedder, networkUsual);
    const asStranger = own + crowdScore(shedder, subnet, network, pathHash, cost);
    if (asStranger < score) score = asStranger;
  }
  const tie = (clientHash * 0x9e37_79b9 + shedder.rotation) >> (32 - TIE_BITS);
  const rank = ((<u32>min<i32>(<i32>(score + suspicion), 63)) << TIE_BITS) | tie;
  const pass = passOf(shedder, clientHash);
  if (pass.tag !== <u16>(clientHash >> 16) || !isRunning(shedder, pass)) return rank;
  if (!pass.isAdmitted) return rank < FIRST_STRANGER_RANK ? rank : max<u32>(rank, pass.rank);
  return sent < normal + PASS_PAGES * pageSize ? min<u32>(rank, pass.rank) | MID_PAGE : rank;
}

/** Brings the figures that ranking needs up to the current slot. `seconds` of traffic were counted since the last call. */
export function updateNorms(shedder: Shedder, seconds: f64): void {
  const era = shedder.slot >> RECENT_ERA_BITS;
  const weight = 1 + <f64>(shedder.slot - (era << RECENT_ERA_BITS)) / <f64>(1 << RECENT_ERA_BITS);
  shedder.recentSpan = shedder.recentSpan * halvings(era - shedder.recentEra) + seconds * weight;
  shedder.recentEra = era;
  shedder.recentWeight = <f32>weight;
  shedder.rotation = shedder.slot << (32 - ROTATION_BITS);
  shedder.usualToNormal = <f32>((NORMAL_GROWTH * shedder.recentSpan) / weight / max<f64>(shedder.usualSpan, 1));
  shedder.pageSize = <f32>min<f64>(max<f64>((1.5 * shedder.usualTotal) / (shedder.usualActivity + 1), 4), 64);
  shedder.familiarCount = <f32>(16 * shedder.usualWeight + shedder.usualTotal / 16384);
}
