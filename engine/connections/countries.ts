// Reads a file of address ranges and their countries.
import { isIpv4, parseAddress } from '../addresses.js';
import { type Address, compareAddresses, RangeList, RangeSet, successor } from '../kernel/ranges.js';
import { show } from '../options/checks.js';

/** Where ranges overlap, the higher class wins. An address of no known country has class 0. */
export const OTHER_COUNTRY = 1;
export const PREFERRED_COUNTRY = 2;

const CODE = /^(?:[a-z\d]{2}|--?|\?\?)$/i;
const UNKNOWN_CODES = ['-', '--', '??', 'ZZ'];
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
  // Most lines of most files need no cleaning.
  if (!/[^\w,.:?]/.test(line)) return line.split(',');
  const bare = line.replace(/#.*|["']/g, '');
  return /[^,;\s]/.test(bare)
    ? bare
        .trim()
        .split(/[,;\t]/)
        .map((field) => field.trim())
    : [];
}

function forEachRow(text: string, source: string, visitor: (row: Row) => void): void {
  let rows = 0;
  text.split(/\r\n?|\n/).forEach((line, index) => {
    const bad = (fix: string): Error => new Error(`slotgate: line ${index + 1} of ${source} is ${show(line)}; ${fix}.`);
    if (line.length > LONGEST_LINE) throw bad(`keep lines within ${LONGEST_LINE} characters`);
    const fields = fieldsOf(line);
    const row = rowOf(fields);
    if (!row) {
      const isHeading = rows === 0 && !fields.some((field) => /^[\d.]+(e\+\d+)?$|^[\da-f]*:/i.test(field));
      if (isHeading || !fields.some(Boolean)) return;
      throw bad('write the first address, the last address and a two-letter code');
    }
    if (compareAddresses(row.first, row.last) > 0) throw bad('put the lower address first');
    rows++;
    visitor(row);
  });
  if (rows === 0)
    throw new Error(`slotgate: ${source} holds no ranges; write lines of first address, last address and code.`);
}

/** `absent` lists the preferred codes that no line has. `source` names the text in errors. */
export function readCountries(
  text: string,
  source: string,
  preferred: readonly string[],
): { ranges: RangeSet; absent: string[] } {
  const list = new RangeList();
  const absent = new Set(preferred);
  // Neighbours of one class are joined here, which leaves little to sort.
  let run: { first: Address; last: Address; rangeClass: number } | undefined;
  forEachRow(text, source, ({ first, last, code }) => {
    const rangeClass = preferred.includes(code) ? PREFERRED_COUNTRY : UNKNOWN_CODES.includes(code) ? 0 : OTHER_COUNTRY;
    if (rangeClass === PREFERRED_COUNTRY) absent.delete(code);
    if (run?.rangeClass === rangeClass && compareAddresses(successor(run.last), first) === 0) run.last = last;
    else {
      if (run) list.add(run.first, run.last, run.rangeClass);
      run = { first, last, rangeClass };
    }
  });
  if (run) list.add(run.first, run.last, run.rangeClass);
  return { ranges: new RangeSet(list), absent: [...absent] };
}
