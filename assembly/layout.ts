// The constants that the engine shares with the kernel. The build compiles this file along with the kernel and
// writes their values to engine/kernel/layout.generated.ts. Offsets are in bytes.
import { WindowEntry } from './algorithms/first-hit';
import { GcraEntry } from './algorithms/gcra';
import { SlotsEntry } from './algorithms/slots';
import { Call } from './call';
import { Algorithm, Check, Counter, Counts } from './counter';
import { Term, Terms } from './expiring';
import { Client } from './key';
import { Shedder } from './shed/state';
import { Table } from './table';

export {
  ADMITTED,
  ALLOW_LISTED,
  BANNED,
  DENY_LISTED,
  EXCEEDED,
  NOT_AN_ADDRESS,
  OVERLOADED,
  REFUSED,
  RULE_SHIFT,
} from './call';
export {
  BINDING,
  BLOCK_DROPPED,
  BLOCK_STARTED,
  BLOCKED,
  BY_CLIENT,
  COUNTED,
  MAX_COUNT,
  NEWLY_OVER,
  OVER,
  REACHED,
  SHARED,
  SILENT,
  WITH_HASH,
  WITH_PORT,
} from './counter';
export { LOCAL } from './hash';
export { IPV4_STRIDE, IPV6_STRIDE, RANGES_HEADER } from './ranges';
export { LASTING_SECRET_BYTES, SECRET, SECRET_BYTES, TEXT, TEXT_BYTES } from './registers';
export { SHEDDER_BYTES } from './shed/state';
export { STAMP } from './table';

/** The compiler's data ends below this, and the engine hands out the rest. */
export const FIRST_FREE: usize = (__heap_base + 63) & ~63;

export const FIXED_WINDOW: i32 = Algorithm.FixedWindow;
export const SLOTS: i32 = Algorithm.Slots;
export const LOG: i32 = Algorithm.Log;
export const FIRST_HIT: i32 = Algorithm.FirstHit;
export const AVERAGE: i32 = Algorithm.Average;
export const GCRA: i32 = Algorithm.Gcra;
export const PERMITS: i32 = Algorithm.Permits;
export const STORAGE: i32 = Algorithm.Storage;
export const COUNTS_REACHED: i32 = Counts.Reached;
export const COUNTS_ADMITTED: i32 = Counts.Admitted;
export const COUNTS_ALL: i32 = Counts.All;

export const CLIENT_BYTES: i32 = offsetof<Client>();
export const CLIENT_FAMILY: i32 = offsetof<Client>('family');
export const CLIENT_PORT: i32 = offsetof<Client>('port');

export const CALL_BYTES: i32 = offsetof<Call>();
export const CALL_TIME: i32 = offsetof<Call>('time');
export const CALL_LISTS: i32 = offsetof<Call>('lists');
export const CALL_BANS: i32 = offsetof<Call>('bans');
export const CALL_FIRST_DECIDES: i32 = offsetof<Call>('firstDecides');
export const CALL_PEEKING: i32 = offsetof<Call>('peeking');
export const CALL_CHECKS: i32 = offsetof<Call>('checks');
export const CALL_SHEDDER: i32 = offsetof<Call>('shedder');
export const CALL_SHED_COST: i32 = offsetof<Call>('shedCost');
export const CALL_PATH_HASH: i32 = offsetof<Call>('pathHash');
export const CALL_LIMIT: i32 = offsetof<Call>('limit');
export const CALL_COUNT: i32 = offsetof<Call>('count');
export const CALL_REMAINING: i32 = offsetof<Call>('remaining');
export const CALL_BAN: i32 = offsetof<Call>('ban');
export const CALL_RESET_MS: i32 = offsetof<Call>('resetMs');
export const CALL_RETRY_AFTER_MS: i32 = offsetof<Call>('retryAfterMs');

export const CHECK_BYTES: i32 = offsetof<Check>();
export const CHECK_COUNTER: i32 = offsetof<Check>('counter');
export const CHECK_FLAGS: i32 = offsetof<Check>('flags');
export const CHECK_COST: i32 = offsetof<Check>('cost');
export const CHECK_LIMIT: i32 = offsetof<Check>('limit');
export const CHECK_NEXT: i32 = offsetof<Check>('next');
export const CHECK_RESULTS: i32 = offsetof<Check>('results');
export const CHECK_ALLOWANCE: i32 = offsetof<Check>('allowance');
export const CHECK_USED: i32 = offsetof<Check>('used');
export const CHECK_REMAINING: i32 = offsetof<Check>('remaining');
export const CHECK_RESET_MS: i32 = offsetof<Check>('resetMs');
export const CHECK_WAIT_MS: i32 = offsetof<Check>('waitMs');

export const TABLE_SIZE: i32 = offsetof<Table>('size');
export const TABLE_STAMP: i32 = offsetof<Table>('stamp');
export const TABLE_VALID_FROM: i32 = offsetof<Table>('validFrom');
export const TABLE_EVICTIONS: i32 = offsetof<Table>('evictions');

export const COUNTER_WITHIN: i32 = offsetof<Counter>('within');
export const COUNTER_OVER: i32 = offsetof<Counter>('over');
export const COUNTER_LISTED: i32 = offsetof<Counter>('listed');
export const COUNTER_SCRATCH: i32 = offsetof<Counter>('scratch');
export const COUNTER_ENTRY_BYTES: i32 = offsetof<Counter>('entryBytes');
export const COUNTER_WINDOW_END: i32 = offsetof<Counter>('windowEnd');
export const COUNTER_FIRST_SLOT: i32 = offsetof<Counter>('firstSlot');

export const SLOTS_ENTRY_SLOT: i32 = offsetof<SlotsEntry>('slot');
export const WINDOW_ENTRY_PHASE: i32 = offsetof<WindowEntry>('phase');
export const WINDOW_ENTRY_START: i32 = offsetof<WindowEntry>('start');
export const GCRA_ENTRY_DEBT: i32 = offsetof<GcraEntry>('debt');
export const GCRA_ENTRY_UPDATED: i32 = offsetof<GcraEntry>('updated');

export const TERMS_STORED: i32 = offsetof<Terms>('stored');
export const TERMS_KEEPS_AFTER: i32 = offsetof<Terms>('keepsAfter');
export const TERM_UNTIL: i32 = offsetof<Term>('until');
export const TERM_DURATION: i32 = offsetof<Term>('duration');
export const TERM_SERIAL: i32 = offsetof<Term>('serial');
export const TERM_CAUSE: i32 = offsetof<Term>('cause');
export const TERM_BITS: i32 = offsetof<Term>('bits');

export const SHED_RECORD_BYTES: i32 = offsetof<Shedder>('secretMask');
export const SHEDDER_LATEST_TIME: i32 = offsetof<Shedder>('latestTime');
export const SHEDDER_LEAD: i32 = offsetof<Shedder>('lead');
export const SHEDDER_OVERLOADED: i32 = offsetof<Shedder>('overloaded');
