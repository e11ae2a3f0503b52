// String patterns as one tree, whose branches are characters, `:name` segments and stars.
import type { StringPattern } from './patterns.js';

export const SLASH = 47;

export interface TrieNode {
  readonly id: number;
  /** The characters on which a path stays at this node. */
  readonly repeats: 'none' | 'segment' | 'all';
  readonly children: Map<number, TrieNode>;
  segment?: TrieNode;
  star?: TrieNode;
  /** The lists that match a path which ends here. */
  lists: number;
}

export class Trie {
  readonly nodes: TrieNode[] = [];
  readonly root: TrieNode = this.newNode('none');
  /** Every character of every pattern. */
  readonly characters: Set<number> = new Set();

  add({ kind, spellings }: StringPattern, list: number): void {
    for (const parts of spellings) {
      let node = kind === 'ending' ? this.star(this.root) : this.root;
      for (const [index, part] of parts.entries()) {
        if (index > 0) node = this.segment(node);
        for (let at = 0; at < part.length; at++) node = this.child(node, part.charCodeAt(at));
      }
      node.lists |= list;
      const afterSlash = this.child(node, SLASH);
      (kind === 'below' ? this.star(afterSlash) : afterSlash).lists |= list;
    }
  }

  private newNode(repeats: TrieNode['repeats']): TrieNode {
    const node = { id: this.nodes.length, repeats, children: new Map(), lists: 0 };
    this.nodes.push(node);
    return node;
  }

  private child({ children }: TrieNode, code: number): TrieNode {
    const child = children.get(code) ?? this.newNode('none');
    children.set(code, child);
    this.characters.add(code);
    return child;
  }

  private segment(node: TrieNode): TrieNode {
    node.segment ??= this.newNode('segment');
    return node.segment;
  }

  private star(node: TrieNode): TrieNode {
    node.star ??= this.newNode('all');
    return node.star;
  }
}
