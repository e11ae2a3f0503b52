// Finds the check-request-limits directives in an obj.conf, with the requests that the tags around them select.
import { show } from '../../options/checks.js';
import type { PathPattern } from '../../options/types.js';
import { checkCount, escapeRegExp, failAt, isPcreOnly, normalize } from './source.js';

/** The requests that a directive applies to. What is left out does not narrow them. */
export interface Scope {
  readonly paths?: PathPattern[];
  readonly except?: PathPattern[];
  readonly methods?: string[];
}

export interface PathCheck {
  readonly line: number;
  readonly parameters: Record<string, string>;
  readonly scope: Scope;
}

interface Statement {
  readonly line: number;
  text: string;
}

interface Tag {
  readonly line: number;
  /** In lower case. */
  readonly name: string;
  readonly expression: string;
  /** The `<If>` or `<ElseIf>` that this one continues. */
  readonly previous: Tag | undefined;
}

/** The manual also writes the name without its last letter. */
export const FUNCTION_NAME: RegExp = /^check-request-limits?$/;
/** Also finds a directive that is written wrongly, so that it is an error and is not skipped. */
const MENTIONS_FUNCTION = /^\w+\s+check[-_]?request|\bfn\s*=\s*["']?check[-_]?request/i;
const MOST_TAGS = 32;
const LONGEST_EXPRESSION = 4096;
const PARAMETER = /\s*([\w-]+)\s*=\s*(?:"((?:[^"\\]|\\.)*)"|([^\s"]+))/y;
const COMPARISON = /\s*\$?(path|ppath|uri|method)\s*(=~|=|eq\b)\s*(?:"([^"]*)"|'([^']*)')\s*(or\b|\|\||and\b|&&|$)/y;

function parametersOf(text: string, line: number): Record<string, string> {
  const pairs: [string, string][] = [];
  for (PARAMETER.lastIndex = 0; PARAMETER.lastIndex < text.length; ) {
    const rest = text.slice(PARAMETER.lastIndex).trim();
    const [, name = '', quoted, bare = ''] =
      PARAMETER.exec(text) ?? failAt(line, `cannot read ${show(rest)}; write name="value"`);
    pairs.push([name.toLowerCase(), quoted ?? bare]);
  }
  return Object.fromEntries(pairs);
}

/** The texts that a pattern such as `*.(pl|cgi)` stands for, each with stars only. Undefined for other wildcards. */
function alternativesOf(wildcard: string): string[] | undefined {
  const [, before, choices, after] =
    /^([^()|?[\]$~\\]*)(?:\(([^()?[\]$~\\]*)\)([^()|?[\]$~\\]*))?$/.exec(wildcard) ?? [];
  if (before === undefined) return undefined;
  return (choices ?? '').split('|').map((choice) => `${before}${choice}${after ?? ''}`);
}

function patternOf(wildcard: string): PathPattern | undefined {
  if (/^(\*[^*#:]+|\/[^*#:]*|(\/[^*#:]*)?\/\*)$/.test(wildcard)) return wildcard;
  const parts = wildcard.split('*');
  // With more stars, a client could choose a path that takes long to match.
  return parts.length > 3 ? undefined : new RegExp(`^${parts.map(escapeRegExp).join('.*')}$`, 'i');
}

/** Undefined where there is no equivalent. `path` is the file's, so only its ending says something about the URL. */
function pathsOf(variable: string, operator: string, value: string): PathPattern[] | undefined {
  if (operator === '=~') {
    if (isPcreOnly(value) || (variable !== 'uri' && value.includes('/'))) return undefined;
    try {
      // Node's routers ignore case.
      return [new RegExp(value.replace(/^\(\?i\)/, ''), 'i')];
    } catch {
      return undefined;
    }
  }
  const wildcards = operator === '=' ? alternativesOf(value) : value.includes('*') ? undefined : [value];
  const patterns = wildcards?.map((wildcard) =>
    variable === 'uri' || wildcard[0] === '*' ? patternOf(wildcard) : undefined,
  );
  return patterns?.every(Boolean) ? (patterns as PathPattern[]) : undefined;
}

/** Reads comparisons of one kind joined by `or`, or one of the path and one of the method joined by `and`. */
function conditionOf({ line, name, expression }: Tag): Scope {
  const unsupported = (): never =>
    failAt(line, `the condition ${show(expression)} has no equivalent; compare $uri, $method or the ending of $path`);
  if (name === 'else' || (name === 'object' && /^name\s*=\s*"?default"?$/i.test(expression))) return {};
  if (expression.length > LONGEST_EXPRESSION) unsupported();
  const paths: PathPattern[] = [];
  const methods: string[] = [];
  const joiners: string[] = [];
  COMPARISON.lastIndex = 0;
  do {
    const [, variable = '', operator = '', double, single = '', joiner = ''] =
      COMPARISON.exec(expression) ?? unsupported();
    const value = double?.replaceAll('\\\\', '\\') ?? single;
    if (variable !== 'method') paths.push(...(pathsOf(variable, operator, value) ?? unsupported()));
    else methods.push(...((operator !== '=~' && alternativesOf(value)) || unsupported()));
    joiners.push(joiner);
  } while (joiners.at(-1));
  const isAnd = joiners.some((joiner) => joiner === 'and' || joiner === '&&');
  const hasBoth = paths.length > 0 && methods.length > 0;
  if (isAnd !== hasBoth || (isAnd && joiners.length > 2) || methods.some((method) => !/^\w+$/.test(method)))
    unsupported();
  return { ...(paths.length > 0 && { paths }), ...(methods.length > 0 && { methods }) };
}

function scopeOf(tags: Tag[]): Scope {
  let scope: Scope = {};
  const except: PathPattern[] = [];
  for (const tag of tags) {
    const condition = conditionOf(tag);
    if ((condition.paths && scope.paths) || (condition.methods && scope.methods))
      failAt(tag.line, 'a condition inside another of its kind has no equivalent; write them as one');
    scope = { ...scope, ...condition };
    for (let earlier = tag.previous, count = 1; earlier; earlier = earlier.previous, count++) {
      const { paths, methods } = conditionOf(earlier);
      if (!paths || methods || count > MOST_TAGS)
        failAt(
          tag.line,
          `this branch has an equivalent only after at most ${MOST_TAGS} conditions on the path; write it as an <If>`,
        );
      except.push(...paths);
    }
  }
  return except.length > 0 ? { ...scope, except } : scope;
}

/** A directive goes on over lines that begin with white space and a parameter. */
function statementsOf(source: string): Statement[] {
  const statements: Statement[] = [];
  for (const [index, raw] of normalize(source).split('\n').entries()) {
    const text = raw.trim();
    const last = statements.at(-1);
    if (!text || text[0] === '#') continue;
    const continues = last?.text[0] === '<' ? !last.text.endsWith('>') : /^[\w-]+\s*=/.test(text);
    if (last && continues && text[0] !== '<' && last.text.length < LONGEST_EXPRESSION) last.text += ` ${text}`;
    else statements.push({ line: index + 1, text });
  }
  return statements;
}

/** Copies of the manual's examples lack `</If>`. That is unambiguous in a text of nothing but `<If>`s with one directive each. */
function withClosingTags(statements: Statement[]): Statement[] {
  const isPairs = statements.every(({ text }, index) => (index % 2 ? /^PathCheck\s/i : /^<If\s/i).test(text));
  if (!isPairs) return statements;
  return statements.flatMap((statement, index) =>
    index % 2 ? [statement, { ...statement, text: '</If>' }] : statement,
  );
}

export function readPathChecks(source: string): PathCheck[] {
  const found: { line: number; text: string; tags: Tag[] }[] = [];
  const open: Tag[] = [];
  let closed: Tag | undefined;
  for (const { line, text } of withClosingTags(statementsOf(source))) {
    if (text[0] !== '<') {
      if (!MENTIONS_FUNCTION.test(text)) continue;
      if (!/^PathCheck\s/i.test(text))
        failAt(line, 'check-request-limits must be in a PathCheck directive; begin the line with PathCheck');
      found.push({ line, text, tags: [...open] });
      continue;
    }
    const [, closes, written = '', expression = ''] =
      /^<(\/?)(\w+)\b(.*)>$/s.exec(text) ?? failAt(line, `cannot read ${show(text)}; end the tag with >`);
    const name = written.toLowerCase();
    if (closes) {
      closed = open.pop();
      if (closed?.name !== name)
        failAt(line, `</${written}> closes ${closed ? `the tag of line ${closed.line}` : 'nothing'}`);
    } else {
      if (open.length === MOST_TAGS) failAt(line, `nest at most ${MOST_TAGS} tags`);
      open.push({ line, name, expression: expression.trim(), previous: name.startsWith('else') ? closed : undefined });
    }
  }
  if (open[0]) failAt(open[0].line, 'this tag is never closed; add its closing tag');
  return checkCount(found, 'PathCheck fn="check-request-limits"').map(({ line, text, tags }) => ({
    line,
    parameters: parametersOf(text.slice('PathCheck'.length), line),
    scope: scopeOf(tags),
  }));
}
