// What the shedder has learned, as 16-byte records that say nothing of where it is kept.
//
// A regular's record has its key, its usual count, and its age with its merit. Other records have no merit: their info
// is the kind, shifted past the merit's bits.
import { hash } from './keys';
import { learnUpTo, passCalmTime } from './learn';
import { ageOf, enterRegular, KNOWN_MERIT, MERIT_BITS, Regular, secondsLeft } from './regulars';
import {
  at,
  PATH_LINES,
  REGULAR_LINES,
  REGULARS,
  Shedder,
  TALLY_LINES,
  USUAL_NETWORKS,
  USUAL_PATHS,
  USUAL_SUBNETS,
} from './state';
import { addToTally, countAt, lineOf, WAYS } from './tally';

/** These numbers are stored, so they never change. The first three come first, because the others depend on them. */
enum Kind {
  SecretMask = 0,
  SecretFactor = 1,
  Clock = 2,
  Activity = 3,
  Subnet = 4,
  Network = 5,
  Path = 6,
}

const FIRST_TALLY: u32 = Kind.Subnet;
const FIRST_REGULAR: u32 = FIRST_TALLY + (2 * TALLY_LINES + PATH_LINES) * WAYS;
const END: u32 = FIRST_REGULAR + REGULAR_LINES * 4;
const LEAST_SAVED: f32 = 0.01;

function setRecord(shedder: Shedder, key: u64, value: f64, info: u32): bool {
  shedder.recordKey = key;
  shedder.recordValue = <f32>value;
  shedder.recordInfo = info;
  return true;
}

function saveHeader(shedder: Shedder, kind: Kind): bool {
  const info = kind << MERIT_BITS;
  if (kind === Kind.SecretMask) return setRecord(shedder, shedder.secretMask, 0, info);
  if (kind === Kind.SecretFactor) return setRecord(shedder, shedder.secretFactor, 0, info);
  if (kind === Kind.Clock) return setRecord(shedder, <u64>shedder.calmMs, shedder.usualSpan, info);
  return setRecord(shedder, <u64>shedder.usualActivity, shedder.usualTotal, info);
}

/** The three tables of usual counts follow each other. */
function saveTally(shedder: Shedder, index: u32): bool {
  const lineNumber = index / WAYS;
  const line = at(shedder, USUAL_SUBNETS) + lineNumber * 64;
  const count = countAt(line, index % WAYS, shedder.usualEra);
  const keyHash = ((lineNumber % TALLY_LINES) << 16) | load<u16>(line + (index % WAYS) * 2);
  const kind = Kind.Subnet + lineNumber / TALLY_LINES;
  return count >= LEAST_SAVED && setRecord(shedder, keyHash, count, kind << MERIT_BITS);
}

function saveRegular(shedder: Shedder, index: u32): bool {
  const regular = changetype<Regular>(at(shedder, REGULARS) + index * 16);
  if (secondsLeft(shedder, regular) <= 0) return false;
  const info = (ageOf(shedder, regular) << MERIT_BITS) | regular.merit;
  return setRecord(shedder, regular.client, regular.usual, info);
}

/** Writes the first record at or after `cursor`. Returns the next cursor, or 0 if there was none. */
export function saveShedRecord(shedder: Shedder, cursor: u32): u32 {
  if (cursor === 0) learnUpTo(shedder, shedder.logEnd);
  for (let index = cursor; index < END; index++) {
    if (index < FIRST_TALLY) saveHeader(shedder, index);
    else if (
      index < FIRST_REGULAR ? !saveTally(shedder, index - FIRST_TALLY) : !saveRegular(shedder, index - FIRST_REGULAR)
    )
      continue;
    return index + 1;
  }
  return 0;
}

function loadTally(shedder: Shedder, table: usize, lines: u32, count: f32): void {
  const keyHash = <u32>shedder.recordKey;
  addToTally(lineOf(at(shedder, table), lines, keyHash), keyHash, shedder.usualEra, count);
}

/** Takes in the record that the engine has written. One of an unknown kind is passed over. */
export function loadShedRecord(shedder: Shedder): void {
  const key = shedder.recordKey;
  const info = shedder.recordInfo;
  const value: f32 = shedder.recordValue > 0 ? min<f32>(shedder.recordValue, 1e15) : 0;
  const kind = <Kind>(info >> MERIT_BITS);
  if (info & KNOWN_MERIT) {
    const regular = enterRegular(shedder, key, hash(shedder, key));
    regular.usual = value;
    regular.stamp = ((shedder.calmSeconds - kind) << MERIT_BITS) | (info & KNOWN_MERIT);
  } else if (kind === Kind.SecretMask) shedder.secretMask = key;
  else if (kind === Kind.SecretFactor) shedder.secretFactor = key | 1;
  else if (kind === Kind.Clock) {
    shedder.calmMs = 0;
    passCalmTime(shedder, <f64>(key & 0xfff_ffff_ffff));
    shedder.usualSpan = value;
  } else if (kind === Kind.Activity) {
    shedder.usualActivity = <f64>key;
    shedder.usualTotal = value;
  } else if (kind === Kind.Subnet) loadTally(shedder, USUAL_SUBNETS, TALLY_LINES, value);
  else if (kind === Kind.Network) loadTally(shedder, USUAL_NETWORKS, TALLY_LINES, value);
  else if (kind === Kind.Path) loadTally(shedder, USUAL_PATHS, PATH_LINES, value);
}
