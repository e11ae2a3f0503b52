// Reads a file of address ranges and their countries.
import { parseAddress } from '../kernel/addresses.js';
import { type Address, compareAddresses, isIpv4, RangeList, RangeSet } from '../kernel/ranges.js';
import { show } from '../options/checks.js';
import type { CountrySettings } from './settings.js';

/** Where ranges overlap, the higher class wins. Other countries are told from unknown ones only where that matters. */
export const OTHER_COUNTRY = 1;
export const PREFERRED_COUNTRY = 2;

const CODE = /^(?:[a-z\d]{2}|--?|\?\?)$/i;
const UNKNOWN_CODES = ['-', '--', '??', 'ZZ'];
/** Most lines of most files, which need no cleaning. */
const PLAIN_LINE = /^"?([\w.:]+)"?,"?([\w.:]+)"?,"?([A-Z?]{2})"?$/;
const DIGITS = /^\d{1,39}$/;
const LAST_IPV4 = 0xffff_ffff;
const LONGEST_LINE = 4096;

interface Row {
  readonly first: Address;
  readonly last: Address;
  readonly code: string;
}

function wideAddress(digits: string): Address | undefined {
  const value = BigInt(digits);
  const word = (shift: bigint): number => Number((value >> shift) & 0xffff_ffffn);
  return value >> 128n ? undefined : [word(96n), word(64n), word(32n), word(0n)];
}

/** Two addresses of one family, or two decimal numbers, which are IPv4 if both fit. */
function endsOf(first: string, last: string): [Address | undefined, Address | undefined] {
  if (DIGITS.test(first) && DIGITS.test(last)) {
    const [from, to] = [Number(first), Number(last)];
    if (from > LAST_IPV4 || to > LAST_IPV4) return [wideAddress(first), wideAddress(last)];
    return [
      [0, 0, 0xffff, from],
      [0, 0, 0xffff, to],
    ];
  }
  const [from, to] = [parseAddress(first), parseAddress(last)];
  return [from, from && to && isIpv4(from) === isIpv4(to) ? to : undefined];
}

/** The first three neighbouring fields that are two addresses and a code. */
function rowOf(fields: readonly string[]): Row | undefined {
  for (let at = 2; at < fields.length; at++) {
    const code = fields[at] as string;
    if (!CODE.test(code)) continue;
    const [first, last] = endsOf(fields[at - 2] as string, fields[at - 1] as string);
    if (first && last) return { first, last, code: code.toUpperCase() };
  }
  return undefined;
}

function fieldsOf(line: string): string[] {
  const bare = line.replace(/#.*|["']/g, '').trim();
  return bare.split(/[,;\t]/).map((field) => field.trim());
}

/** A row, the fix for a bad line, or undefined for a line that holds nothing. */
function readLine(line: string, mayBeHeading: boolean): Row | undefined | string {
  if (line.length > LONGEST_LINE) return `keep lines within ${LONGEST_LINE} characters`;
  const plain = PLAIN_LINE.exec(line);
  const fields = plain ? [plain[1] as string, plain[2] as string, plain[3] as string] : fieldsOf(line);
  const row = rowOf(fields);
  if (row) return compareAddresses(row.first, row.last) > 0 ? 'put the lower address first' : row;
  const isHeading = mayBeHeading && !fields.some((field) => /^[\d.]+(e\+\d+)?$|^[\da-f]*:/i.test(field));
  return isHeading || !fields.some(Boolean)
    ? undefined
    : 'write the first address, the last address and a two-letter code';
}

function forEachRow(text: string, source: string, visitor: (row: Row) => void): void {
  const lines = `${text.includes('\r') ? text.replace(/\r\n?/g, '\n') : text}\n`;
  let rows = 0;
  for (let start = 0, number = 1; start < lines.length; number++) {
    const line = lines.slice(start, lines.indexOf('\n', start));
    start += line.length + 1;
    const row = readLine(line, rows === 0);
    if (typeof row === 'string') throw new Error(`slotgate: line ${number} of ${source} is ${show(line)}; ${row}.`);
    if (!row) continue;
    rows++;
    visitor(row);
  }
  if (rows === 0)
    throw new Error(`slotgate: ${source} holds no ranges; write lines of first address, last address and code.`);
}

/** `absent` lists the preferred codes that no line has. `source` names the text in errors. */
export function readCountries(
  text: string,
  source: string,
  { prefer, allowUnknown }: Pick<CountrySettings, 'prefer' | 'allowUnknown'>,
): { ranges: RangeSet; absent: string[] } {
  const list = new RangeList();
  const absent = new Set(prefer);
  forEachRow(text, source, ({ first, last, code }) => {
    if (prefer.includes(code)) {
      absent.delete(code);
      list.add(first, last, PREFERRED_COUNTRY);
    }
    // Preferred ranges join this class too: with them it has few gaps, and so few boundaries.
    if (allowUnknown && !UNKNOWN_CODES.includes(code)) list.add(first, last, OTHER_COUNTRY);
  });
  return { ranges: new RangeSet(list), absent: [...absent] };
}
