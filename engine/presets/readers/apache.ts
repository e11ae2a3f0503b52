// Splits an Apache configuration into directives, each with the sections around it.
import { show } from '../../options/checks.js';
import { failAt, normalize } from './source.js';

export interface Directive {
  readonly line: number;
  /** As written. Apache ignores its case. */
  readonly name: string;
  readonly args: string[];
  /** The innermost section around it, such as `<Location>`, whose opening tag is read as a directive. */
  readonly section: Directive | undefined;
}

const MOST_SECTIONS = 32;
const MOST_ARGUMENTS = 10_000;
const WORD = /"((?:[^"\\]|\\.)*)"?|'((?:[^'\\]|\\.)*)'?|\S+/g;

/** A backslash escapes another backslash, and the quote around its word. Before anything else it stays. */
function wordsOf(text: string, line: number): string[] {
  const words: string[] = [];
  for (const [word, double, single] of text.matchAll(WORD)) {
    if (words.length > MOST_ARGUMENTS) failAt(line, `use at most ${MOST_ARGUMENTS} arguments`);
    words.push(
      double?.replace(/\\([\\"])/g, '$1') ?? single?.replace(/\\([\\'])/g, '$1') ?? word.replaceAll('\\\\', '\\'),
    );
  }
  return words;
}

export function readDirectives(source: string): Directive[] {
  const lines = normalize(source).split('\n');
  const directives: Directive[] = [];
  const open: Directive[] = [];
  for (let index = 0; index < lines.length; index++) {
    const line = index + 1;
    const pieces = [lines[index] as string];
    while (pieces.at(-1)?.endsWith('\\') && index + 1 < lines.length)
      pieces.push((pieces.pop() as string).slice(0, -1), lines[++index] as string);
    const text = pieces.join('').trim();
    if (!text || text[0] === '#') continue;
    const isTag = text[0] === '<';
    if (isTag && !text.endsWith('>')) failAt(line, `cannot read ${show(text)}; end the tag with >`);
    const [name = '', ...args] = wordsOf(isTag ? text.slice(1, -1) : text, line);
    const directive = { line, name, args, section: open.at(-1) };
    if (!isTag) directives.push(directive);
    else if (name[0] !== '/') {
      if (open.push(directive) > MOST_SECTIONS) failAt(line, `nest at most ${MOST_SECTIONS} sections`);
    } else if (open.pop()?.name.toLowerCase() !== name.slice(1).toLowerCase())
      failAt(
        line,
        `${show(text)} closes ${directive.section ? `the section of line ${directive.section.line}` : 'nothing'}`,
      );
  }
  if (open[0]) failAt(open[0].line, 'this section is never closed; add its closing tag');
  return directives;
}
