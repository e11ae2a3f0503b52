// Reads the arguments of Apache's directives.
import { integer, show } from '../../options/checks.js';
import { numeric } from '../parameters.js';
import type { Directive } from '../readers/apache.js';
import { atLine, failAt, isPcreOnly } from '../readers/source.js';

export const LARGEST = 2_000_000_000;
/** The longest duration that a limiter takes. */
export const MOST_SECONDS = 315_360_000;

export const fail = ({ line, name }: Directive, problem: string): never => failAt(line, `${name} ${problem}`);

export function checkArgumentCount(directive: Directive, least: number, most: number): void {
  const { length } = directive.args;
  if (length < least || length > most)
    fail(
      directive,
      `has ${length} argument${length === 1 ? '' : 's'}; give it ${least === most ? least : `${least} to ${most}`}`,
    );
}

export function wholeNumber(
  directive: Directive,
  value: string | undefined,
  min: number,
  max: number = LARGEST,
): number {
  return atLine(directive.line, () => numeric(integer(min, max))(value, `an argument of ${directive.name}`));
}

export function isOn(directive: Directive): boolean {
  const [value = ''] = directive.args;
  return /^(on|off)$/i.test(value) ? value.toLowerCase() === 'on' : fail(directive, `is ${show(value)}; use on or off`);
}

/** `\.(jpg)|(gif)|(css)$`, as the guide writes it. Read literally, it matches any path that has "gif" in it. */
const UNGROUPED_ENDINGS = /^\\\.((?:\(\w+\)\|)+\(\w+\))\$$/;

/** An expression that is searched for, not matched as a whole. */
export function expression(directive: Directive, written: string, ignoreCase: boolean): RegExp {
  const hasFlag = written.startsWith('(?i)');
  // A leading `.*` changes no result of a search, but makes its time grow with the square of the path's length.
  const source = written.slice(hasFlag ? 4 : 0).replace(/^\^?\.\*(?![?+])/, '');
  if (isPcreOnly(source))
    fail(directive, `has ${show(written)}, in syntax that JavaScript lacks; rewrite it with plain character classes`);
  try {
    return new RegExp(source.replace(UNGROUPED_ENDINGS, '\\.(?:$1)$$'), hasFlag || ignoreCase ? 'i' : '');
  } catch (error) {
    return fail(directive, `has ${show(written)}; correct it: ${(error as Error).message}`);
  }
}
