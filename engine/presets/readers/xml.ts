// Enough of XML for server.xml and web.xml, or a piece of one. It reads no DTD and expands no entity of one.
import { show } from '../../options/checks.js';
import { failAt, normalize } from './source.js';

export interface XmlElement {
  /** Without a namespace prefix. */
  readonly name: string;
  readonly line: number;
  readonly attributes: Map<string, string>;
  readonly parent: XmlElement | undefined;
  readonly children: XmlElement[];
  text: string;
}

const ENTITIES = new Map(Object.entries({ lt: '<', gt: '>', amp: '&', quot: '"', apos: "'" }));
const SKIPPED = [
  ['<!--', '-->'],
  ['<?', '?>'],
] as const;
const MOST_ELEMENTS = 20_000;
const CDATA = '<![CDATA[';
/** A declaration of a DTD, or a DOCTYPE up to the declarations inside it. */
const DECLARATION = /<![A-Z](?:"[^"]*"|'[^']*'|[^"'>[])*[>[]/y;
const TAG = /<(\/?)(?:[\w.-]+:)?([\w.-]+)/y;
const ATTRIBUTE = /\s+([\w.:-]+)\s*=\s*(?:"([^"]*)"|'([^']*)')/y;
const TAG_END = /\s*(\/?)>/y;

/** Other entities stay as they are written, for `checkWrittenOut` to find in the values that matter. */
function decode(raw: string): string {
  return raw.replace(/&(#x[\da-f]{1,5}|#\d{1,6}|\w{1,4});/gi, (whole, name: string) =>
    name[0] === '#' ? String.fromCodePoint(Number(`0${name.slice(1)}`)) : (ENTITIES.get(name) ?? whole),
  );
}

class Scanner {
  line = 1;
  private readonly source: string;
  private at = 0;

  constructor(source: string) {
    this.source = source;
  }

  get done(): boolean {
    return this.at >= this.source.length;
  }

  sees(start: string): boolean {
    return this.source.startsWith(start, this.at);
  }

  private takeTo(end: number): string {
    const taken = this.source.slice(this.at, end);
    this.line += taken.split('\n').length - 1;
    this.at = end;
    return taken;
  }

  /** Everything up to the next `<`. */
  takeText(): string {
    const end = this.source.indexOf('<', this.at);
    return this.takeTo(end < 0 ? this.source.length : end);
  }

  takeBetween(start: string, end: string): string {
    const at = this.source.indexOf(end, this.at + start.length);
    if (at < 0) failAt(this.line, `${start} is never closed; add ${end}`);
    return this.takeTo(at + end.length).slice(start.length, -end.length);
  }

  take(sticky: RegExp): RegExpExecArray | null {
    sticky.lastIndex = this.at;
    const match = sticky.exec(this.source);
    if (match) this.takeTo(sticky.lastIndex);
    return match;
  }

  fail(): never {
    const rest = this.source.slice(this.at, this.at + 40).trim();
    return failAt(
      this.line,
      `the XML is malformed at ${rest ? show(rest) : 'its end'}; check the tag's quotes and brackets`,
    );
  }
}

/** Every element, in the order of the text. */
export function readXml(source: string): XmlElement[] {
  const scanner = new Scanner(normalize(source));
  const elements: XmlElement[] = [];
  let open: XmlElement | undefined;

  function readTag(): void {
    const { line } = scanner;
    const [, closes, name = ''] = scanner.take(TAG) ?? scanner.fail();
    const attributes = new Map<string, string>();
    for (let match = scanner.take(ATTRIBUTE); match; match = scanner.take(ATTRIBUTE))
      attributes.set(match[1] as string, decode(match[2] ?? (match[3] as string)));
    const [, isEmpty] = scanner.take(TAG_END) ?? scanner.fail();
    if (closes) {
      if (open?.name !== name)
        failAt(line, `</${name}> closes ${open ? `the <${open.name}> of line ${open.line}` : 'nothing'}`);
      open = open.parent;
      return;
    }
    const element = { name, line, attributes, parent: open, children: [], text: '' };
    if (elements.push(element) > MOST_ELEMENTS)
      failAt(line, `there are over ${MOST_ELEMENTS} elements; pass only those about limits`);
    open?.children.push(element);
    if (!isEmpty) open = element;
  }

  while (!scanner.done) {
    const skipped = SKIPPED.find(([start]) => scanner.sees(start));
    if (skipped) scanner.takeBetween(skipped[0], skipped[1]);
    else if (scanner.sees('<') && !scanner.sees(CDATA)) {
      if (!scanner.take(DECLARATION)) readTag();
    } else {
      const text = scanner.sees(CDATA) ? scanner.takeBetween(CDATA, ']]>') : decode(scanner.takeText());
      if (open) open.text += text;
    }
  }
  if (open) failAt(open.line, `<${open.name}> is never closed; add </${open.name}>`);
  return elements;
}
