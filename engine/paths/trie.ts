// Text patterns as a table of transitions, so that a path is matched against all of them in one pass.

/** Class 0 is every character that no pattern holds. */
export class Alphabet {
  readonly ascii: Uint16Array = new Uint16Array(128);
  size = 1;
  private readonly wide: Map<number, number> = new Map();

  /** `text` is in lower case; the ASCII capitals join their small letters. */
  add(text: string): void {
    for (let at = 0; at < text.length; at++) {
      const code = text.charCodeAt(at);
      if (this.classOf(code) !== 0) continue;
      if (code >= 128) this.wide.set(code, this.size);
      else this.ascii[code] = this.size;
      if (code >= 97 && code <= 122) this.ascii[code - 32] = this.size;
      this.size++;
    }
  }

  classOf(code: number): number {
    return code < 128 ? (this.ascii[code] as number) : (this.wide.get(code) ?? 0);
  }
}

export interface Word {
  readonly text: string;
  readonly bit: number;
  /** Whether the word also matches with anything after it. */
  readonly open: boolean;
}

interface Node {
  readonly children: Map<number, Node>;
  closed: number;
  open: number;
}

const newNode = (): Node => ({ children: new Map(), closed: 0, open: 0 });

/**
 * A state is the offset of its row: one transition per class, then the bits of the words that match if
 * the text ends there. The first row is the start. Text that leaves the trie enters a state that it never leaves.
 */
export function transitionTable(words: readonly Word[], alphabet: Alphabet): Int32Array {
  const root = newNode();
  for (const { text, bit, open } of words) {
    let node = root;
    for (let at = 0; at < text.length; at++) {
      const characterClass = alphabet.classOf(text.charCodeAt(at));
      const child = node.children.get(characterClass) ?? newNode();
      node.children.set(characterClass, child);
      node = child;
    }
    node[open ? 'open' : 'closed'] |= bit;
  }

  const table: number[] = [];
  const addRow = (bits: number): number => {
    const state = table.length;
    for (let column = 0; column < alphabet.size; column++) table.push(state);
    table.push(bits);
    return state;
  };
  const sinks = new Map<number, number>();
  const pending: [node: Node, state: number, open: number][] = [[root, addRow(root.open | root.closed), root.open]];
  for (const [node, state, open] of pending) {
    const sink = sinks.get(open) ?? addRow(open);
    sinks.set(open, sink);
    table.fill(sink, state, state + alphabet.size);
    for (const [characterClass, child] of node.children) {
      const next = addRow(open | child.open | child.closed);
      table[state + characterClass] = next;
      pending.push([child, next, open | child.open]);
    }
  }
  return Int32Array.from(table);
}
