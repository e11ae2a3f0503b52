// Requests in flight. A key has an entry only while it holds a place, and is never evicted.
import { addSaturating, Counter, conclude, Entry, subtractFrom, visit } from '../counter';
import { find, remove } from '../table';

/** Says whether one more place would be too many. Takes nothing. */
export function countPlaces(counter: Counter, entry: Entry): bool {
  if (entry.count === 0 && counter.size === counter.capacity) {
    conclude(counter.limit + 1, counter.limit, 0);
    return true;
  }
  return conclude(entry.count + 1, counter.limit, 0);
}

/** Takes a place for the counter's key, whatever the limit. False when the table has no room for the key. */
export function takePlace(counter: Counter): bool {
  if (counter.size === counter.capacity && !find(counter)) return false;
  const entry = visit(counter);
  entry.count = addSaturating(entry.count, 1);
  return true;
}

export function releasePlace(counter: Counter, entry: Entry): void {
  subtractFrom(entry, 1);
  if (entry.count === 0) remove(counter, entry);
}
