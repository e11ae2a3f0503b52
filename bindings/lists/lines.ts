// Lists with an entry on each line.
import { parseAddress } from '../../engine/ports.js';
import { badLine, entriesOf } from './blocks.js';

/** Spamhaus starts a comment with a semicolon. */
const COMMENT = /(?:[#;]|\/\/).*/s;
/** In Tor's `exit-addresses`, only the `ExitAddress` lines have an address. */
const TOR_DETAIL = /^(?:ExitNode|Published|LastStatus|Downloaded|@type) /;
const HEADING = /^(?:ips?|ip[_ ]?address(?:es)?|address(?:es)?|cidr|network|prefix|range) *(?:[,\t]|$)|^sep=/i;
/** After the first column, this is a mistyped address and no remark. */
const LIKE_AN_ADDRESS = /^(?:[/-]|\d+\.\d+\.\d+\.|[\da-f]*::|to$)|-\d+\.\d+\./i;
const LONGEST_LINE = 2 ** 20;

export function lineEntries(line: string, number: number): string[] {
  if (line.length > LONGEST_LINE) badLine(number, line, `keep lines within ${LONGEST_LINE} characters`);
  const content = line
    .replace(/;(?=[\d.]{7}|[\da-f]{1,4}:[\da-f]*:)/gi, ',')
    .replace(COMMENT, '')
    .replace(/["']/g, '')
    .trim();
  if (TOR_DETAIL.test(content) || HEADING.test(content)) return [];
  const [first, ...others] = content
    .replace(/^ExitAddress /, '')
    .replace(/\s+/g, ' ')
    .replace(/ ?[-\u2013] ?(?=[\da-f]*[.:])/gi, '-')
    .split(/[ ,]+/)
    .filter(Boolean);
  if (first === undefined) return [];
  if (/^<[!?a-z]/i.test(first)) badLine(number, line, 'this is a web page, so check the download');
  // Further columns, such as a count or a date, are remarks.
  const items = [first, ...others.filter((word) => LIKE_AN_ADDRESS.test(word) || typeof entriesOf(word) !== 'string')];
  if (items.length === 2 && items.every((item) => parseAddress(item)))
    badLine(number, line, 'write first-last for a range, or put each address on a line of its own');
  return items.flatMap((item) => {
    const entries = entriesOf(item);
    return typeof entries === 'string' ? badLine(number, line, entries) : entries;
  });
}
