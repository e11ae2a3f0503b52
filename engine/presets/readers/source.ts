// What the readers of configuration files share: a bound on their size, and errors that name the line.
import { show } from '../../options/checks.js';

const MOST_CHARACTERS = 1_000_000;
/** Each becomes a rule or a pattern, and some are compared with all the others. */
const MOST_DIRECTIVES = 500;

export function failAt(line: number, problem: string): never {
  throw new TypeError(`slotgate: line ${line}: ${problem}${problem.endsWith('?') ? '' : '.'}`);
}

/** Puts the line into the error of a check that knows only a name and a value. */
export function atLine<T>(line: number, read: () => T): T {
  try {
    return read();
  } catch (error) {
    const [, problem] = /^slotgate: (?!line \d)(.*?)\.?$/s.exec((error as Error).message) ?? [];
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

/** `readFileSync` without an encoding returns bytes, which would be taken for an object of parameters. */
export function isText(configuration: unknown): configuration is string {
  if (ArrayBuffer.isView(configuration))
    throw new TypeError("slotgate: the configuration is bytes; pass a string, such as readFileSync(path, 'utf8').");
  return typeof configuration === 'string';
}

/** The servers fill in variables and entities from elsewhere. Left in a pattern, one would match no request. */
export function checkWrittenOut(value: string, line: number): string {
  const [reference] = /\$\{[^{}]{1,200}\}|&[a-z_][\w.-]{0,200};/i.exec(value) ?? [];
  return reference ? failAt(line, `${show(reference)} is not expanded; write its value instead`) : value;
}

/** Syntax of PCRE that JavaScript would accept and read as something else. */
export const isPcreOnly = (expression: string): boolean =>
  /\\[AZzGhHRXeKQEpPN]|\[:\^?\w+:\]/.test(expression.replaceAll('\\\\', ''));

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
