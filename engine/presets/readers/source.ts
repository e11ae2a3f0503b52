// What the readers of configuration files share: a bound on their size, and errors that name the line.

const MOST_CHARACTERS = 1_000_000;
/** Each becomes a rule or a pattern, and some are compared with all the others. */
const MOST_DIRECTIVES = 500;

export function failAt(line: number, problem: string): never {
  throw new TypeError(`slotgate: line ${line}: ${problem}.`);
}

/** Puts the line into the error of a check that knows only a name and a value. */
export function atLine<T>(line: number, read: () => T): T {
  try {
    return read();
  } catch (error) {
    const [, problem] = /^slotgate: (?!line \d)(.*)\.$/s.exec((error as Error).message) ?? [];
    if (problem) failAt(line, problem);
    throw error;
  }
}

/** The text without a byte order mark, and with one kind of line end. */
export function normalize(source: string): string {
  if (source.length > MOST_CHARACTERS)
    throw new RangeError(
      `slotgate: the configuration has over ${MOST_CHARACTERS} characters; pass only the part about limits.`,
    );
  return source.replace(/^\uFEFF/, '').replace(/\r\n?/g, '\n');
}

export function bounded<T extends { line: number }>(found: T[]): T[] {
  const excess = found[MOST_DIRECTIVES];
  return excess ? failAt(excess.line, `use at most ${MOST_DIRECTIVES} of these`) : found;
}

/** A text that sets no limit is most likely the wrong file, or its path. */
export function checkCount<T extends { line: number }>(found: T[], what: string): T[] {
  if (found.length === 0)
    throw new TypeError(`slotgate: the configuration has no ${what}; pass the content of the file that has it.`);
  return bounded(found);
}

export const escapeRegExp = (literal: string): string => literal.replace(/[\\^$.*+?()[\]{}|]/g, '\\$&');
