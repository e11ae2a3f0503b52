// Matches a request target against many lists of patterns at once.
import type { Pattern } from './patterns.js';
import { resolvedPath, sentPath } from './readings.js';
import { Alphabet, transitionTable, type Word } from './trie.js';

const LISTS_PER_GROUP = 30;
const SLASH = 47;

/** What a character means to the plain scan, in the bits above its class. */
const IS_SLASH = 1 << 16;
const ODD_AFTER_SLASH = IS_SLASH << 1;
const ENDS_PATH = 1 << 18;
const NEEDS_RESOLVING = 1 << 19;
const CLASS = IS_SLASH - 1;

function characterTraits({ ascii }: Alphabet): Int32Array {
  const traits = Int32Array.from(ascii);
  for (const [characters, role] of [
    ['?#', ENDS_PATH],
    ['%;\\', NEEDS_RESOLVING],
    ['.', ODD_AFTER_SLASH],
    ['/', ODD_AFTER_SLASH | IS_SLASH],
  ] as const) {
    for (const character of characters) (traits[character.charCodeAt(0)] as number) |= role;
  }
  return traits;
}

/** Up to 30 lists, each a bit in the two results. */
export class PatternGroup {
  /** The lists that the latest target matched as sent, and resolved. */
  sent = 0;
  resolved = 0;
  private readonly alphabet = new Alphabet();
  private readonly traits: Int32Array;
  private readonly expressions: { expression: RegExp; bit: number }[] = [];
  private readonly forwards: Int32Array;
  /** Endings, read from the last character. */
  private readonly backwards: Int32Array | undefined;

  constructor(lists: readonly (readonly Pattern[])[]) {
    const starts: Word[] = [];
    const endings: Word[] = [];
    lists.forEach((patterns, index) => {
      const bit = 1 << index;
      for (const pattern of patterns) {
        if (pattern instanceof RegExp) this.expressions.push({ expression: pattern, bit });
        else if (pattern.kind === 'ending') {
          for (const text of pattern.spellings)
            endings.push({ text: text.split('').reverse().join(''), bit, open: true });
        } else {
          for (const text of pattern.spellings)
            starts.push({ text, bit, open: false }, { text: `${text}/`, bit, open: pattern.kind === 'below' });
        }
      }
    });
    for (const { text } of [...starts, ...endings]) this.alphabet.add(text);
    this.traits = characterTraits(this.alphabet);
    this.forwards = transitionTable(starts, this.alphabet);
    this.backwards = endings.length ? transitionTable(endings, this.alphabet) : undefined;
  }

  match(target: string): void {
    if (target.charCodeAt(0) === SLASH && this.matchPlain(target)) return;
    const sent = target && sentPath(target);
    this.sent = target ? this.matchReading(sent) : 0;
    this.resolved = target ? this.matchReading(resolvedPath(sent)) : 0;
  }

  /** Matches in one pass, unless it meets something that makes the two readings differ. */
  private matchPlain(target: string): boolean {
    const { forwards, traits } = this;
    const { length } = target;
    let state = 0;
    let stops = ENDS_PATH | NEEDS_RESOLVING;
    let end = 0;
    for (; end < length; end++) {
      const code = target.charCodeAt(end);
      if (code >= 128) return false;
      const trait = traits[code] as number;
      if ((trait & stops) !== 0) {
        if ((trait & ENDS_PATH) === 0) return false;
        break;
      }
      state = forwards[(state + (trait & CLASS)) | 0] as number;
      // Without a branch, which every slash would mispredict.
      stops = ENDS_PATH | NEEDS_RESOLVING | ((trait & IS_SLASH) << 1);
    }
    let bits = (forwards[state + this.alphabet.size] as number) | this.matchEndings(target, end);
    if (this.expressions.length > 0) bits = this.matchExpressions(target.slice(0, end), bits);
    this.sent = bits;
    this.resolved = bits;
    return true;
  }

  private matchReading(path: string): number {
    const lower = path.toLowerCase();
    let state = 0;
    for (let at = 0; at < lower.length; at++)
      state = this.forwards[state + this.alphabet.classOf(lower.charCodeAt(at))] as number;
    return this.matchExpressions(
      path,
      (this.forwards[state + this.alphabet.size] as number) | this.matchEndings(lower, lower.length),
    );
  }

  private matchEndings(path: string, end: number): number {
    const { backwards, alphabet } = this;
    if (!backwards) return 0;
    let state = 0;
    for (let at = path.charCodeAt(end - 1) === SLASH ? end - 2 : end - 1; at >= 0; at--) {
      const next = backwards[state + alphabet.classOf(path.charCodeAt(at))] as number;
      if (next === state) break;
      state = next;
    }
    return backwards[state + alphabet.size] as number;
  }

  private matchExpressions(path: string, matched: number): number {
    let bits = matched;
    for (const { expression, bit } of this.expressions) if ((bits & bit) === 0 && expression.test(path)) bits |= bit;
    return bits;
  }
}

/** One list of patterns. Its answers are about the target that its matcher saw last. */
export class PatternList {
  private readonly group: PatternGroup;
  private readonly bit: number;

  constructor(group: PatternGroup, bit: number) {
    this.group = group;
    this.bit = bit;
  }

  /** A bit for each reading of the target that the list matches. */
  get readings(): number {
    return (this.group.sent & this.bit ? 1 : 0) | (this.group.resolved & this.bit ? 2 : 0);
  }

  /** Whether some router could serve the target as one of these paths. */
  get any(): boolean {
    return ((this.group.sent | this.group.resolved) & this.bit) !== 0;
  }

  /** Whether every router would. */
  get all(): boolean {
    return (this.group.sent & this.group.resolved & this.bit) !== 0;
  }
}

export class PathMatcher {
  /** A bit for each reading that the latest target had. */
  readonly readings: number = 3;
  private readonly groups: PatternGroup[] = [];
  private readonly lists = new Map<readonly Pattern[] | undefined, PatternList>();

  constructor(lists: readonly (readonly Pattern[] | undefined)[]) {
    const distinct = [...new Set(lists)].filter((list) => list !== undefined);
    for (let first = 0; first < distinct.length; first += LISTS_PER_GROUP) {
      const members = distinct.slice(first, first + LISTS_PER_GROUP);
      const group = new PatternGroup(members);
      this.groups.push(group);
      for (const [index, list] of members.entries()) this.lists.set(list, new PatternList(group, 1 << index));
    }
  }

  /** The handle for one of the lists given to the constructor. */
  list(patterns: readonly Pattern[] | undefined): PatternList | undefined {
    return this.lists.get(patterns);
  }

  /** An empty target matches nothing. With no lists the target is not read. */
  match(target: string, _rewritten?: string): void {
    const { groups } = this;
    for (let index = 0; index < groups.length; index++) (groups[index] as PatternGroup).match(target);
  }
}
