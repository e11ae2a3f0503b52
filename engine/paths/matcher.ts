// Matches a request target against many lists of patterns at once.
import { Automaton } from './automaton.js';
import { pathStart } from './parsers.js';
import type { Pattern } from './patterns.js';
import { readingsOf } from './readings.js';
import { Trie } from './trie.js';

/** Both are bits of a small integer. */
const LISTS_PER_GROUP = 30;
const MAX_READINGS = 30;
/** In place of a signature, where the answers do not fit into one. */
export const NO_SIGNATURE = -1;

/** Up to 30 lists, each a bit in the results. */
export class PatternGroup {
  /** The lists that some reading of the latest target matched, and those that every reading did. */
  any = 0;
  all = 0;
  /** The lists that each reading matched. Not kept for an ordinary target, whose two readings are `all` and `any`. */
  byReading: number[] | undefined = undefined;
  private readonly expressions: { expression: RegExp; bit: number }[] = [];
  private readonly automaton: Automaton;

  constructor(lists: readonly (readonly Pattern[])[]) {
    const trie = new Trie();
    for (const [index, patterns] of lists.entries()) {
      for (const pattern of patterns) {
        if (pattern instanceof RegExp) this.expressions.push({ expression: pattern, bit: 1 << index });
        else trie.add(pattern, 1 << index);
      }
    }
    this.automaton = new Automaton(trie);
  }

  /** Matches in one pass, unless it meets something that routers disagree about. */
  matchOrdinary(target: string, start: number): boolean {
    const end = this.automaton.scanTarget(target, start);
    if (end < 0) return false;
    this.keepScan();
    if (this.expressions.length > 0) this.addExpressions(target.slice(start, end));
    return true;
  }

  matchReading(path: string): void {
    this.automaton.scanPath(path.toLowerCase());
    this.keepScan();
    this.addExpressions(path);
  }

  setReadings(byReading: number[]): void {
    this.byReading = byReading;
    this.any = byReading.reduce((a, b) => a | b);
    this.all = byReading.reduce((a, b) => a & b);
  }

  private keepScan(): void {
    this.all = this.automaton.lists;
    this.any = this.automaton.listsIfEmpty;
    this.byReading = undefined;
  }

  private addExpressions(path: string): void {
    for (const { expression, bit } of this.expressions) if (!(this.all & bit) && expression.test(path)) this.all |= bit;
    this.any |= this.all;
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
    const { byReading } = this.group;
    if (!byReading) return this.all ? 3 : this.any ? 2 : 0;
    return byReading.reduce((bits, lists, reading) => (lists & this.bit ? bits | (1 << reading) : bits), 0);
  }

  /** Whether some router could serve the target as one of these paths. */
  get any(): boolean {
    return (this.group.any & this.bit) !== 0;
  }

  /** Whether every router would. */
  get all(): boolean {
    return (this.group.all & this.bit) !== 0;
  }
}

/** The lists that one reading matched, for each group. */
type Outcome = readonly number[];

export class PathMatcher {
  /** A bit for each reading that the latest target had. */
  readings = 3;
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

  /**
   * The readings of `rewritten`, which is the target after middleware changed it, join those of the original.
   * An empty target matches nothing. With no lists the target is not read.
   * Returns a signature, which two targets share only if `any` and `all` of every list are the same for both.
   */
  match(target: string, rewritten?: string): number {
    const { groups } = this;
    if (groups.length === 0) return 0;
    if (typeof rewritten === 'string' && rewritten !== '' && rewritten !== target) this.matchAll([target, rewritten]);
    else if (this.matchOrdinary(target)) this.readings = 3;
    else this.matchAll([target]);
    const { any, all } = groups[0] as PatternGroup;
    return groups.length === 1 && any === all ? all : NO_SIGNATURE;
  }

  private matchOrdinary(target: string): boolean {
    const start = target.length === 0 ? -1 : pathStart(target);
    if (start < 0) return false;
    const { groups } = this;
    for (let index = 0; index < groups.length; index++) {
      if (!(groups[index] as PatternGroup).matchOrdinary(target, start)) return false;
    }
    return true;
  }

  /** Readings that match the same lists count as one. */
  private matchAll(targets: readonly string[]): void {
    const found: Outcome[] = [];
    const isRead = targets.every((target) => this.addOutcomes(found, target));
    const outcomes = isRead && found.length <= MAX_READINGS ? found : this.everyOutcome();
    this.readings = 2 ** outcomes.length - 1;
    this.groups.forEach((group, index) => {
      group.setReadings(outcomes.map((outcome) => outcome[index] as number));
    });
  }

  private addOutcomes(outcomes: Outcome[], target: string): boolean {
    const { groups } = this;
    const add = (listsOf: (group: PatternGroup) => number): void => {
      const isKnown = outcomes.some((outcome) => groups.every((group, index) => listsOf(group) === outcome[index]));
      if (!isKnown) outcomes.push(groups.map(listsOf));
    };
    const addLatest = (): void => {
      add((group) => group.all);
      add((group) => group.any);
    };
    if (target === '') add(() => 0);
    else if (this.matchOrdinary(target)) addLatest();
    else {
      const readings = readingsOf(target);
      if (!readings) return false;
      for (const path of readings) {
        for (const group of groups) group.matchReading(path);
        addLatest();
      }
    }
    return true;
  }

  /** For a target that could be any path: a reading that matches no list, and the lists in turn on the others. */
  private everyOutcome(): Outcome[] {
    const outcomes = Array.from({ length: MAX_READINGS }, () => this.groups.map(() => 0));
    for (let list = 0; list < this.lists.size; list++) {
      const outcome = outcomes[1 + (list % (MAX_READINGS - 1))] as number[];
      (outcome[Math.floor(list / LISTS_PER_GROUP)] as number) |= 1 << (list % LISTS_PER_GROUP);
    }
    return outcomes;
  }
}
