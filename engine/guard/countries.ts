// Reads a file of address ranges and their countries.
import { parseAddress, parseBlock } from '../kernel/addresses.js';
import { type Address, compareAddresses, isIpv4, RangeList, RangeSet } from '../kernel/ranges.js';
import { show } from '../options/checks.js';
import type { CountrySettings } from './settings.js';

/** Where ranges overlap, the higher class wins. Other countries are told from unknown ones only where that matters. */
export const OTHER_COUNTRY = 1;
export const PREFERRED_COUNTRY = 2;

const CODE = /^(?:[a-z][a-z\d]|--?|\?\?|None)$/i;
const UNKNOWN_CODES = ['', '-', '--', '??', 'XX', 'ZZ', 'NONE'];
/** AF, AS, NA and SA are countries too. */
const CONTINENTS = ['AF', 'AN', 'AS', 'EU', 'NA', 'OC', 'SA'];
/** Most lines of most files, which need no cleaning. */
const PLAIN_LINE = /^"?([\w.:]+)"?,"?([\w.:]+)"?,"?([A-Z?]{2})"?(?:$|,"?([A-Z]{2})"?(?:,|$))/;
const FIELD = / *(?:"([^"]*)" *|([^,;\t#]*))([,;\t]|#.*|$)/sy;
const DIGITS = /^\d{1,39}$/;
const LAST_IPV4 = 0xffff_ffff;
const LONGEST_LINE = 4096;
/** The first rows show which column has the country. */
const ROWS_SAMPLED = 2000;

type Codes = readonly string[];

interface Row {
  readonly first: Address;
  readonly last: Address;
  /** The fields from the first two-letter code on, in upper case. */
  readonly codes: Codes;
  /** The field between the range and `codes`, if there is one. */
  readonly between?: string | undefined;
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

/** A CIDR block, or two neighbouring fields that are addresses, and a code after it. */
function rowOf(fields: readonly string[]): Row | undefined {
  for (let at = 1; at < fields.length; at++) {
    if (!CODE.test(fields[at] as string)) continue;
    // A name or a network's number may stand between the range and its code.
    for (let end = at - 1; end >= 0 && end >= at - 2; end--) {
      const field = fields[end] as string;
      const [first, last] = field.includes('/') ? (parseBlock(field) ?? []) : endsOf(fields[end - 1] ?? '', field);
      if (first && last) {
        const codes = fields.slice(at, at + 3).map((code) => code.toUpperCase());
        return { first, last, codes, between: end < at - 1 ? fields[at - 1] : undefined };
      }
      if (/^[\d.]*\.[\d.]*(?:\/|$)|^[\da-f]*:/i.test(field)) break;
    }
  }
  return undefined;
}

function plainRowOf(line: string): Row | undefined {
  const plain = PLAIN_LINE.exec(line);
  if (!plain) return undefined;
  const [first, last] = endsOf(plain[1] as string, plain[2] as string);
  return first && last && { first, last, codes: [plain[3] as string, plain[4] ?? ''] };
}

function fieldsOf(line: string): string[] {
  const fields: string[] = [];
  FIELD.lastIndex = 0;
  for (let match = FIELD.exec(line); match; match = /^[,;\t]/.test(match[3] as string) ? FIELD.exec(line) : null)
    fields.push((match[1] ?? (match[2] as string)).replace(/["']/g, '').trim());
  // Spaces may separate them too, as in nginx's geo blocks.
  return fields.slice(1).some(Boolean) ? fields : (fields[0] as string).split(/[\s,]+/);
}

/** A row, the fix for a bad line, or the fields of a line that holds no range. */
function readLine(line: string, mayBeHeading: boolean): Row | string[] | string {
  if (line.length > LONGEST_LINE) return `keep lines within ${LONGEST_LINE} characters`;
  const row = plainRowOf(line) ?? rowOf(fieldsOf(line));
  if (row) return compareAddresses(row.first, row.last) > 0 ? 'put the lower address first' : row;
  const fields = fieldsOf(line);
  if (line.includes('\0')) return 'this is binary data, so use a CSV file';
  if (/^\s*<(?:!doctype|html|\?xml)/i.test(line)) return 'this is a web page, so check the download';
  if (fields.includes('geoname_id') && !fields.includes('country_iso_code'))
    return "GeoLite2's blocks have no country codes, so join them with its locations first";
  const isHeading = mayBeHeading && !fields.some((field) => /^[\d.]+(e\+\d+|\/\d+|-[\d.]+)?$|^[\da-f]*:/i.test(field));
  return isHeading || !fields.some(Boolean)
    ? fields
    : 'write the first address, the last address and a two-letter code, or a CIDR block and a code';
}

function forEachLine(pieces: Iterable<string>, visitor: (line: string) => void): void {
  let unfinished = '';
  for (const piece of pieces) {
    const lines = (unfinished + piece).split(
      piece.includes('\r') || unfinished.endsWith('\r') ? /\r\n|\r(?!$)|\n/ : '\n',
    );
    // So much shows that a line is too long.
    unfinished = (lines.pop() as string).slice(0, LONGEST_LINE + 2);
    for (const line of lines) visitor(line);
  }
  visitor(unfinished.replace(/\r$/, ''));
}

/** Which of a row's `codes` is its country. It is not the first where that is always a continent, as in DB-IP's city file. */
function countryColumn(rows: readonly Codes[], heading: readonly string[]): number {
  const named = (pattern: RegExp): number => heading.findIndex((name) => pattern.test(name));
  const [country, continent] = [named(/country/i), named(/continent/i)];
  if (country >= 0 && (continent < 0 || continent > country)) return 0;
  const known = rows.filter((codes) => !UNKNOWN_CODES.includes(codes[0] as string));
  if (!known.every((codes) => CONTINENTS.includes(codes[0] as string))) return 0;
  return [1, 2].find((column) => known.some((codes) => /^[A-Z]{2}$/.test(codes[column] ?? ''))) ?? 0;
}

/** Learns from the first rows where a row has its country. */
function countryReader(sample: readonly Row[], heading: readonly string[]): (row: Row) => string {
  // Where codes follow the range directly, an empty field there is a missing code, and the next keeps its column.
  const named = sample.filter(({ between }) => between).length;
  const followsRange = sample.filter(({ between }) => between === undefined).length > named;
  const codesOf = ({ codes, between }: Row): Codes => (followsRange && between === '' ? ['', ...codes] : codes);
  const column = countryColumn(sample.map(codesOf), heading);
  return (row) => codesOf(row)[column] ?? '';
}

function forEachRange(pieces: Iterable<string>, source: string, visitor: (row: Row, code: string) => void): void {
  const sample: Row[] = [];
  let heading: string[] = [];
  let countryOf: ((row: Row) => string) | undefined;
  let number = 0;
  const release = (): void => {
    countryOf = countryReader(sample, heading);
    for (const row of sample) visitor(row, countryOf(row));
  };
  forEachLine(pieces, (line) => {
    number++;
    const row = readLine(line, sample.length === 0);
    if (typeof row === 'string') throw new Error(`slotgate: line ${number} of ${source} is ${show(line)}; ${row}.`);
    if (Array.isArray(row)) heading = row.some(Boolean) ? row : heading;
    else if (countryOf) visitor(row, countryOf(row));
    else if (sample.push(row) === ROWS_SAMPLED) release();
  });
  if (sample.length === 0)
    throw new Error(`slotgate: ${source} holds no ranges; write lines of first address, last address and code.`);
  if (!countryOf) release();
}

/** `text` may come in pieces. `absent` lists the preferred codes that no line has. `source` names the text in errors. */
export function readCountries(
  text: string | Iterable<string>,
  source: string,
  { prefer, allowUnknown }: Pick<CountrySettings, 'prefer' | 'allowUnknown'>,
): { ranges: RangeSet; absent: string[] } {
  const list = new RangeList();
  const absent = new Set(prefer);
  forEachRange(typeof text === 'string' ? [text] : text, source, ({ first, last }, code) => {
    if (prefer.includes(code)) {
      absent.delete(code);
      list.add(first, last, PREFERRED_COUNTRY);
    }
    // Preferred ranges join this class too: with them it has few gaps, and so few boundaries.
    if (allowUnknown && !UNKNOWN_CODES.includes(code)) list.add(first, last, OTHER_COUNTRY);
  });
  return { ranges: new RangeSet(list), absent: [...absent] };
}
