// The layout of the automaton's table. The bundler writes constants in place only from a file without imports.

// A state is the offset of its row in the table, which has the next state for each ASCII character.
// The first rows are marks, which lead only to themselves.
export const ROW_BITS = 7;
export const ROW = 128;
export const UNKNOWN = 0;
export const ENDS_PATH = 128;
/** Routers disagree about this character here. */
export const ODD = 256;
/** Odd only in a target that Express and Koa give to `url.parse`, which escapes it. */
export const ESCAPABLE = 384;
export const START = 512;

/** `dots` once the segment is known to be no dot segment. */
export const NAMED = 3;
