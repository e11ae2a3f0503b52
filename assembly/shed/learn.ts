// What is usual. Requests wait in a log for two seconds before they are learned from, because a flood is recognised only
// after its first requests have been admitted, and those must not count as calm traffic.
import { hash, networkKey, subnetKey } from './keys';
import { ageOf, enterRegular, FULL_MERIT, regularLine, USUAL_ERA_BITS, updateRegular } from './regulars';
import {
  at,
  LOG_LENGTH,
  logged,
  PATH_LINES,
  Shedder,
  TALLY_LINES,
  USUAL_NETWORKS,
  USUAL_PATHS,
  USUAL_SUBNETS,
} from './state';
import { addToTally, halvings, lineOf } from './tally';

export const LEARNING_DELAY_SLOTS: u32 = 40;
/** Above this rate, a sample of the requests says enough about networks and paths. */
const SAMPLED_RATE: f64 = 4096;

const BATCH: u32 = 64;

function prefetchRegulars(shedder: Shedder, position: u32, count: u32): void {
  let sum: u32 = 0;
  for (let index: u32 = 0; index < count; index++)
    sum += load<u32>(regularLine(shedder, hash(shedder, logged(shedder, position + index).client)));
  shedder.prefetched = sum;
}

/** Learns from the logged requests before position `end`. */
export function learnUpTo(shedder: Shedder, end: u32): void {
  const era = shedder.usualEra;
  const stride: u32 = 1 << (32 - clz(<u32>min<f64>(shedder.offered / SAMPLED_RATE, 15)));
  let position = shedder.logStart;
  let total: f32 = 0;
  let activity: u32 = 0;
  for (; <i32>(end - position) > 0; position++) {
    if ((position - shedder.logStart) % BATCH === 0) prefetchRegulars(shedder, position, min(end - position, BATCH));
    const request = logged(shedder, position);
    const client = request.client;
    const amount = request.cost * shedder.usualWeight;
    const regular = enterRegular(shedder, client, hash(shedder, client));
    const merit = regular.merit;
    total += amount;
    activity += u32(merit === 0) | u32(ageOf(shedder, regular) > 0);
    updateRegular(shedder, regular, merit + u32(merit < FULL_MERIT), amount);

    // Scrambled, so that traffic with a period is sampled evenly.
    if (((position * 0x9e37_79b9) >> 28) & (stride - 1)) continue;
    const sample = amount * <f32>stride;
    const subnet = hash(shedder, subnetKey(client));
    const network = hash(shedder, networkKey(client));
    const path = hash(shedder, request.path);
    addToTally(lineOf(at(shedder, USUAL_SUBNETS), TALLY_LINES, subnet), subnet, era, sample);
    addToTally(lineOf(at(shedder, USUAL_NETWORKS), TALLY_LINES, network), network, era, sample);
    addToTally(lineOf(at(shedder, USUAL_PATHS), PATH_LINES, path), path, era, sample);
  }
  shedder.logStart = position;
  shedder.usualTotal += total;
  shedder.usualActivity += <f32>activity * shedder.usualWeight;
}

/** @inline */
export function logRequest(shedder: Shedder, client: u64, path: u32, cost: f32): void {
  if (shedder.logEnd - shedder.logStart === LOG_LENGTH) learnUpTo(shedder, shedder.logStart + BATCH);
  const request = logged(shedder, shedder.logEnd++);
  request.client = client;
  request.path = path;
  request.cost = cost;
}

export function passCalmTime(shedder: Shedder, ms: f64): void {
  shedder.calmMs += ms;
  const seconds = <u32>(<u64>(shedder.calmMs / 1000));
  const era = seconds >> USUAL_ERA_BITS;
  const fade = halvings(era - shedder.usualEra);
  const eraSeconds = <f64>(1 << USUAL_ERA_BITS);
  const weight = 1 + <f64>(seconds - (era << USUAL_ERA_BITS)) / eraSeconds;
  shedder.calmSeconds = seconds;
  shedder.usualEra = era;
  shedder.usualWeight = <f32>weight;
  shedder.usualTotal *= fade;
  shedder.usualActivity *= fade;
  shedder.usualSpan = shedder.usualSpan * fade + min(ms / 1000, eraSeconds) * weight;
}
