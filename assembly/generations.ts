// The order in which a table's keys were last seen, kept coarsely so that a visit writes to no other key.
//
// Each key has the stamp of the generation in which it was last seen. A generation closes when it has a thirtieth of
// the keys, and the population of each is known, so the table can tell which stamps are too old to matter.

/** A stamp is a serial number above the id of its generation's record. */
const ID_BITS: u32 = 7;
export const IDS: u32 = 1 << ID_BITS;
/** So few that, of IDS generations, two neighbours always fit into one, and few keys are in merged ones. */
export const GENERATIONS_PER_TABLE: u32 = 30;

@unmanaged
class Generation {
  stamp: u32;
  population: u32;
}

/** A record for each id, then the ids from oldest to newest, then room for moving those in whole vectors. */
export const GENERATIONS_BYTES: u32 = IDS * (offsetof<Generation>() + 2);

@unmanaged
export class Generations {
  generations: usize;
  /** The stamp of the open generation. No stamp is 0. */
  stamp: u32;
  generationSize: u32;
  generationCount: u32;
}

/** @inline */
function withId(owner: Generations, stampOrId: u32): Generation {
  return changetype<Generation>(owner.generations + (stampOrId & (IDS - 1)) * offsetof<Generation>());
}

/** @inline */
function orderOf(owner: Generations): usize {
  return owner.generations + IDS * offsetof<Generation>();
}

/** Rank 0 is the oldest. @inline */
function withRank(owner: Generations, rank: u32): Generation {
  return withId(owner, load<u8>(orderOf(owner) + rank));
}

export function rankOf(owner: Generations, stamp: u32): u32 {
  let rank: u32 = 0;
  while (rank + 1 < owner.generationCount && withRank(owner, rank + 1).stamp <= stamp) rank++;
  return rank;
}

/** Takes a key out of its generation, which may since have been merged into an older one. @inline */
export function leave(owner: Generations, stamp: u32): void {
  let generation = withId(owner, stamp);
  if (generation.stamp !== stamp) generation = withRank(owner, rankOf(owner, stamp));
  generation.population--;
}

/** @inline */
export function isOpenFull(owner: Generations): bool {
  return withId(owner, owner.stamp).population === owner.generationSize;
}

/** Adds a key to the open generation and returns its stamp. @inline */
export function join(owner: Generations): u32 {
  withId(owner, owner.stamp).population++;
  return owner.stamp;
}

/** Whether a key can join the open generation without a search or a new generation. @inline */
export function canMoveAtOnce(owner: Generations, stamp: u32): bool {
  return withId(owner, stamp).stamp === stamp && (!isOpenFull(owner) || stamp === owner.stamp);
}

/** `leave` and `join` for such a key. @inline */
export function moveAtOnce(owner: Generations, stamp: u32): void {
  withId(owner, stamp).population--;
  join(owner);
}

/** Merges the oldest two neighbours that fit into one, and returns the id that this frees. */
function merge(owner: Generations): u32 {
  let rank: u32 = 1;
  while (withRank(owner, rank - 1).population + withRank(owner, rank).population > owner.generationSize) rank++;
  withRank(owner, rank - 1).population += withRank(owner, rank).population;
  const at = orderOf(owner) + rank;
  const id = load<u8>(at);
  for (let moved: u32 = 0; moved < IDS - rank; moved += 16) v128.store(at + moved, v128.load(at + moved, 1));
  return id;
}

/** Returns the new generation's serial number. */
export function openGeneration(owner: Generations, size: u32): u32 {
  owner.generationSize = size;
  const id = owner.generationCount < IDS ? owner.generationCount++ : merge(owner);
  const serial = (owner.stamp >> ID_BITS) + 1;
  store<u8>(orderOf(owner) + owner.generationCount - 1, id);
  owner.stamp = (serial << ID_BITS) | id;
  withId(owner, id).stamp = owner.stamp;
  withId(owner, id).population = 0;
  return serial;
}

/** The stamp below which at most `most` keys lie. */
export function stampAbove(owner: Generations, most: u32): u32 {
  let rank: u32 = 0;
  for (let keys: u32 = 0; rank < owner.generationCount; rank++) {
    keys += withRank(owner, rank).population;
    if (keys > most) return withRank(owner, rank).stamp;
  }
  return owner.stamp + 1;
}

/** What a stamp becomes when the serial numbers start again. */
export function renumbered(owner: Generations, rank: u32): u32 {
  return ((rank + 1) << ID_BITS) | load<u8>(orderOf(owner) + rank);
}

/** Starts the serial numbers again, after every key has been given its `renumbered` stamp. */
export function renumber(owner: Generations): void {
  for (let rank: u32 = 0; rank < owner.generationCount; rank++) {
    owner.stamp = renumbered(owner, rank);
    withRank(owner, rank).stamp = owner.stamp;
  }
}
