// HTML in which text stays text: whatever is put into a template is escaped, unless it is markup itself.
import { STYLE } from './style.js';

export class Markup {
  readonly html: string;

  constructor(html: string) {
    this.html = html;
  }
}

type Part = string | number | Markup | readonly Part[];

function htmlOf(part: Part): string {
  if (part instanceof Markup) return part.html;
  return typeof part === 'object'
    ? part.map(htmlOf).join('')
    : String(part).replace(/[&<>"']/g, (character) => `&#${character.charCodeAt(0)};`);
}

export function markup(template: TemplateStringsArray, ...parts: Part[]): Markup {
  return new Markup(template.reduce((html, text, index) => html + htmlOf(parts[index - 1] as Part) + text));
}

/** A whole page that may load nothing. `scriptSources` is what its policy lets it run. */
export function page(title: string, body: Markup, scriptSources = "'none'"): string {
  return markup`<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'; script-src ${scriptSources}">
<title>${title}</title><style>${new Markup(STYLE)}</style></head>
<body>${body}</body></html>`.html;
}
