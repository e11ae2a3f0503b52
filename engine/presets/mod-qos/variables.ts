// mod_qos counts requests through environment variables. This finds who sets and unsets each of them.
import type { Directive } from '../readers/apache.js';

export interface Assignment {
  readonly directive: Directive;
  readonly variable: string;
  /** Undefined where the variable is unset. */
  readonly value: string | undefined;
}

/** Of each directive that sets variables, how many arguments come before them. */
const SETTERS = new Map(
  Object.entries({
    setenvif: 2,
    setenvifnocase: 2,
    setenvifplus: 2,
    setenvifplusnocase: 2,
    setenvifexpr: 1,
    browsermatch: 1,
    browsermatchnocase: 1,
    qs_setenvifstatus: 1,
    qs_setenvstatus: 1,
  }),
);

function wordsThatSet({ name, args }: Directive): string[] {
  const lower = name.toLowerCase();
  if (lower === 'qs_setenvif') return args.slice(-1);
  if (lower === 'setenv') return [args.join('=')];
  if (lower === 'unsetenv') return args.map((variable) => `!${variable}`);
  if (lower === 'rewriterule')
    return [...(args[2] ?? '').matchAll(/[[,](?:E|env)=([^:,\]]+)/gi)].map(([, variable]) => variable as string);
  return args.slice(SETTERS.get(lower) ?? args.length);
}

export function assignmentsOf(directive: Directive): Assignment[] {
  return wordsThatSet(directive).map((word) => {
    const [, unsets, variable = '', value = '1'] = /^(!?)([^=]*)(?:=(.*))?$/s.exec(word) ?? [];
    return { directive, variable, value: unsets ? undefined : value };
  });
}

/** Apache ignores the case of a variable's name. */
export const sameName = (one: string, other: string): boolean => one.toLowerCase() === other.toLowerCase();

/** `SetEnvIf` and its relatives, with this attribute of the request. */
export const testsAttribute = ({ name, args }: Directive, attribute: string): boolean =>
  /^setenvif(plus)?(nocase)?$/i.test(name) && sameName(args[0] ?? '', attribute);

export const ignoresCase = ({ name }: Directive): boolean => /nocase$/i.test(name);
