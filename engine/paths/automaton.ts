// Matches a path against all the patterns of a trie with one table look-up per character. The table is filled in as
// paths need it, because patterns with `:name` segments can combine into more states than any traffic reaches.
import { needsLegacyParser } from './parsers.js';
import { ENDS_PATH, ESCAPABLE, NAMED, ODD, ROW, ROW_BITS, START, UNKNOWN } from './rows.js';
import { SLASH, type Trie, type TrieNode } from './trie.js';

const DOT = 46;
/** Stands for every character beyond ASCII that no pattern has. */
const OTHER = 0x1_0000;

interface State {
  /** Twice the id of each node that the path has reached, plus 1 if it left a `:name` segment empty on the way. */
  readonly positions: readonly number[];
  /** How many dots the current segment consists of, up to NAMED. */
  readonly dots: number;
  /** The lists that a path which ends here matches. */
  readonly lists: number;
  /** The same for a router that lets a `:name` segment be empty, as Fastify does. */
  readonly listsIfEmpty: number;
  /** The next states for the characters that the table has a mark for, or no column. */
  readonly next: Map<number, number>;
}

function markOf(code: number, { dots }: State): number {
  const character = String.fromCharCode(code);
  if ('?#'.includes(character)) return ENDS_PATH;
  if (code <= 32 || code >= 127 || '%;\\'.includes(character) || (code === SLASH && dots !== NAMED)) return ODD;
  return '"\'<>^`{|}'.includes(character) ? ESCAPABLE : UNKNOWN;
}

/** Adds a node, and those that follow it without another character. */
function reach(positions: Set<number>, node: TrieNode | undefined, leftEmpty: number): void {
  if (!node) return;
  positions.add(node.id * 2 + leftEmpty);
  reach(positions, node.star, leftEmpty);
  reach(positions, node.segment, 1);
}

export class Automaton {
  /** What the latest path matched. */
  lists = 0;
  listsIfEmpty = 0;
  private readonly trie: Trie;
  /** Bounds the memory that clients can make the table take. */
  private readonly maxStates: number;
  private table = new Int32Array(16 * ROW);
  private readonly states: State[] = [];
  private readonly statesByName = new Map<string, number>();

  constructor(trie: Trie) {
    this.trie = trie;
    this.maxStates = Math.min(4096 + 2 * trie.nodes.length, 32_768);
    for (let mark = UNKNOWN; mark < START; mark += ROW) {
      this.stateFor(new Set(), -1 - mark);
      this.table.fill(mark, mark, mark + ROW);
    }
    const positions = new Set<number>();
    reach(positions, trie.root, 0);
    this.stateFor(positions, NAMED);
  }

  /** Matches the path that begins at `start`, and returns its end. Returns -1 if routers may disagree about it. */
  scanTarget(target: string, start: number): number {
    const { table } = this;
    const last = target.length - 1;
    let state = START;
    let at = start | 0;
    // Two characters a round, and no call, which would make the compiler check the string and the table each time.
    for (; at < last; at += 2) {
      const first = target.charCodeAt(at);
      const second = target.charCodeAt(at + 1);
      if ((first | second) >= 128) return -1;
      const next = table[(table[state | first] as number) | second] as number;
      if (next < START) break;
      state = next;
    }
    for (; at <= last; at++) {
      const code = target.charCodeAt(at);
      const next = code < 128 ? (table[state | code] as number) : ODD;
      if (next === ENDS_PATH) break;
      if (next < START) return next === ODD ? -1 : this.scanRest(target, at, state);
      state = next;
    }
    return this.finish(state) ? at : -1;
  }

  /** Matches one reading, which is in lower case. */
  scanPath(path: string): void {
    let state = START;
    for (let at = 0; at < path.length; at++) state = this.step(state, path.charCodeAt(at));
    this.finish(state);
  }

  /** Goes on from a character for which the table has no next state. */
  private scanRest(target: string, from: number, reached: number): number {
    let state = reached;
    let at = from;
    let hasEscapable = false;
    for (; at < target.length; at++) {
      const code = target.charCodeAt(at);
      const entry = code < 128 ? this.entry(state, code) : ODD;
      if (entry === ENDS_PATH) break;
      if (entry === ODD) return -1;
      hasEscapable ||= entry === ESCAPABLE;
      state = this.step(state, code);
    }
    return this.finish(state) && !(hasEscapable && needsLegacyParser(target)) ? at : -1;
  }

  /** Says whether the path ends in something other than a dot segment. */
  private finish(state: number): boolean {
    const { lists, listsIfEmpty, dots } = this.stateAt(state);
    this.lists = lists;
    this.listsIfEmpty = listsIfEmpty;
    return dots === NAMED || dots === 0;
  }

  private stateAt(state: number): State {
    return this.states[state >> ROW_BITS] as State;
  }

  /** The table's entry for an ASCII character, with its mark filled in. */
  private entry(state: number, code: number): number {
    const cell = state | code;
    this.table[cell] ||= markOf(code, this.stateAt(state));
    return this.table[cell] as number;
  }

  private step(state: number, character: number): number {
    const entry = character < 128 ? this.entry(state, character) : ODD;
    if (entry >= START) return entry;
    const from = this.stateAt(state);
    const code = character < 128 || this.trie.characters.has(character) ? character : OTHER;
    const known = from.next.get(code);
    if (known !== undefined) return known;
    const isFull = this.states.length >= this.maxStates;
    if (isFull) this.forgetStates();
    const dots = code === SLASH ? 0 : code === DOT ? Math.min(from.dots + 1, NAMED) : NAMED;
    const next = this.stateFor(this.positionsAfter(from, code >= 65 && code <= 90 ? code + 32 : code), dots);
    if (isFull) return next;
    if (entry === UNKNOWN) this.table[state | code] = next;
    else from.next.set(code, next);
    return next;
  }

  private positionsAfter({ positions }: State, code: number): Set<number> {
    const reached = new Set<number>();
    for (const position of positions) {
      const node = this.trie.nodes[position >> 1] as TrieNode;
      const leftEmpty = position & 1;
      reach(reached, node.children.get(code), leftEmpty);
      if (code !== SLASH) reach(reached, node.segment, leftEmpty);
      if (node.repeats === 'all' || (node.repeats === 'segment' && code !== SLASH)) reach(reached, node, leftEmpty);
    }
    return reached;
  }

  private stateFor(reached: ReadonlySet<number>, dots: number): number {
    const positions = [...reached].sort((a, b) => a - b);
    const name = `${dots} ${positions}`;
    const known = this.statesByName.get(name);
    if (known !== undefined) return known;
    const state = this.states.length * ROW;
    const listsAt = (some: readonly number[]): number =>
      some.reduce((lists, position) => lists | (this.trie.nodes[position >> 1] as TrieNode).lists, 0);
    const lists = listsAt(positions.filter((position) => (position & 1) === 0));
    this.states.push({ positions, dots, lists, listsIfEmpty: listsAt(positions), next: new Map() });
    this.statesByName.set(name, state);
    if (state === this.table.length) {
      const larger = new Int32Array(2 * this.table.length);
      larger.set(this.table);
      this.table = larger;
    }
    return state;
  }

  private forgetStates(): void {
    this.table.fill(UNKNOWN, START);
    this.states.length = START / ROW + 1;
    this.stateAt(START).next.clear();
    this.statesByName.clear();
  }
}
