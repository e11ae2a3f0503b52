// Matches a path against all the patterns of a trie with one table look-up per character. The table is filled in as
// paths need it, because patterns with `:name` segments can combine into more states than any traffic reaches.
import { SLASH, type Trie, type TrieNode } from './trie.js';

const DOT = 46;
const ENDS_PATH = '?#';
/** The printable characters that some router decodes, escapes or takes for a separator. */
const ODD_CHARACTERS = '%;\\"\'<>^`{|}';

// A state is the offset of its row in the table. These values are below the first row.
const UNKNOWN = 0;
const AT_END = 1;
const AT_ODDITY = 2;
const START = 3;

// A row has these two results, and then the next state for each class of characters.
const LISTS = 0;
const LISTS_IF_EMPTY = 1;
/** The class of the characters that no pattern has. */
const OTHER = 2;
const QUERY = 3;
const ODD = 4;

/** `dots` once the segment has a character that is no dot. */
const NAMED = 3;

interface State {
  /** Twice the id of each node that the path has reached, plus 1 if it left a `:name` segment empty on the way. */
  readonly positions: readonly number[];
  /** How many dots the current segment consists of, up to NAMED. */
  readonly dots: number;
}

export class Automaton {
  /** The lists that the latest path matched. */
  lists = 0;
  /** The same for a router that lets a `:name` segment be empty, as Fastify does. */
  listsIfEmpty = 0;
  private readonly trie: Trie;
  /** Whether the input is a request target, in which the scan stops at the query and at anything odd. */
  private readonly readsTargets: boolean;
  private readonly classes = new Uint8Array(128).fill(OTHER);
  private readonly wideClasses = new Map<number, number>();
  private readonly width: number;
  private table = new Int32Array(0);
  private states: State[] = [];
  private readonly rows = new Map<string, number>();

  constructor(trie: Trie, readsTargets: boolean) {
    this.trie = trie;
    this.readsTargets = readsTargets;
    const { classes } = this;
    const characters = [...new Set([SLASH, DOT, ...trie.characters])];
    let width = ODD + 1;
    for (const code of characters) if (code < 128) classes[code] = width++;
    if (readsTargets) {
      classes.copyWithin(65, 97, 123).fill(ODD, 0, 33).fill(ODD, 127);
      for (const character of ODD_CHARACTERS) classes[character.charCodeAt(0)] = ODD;
      for (const character of ENDS_PATH) classes[character.charCodeAt(0)] = QUERY;
    } else {
      for (const code of characters) if (code >= 128) this.wideClasses.set(code, width++);
    }
    this.width = width;
    this.clear();
  }

  /** Matches the path that begins at `start`, and returns its end. Returns -1 if routers may disagree about it. */
  scanTarget(target: string, start: number): number {
    const { classes } = this;
    const { length } = target;
    let { table } = this;
    let state = START;
    let at = start;
    for (; at < length; at++) {
      const code = target.charCodeAt(at);
      if (code >= 128) return -1;
      let next = table[(state + (classes[code] as number)) | 0] as number;
      if (next < START) {
        if (next === UNKNOWN) {
          next = this.addTransition(state, classes[code] as number, code);
          table = this.table;
        }
        if (next === AT_END) break;
        if (next === AT_ODDITY) return -1;
      }
      state = next;
    }
    this.lists = table[state + LISTS] as number;
    this.listsIfEmpty = table[state + LISTS_IF_EMPTY] as number;
    return table[state + QUERY] === AT_END ? at : -1;
  }

  /** Matches one reading, which is in lower case. */
  scanPath(path: string): void {
    let state = START;
    for (let at = 0; at < path.length; at++) {
      const code = path.charCodeAt(at);
      const column = code < 128 ? (this.classes[code] as number) : (this.wideClasses.get(code) ?? OTHER);
      state = this.table[state + column] || this.addTransition(state, column, code);
    }
    this.lists = this.table[state + LISTS] as number;
    this.listsIfEmpty = this.table[state + LISTS_IF_EMPTY] as number;
  }

  private clear(): void {
    this.table.fill(UNKNOWN);
    this.states = [];
    this.rows.clear();
    const positions = new Set<number>();
    reach(positions, this.trie.root, 0);
    this.rowOf(positions, NAMED);
  }

  private addTransition(from: number, column: number, code: number): number {
    const { positions, dots } = this.states[(from - START) / this.width] as State;
    if (this.readsTargets && code === SLASH && dots !== NAMED) return AT_ODDITY;
    const lower = code >= 65 && code <= 90 ? code + 32 : code;
    const reached = new Set<number>();
    for (const position of positions) {
      const node = this.trie.nodes[position >> 1] as TrieNode;
      const leftEmpty = position & 1;
      reach(reached, node.children.get(lower), leftEmpty);
      if (code !== SLASH) reach(reached, node.segment, leftEmpty);
      if (node.repeats === 'all' || (node.repeats === 'segment' && code !== SLASH)) reach(reached, node, leftEmpty);
    }
    const nextDots = code === SLASH ? 0 : code === DOT ? Math.min(dots + 1, NAMED) : NAMED;
    // Starting again bounds the memory that clients can make the table take.
    const isFull = this.states.length > 4096 + 2 * this.trie.nodes.length;
    if (isFull) this.clear();
    const row = this.rowOf(reached, this.readsTargets ? nextDots : NAMED);
    if (!isFull) this.table[from + column] = row;
    return row;
  }

  private rowOf(reached: ReadonlySet<number>, dots: number): number {
    const positions = [...reached].sort((a, b) => a - b);
    const name = `${dots} ${positions}`;
    const known = this.rows.get(name);
    if (known !== undefined) return known;
    const row = START + this.states.length * this.width;
    this.rows.set(name, row);
    this.states.push({ positions, dots });
    if (row + this.width > this.table.length) {
      const larger = new Int32Array(2 * (row + this.width));
      larger.set(this.table);
      this.table = larger;
    }
    const { table } = this;
    for (const position of positions) {
      const { lists } = this.trie.nodes[position >> 1] as TrieNode;
      (table[row + LISTS_IF_EMPTY] as number) |= lists;
      if ((position & 1) === 0) (table[row + LISTS] as number) |= lists;
    }
    table[row + QUERY] = dots === 1 || dots === 2 ? AT_ODDITY : AT_END;
    table[row + ODD] = AT_ODDITY;
    return row;
  }
}

/** Adds a node, and those that follow it without another character. */
function reach(positions: Set<number>, node: TrieNode | undefined, leftEmpty: number): void {
  if (!node) return;
  positions.add(node.id * 2 + leftEmpty);
  reach(positions, node.star, leftEmpty);
  reach(positions, node.segment, 1);
}
