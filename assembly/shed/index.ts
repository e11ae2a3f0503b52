// The shedder: admits as much as the server can do, and refuses the least likely visitors first.
import { Key } from '../key';
import { advance } from './admit';
import { clientKey, hash } from './keys';
import { passCalmTime } from './learn';
import { enterRegular, KNOWN_MERIT, updateRegular } from './regulars';
import { Shedder } from './state';

export { demandAt, isOverloaded, steerShedder } from './admit';
export { loadShedRecord, saveShedRecord } from './records';

/** For zeroed memory, aligned to 64 bytes. */
export function initShedder(shedder: Shedder): void {
  shedder.slotEnd = -Infinity;
  shedder.creditTime = -Infinity;
  shedder.lastDecision = -Infinity;
  shedder.latestTime = Infinity;
  shedder.secretFactor = 1;
  passCalmTime(shedder, 0);
}

/** Takes the secret from the record. */
export function seedShedder(shedder: Shedder): void {
  shedder.secretMask = shedder.recordKey;
  shedder.secretFactor = load<u64>(changetype<usize>(shedder), 8) | 1;
}

/** An infinite capacity leaves it to a controller. */
export function configureShedder(shedder: Shedder, capacity: f64, ipv6Prefix: i32): void {
  const adaptive = !isFinite(capacity);
  if (!(adaptive && shedder.adaptive)) {
    if (capacity !== shedder.capacity) shedder.credit = 0;
    shedder.capacity = capacity;
    shedder.congestion = 0;
    if (adaptive) shedder.overloaded = false;
  }
  shedder.adaptive = adaptive;
  shedder.ipv6Mask = (<u64>-1) << (64 - min(max(ipv6Prefix, 48), 64));
}

export function markKnown(shedder: Shedder, address: Key, time: f64): void {
  const client = clientKey(shedder, address.high, address.low);
  advance(shedder, time);
  updateRegular(shedder, enterRegular(shedder, client, hash(shedder, client)), KNOWN_MERIT, 0);
}
