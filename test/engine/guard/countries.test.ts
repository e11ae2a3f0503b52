import { gzipSync } from 'node:zlib';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { readText, textPieces } from '../../../bindings/files/text.js';
import { readCountries } from '../../../engine/guard/countries.js';
import { damaged, more } from '../../support/fuzz.js';
import { SAVED_AS } from '../../support/saved-as.js';

const PLAIN = '1.0.0.0,1.0.0.255,AU\n1.0.1.0,1.0.3.255,CH\n1.0.4.0,1.0.4.9,??\n2001:db8::,2001:db8::ffff,CH\n';
const SWISS = { prefer: ['CH'], allowUnknown: true };
const PROBES = ['0.255.255.255', '1.0.0.255', '1.0.1.0', '1.0.3.255', '1.0.4.0', '2001:db8::1', '2001:db8::1:0'];
const EXPECTED = [0, 1, 2, 2, 0, 2, 0];
const classes = (text) => PROBES.map((address) => readCountries(text, 'the file', SWISS).ranges.classOf(address));
const lines = PLAIN.trim().split('\n');
const WIDE = `"${0x20010db8n << 96n}","${(0x20010db8n << 96n) + 0xffffn}","CH"`;

test.each([
  ['plain', PLAIN],
  ['with a heading', `first,last,cc\n${PLAIN}`],
  ['with semicolons', `sep=;\nFrom;To;Country\n${PLAIN.replaceAll(',', ' ; ')};;\n`],
  ['with tabs', PLAIN.replaceAll(',', '\t')],
  ['with comments', `# 1.2.3.4, 2026\n${lines.join(' # note\n')}\n  # end`],
  ['unsorted, in lower case', lines.toReversed().join('\n').toLowerCase()],
  ['in numbers', `16777216,16777471,AU\n16777472,16778239,CH\n16778240,16778249,-\n${WIDE}`],
  [
    "in mod_qos's six columns",
    `"1.0.0.0","1.0.0.255","16777216","16777471","AU","Australia"\n"1.0.1.0","1.0.3.255","16777472","16778239","CH","Suisse, Confédération"\n${WIDE}`,
  ],
  ['of CIDR blocks', 'network,cc\n1.0.0.0/24,AU\n1.0.1.0/24,CH\n1.0.2.0/23,ch\n2001:db8::/112,CH,CH-ZH,,'],
  ["for nginx's geo", '1.0.0.0/24 AU;\n1.0.1.0/24 CH;\n1.0.2.0/23 CH;\n2001:db8::/112 CH;'],
  ['with a name before the code', PLAIN.replace(/,(..)$/gm, ',"Name, with a comma",$1,Europe,EU')],
  ["of DB-IP's cities", PLAIN.replace(/,(..)$/gm, ',EU,$1,Zürich,"Zürich (Kreis 1, City)",47.3,8.5')],
  ['with the continent by code and name', PLAIN.replace(/,(..)$/gm, ',OC,Oceania,$1')],
])('reads a file %s, however it was saved', (_layout, text) => {
  for (const [how, save] of Object.entries(SAVED_AS)) expect(classes(readText(save(text))), how).toEqual(EXPECTED);
});

test.each([
  [`${PLAIN}\n1.0.5.0,1.0.5.256,AU`, /line 6 of the file is "1.0.5.0,1.0.5.256,AU"; write the first/],
  ['1.0.0.0,1.0.0.255,Australia', /line 1 of/],
  [`2.0.0.0-2.0.0.255,AU\n${PLAIN}`, /line 1 of/],
  [`${PLAIN}oops`, /line 5 of/],
  ['1.0.0.9,1.0.0.0,AU', /line 1 .*lower address first/],
  ['1.0.0.0,2001:db8::,AU', /line 1 of/],
  ['1.68E+07,1.68E+07,AU\n1.0.0.0,1.0.0.255,AU', /line 1 of/],
  ['a'.repeat(5000), /line 1 .*within 4096/],
  ['first,last,cc\n', /the file holds no ranges/],
])('names the fault in %j', (text, message) => {
  expect(() => readCountries(text, 'the file', SWISS)).toThrow(message);
});

const isPreferred = (text, code) =>
  ['1.0.0.1', '1.0.1.1'].map((ip) => readCountries(text, '', { prefer: [code] }).ranges.classOf(ip) === 2);

test('a continent is not taken for the country with its code, nor a region for a country', () => {
  const [first, second] = ['1.0.0.0,1.0.0.255', '1.0.1.0,1.0.1.255'];
  expect(isPreferred(`${first},SA,BR,Bahia\n${second},AS,SA,Riyadh`, 'SA')).toEqual([false, true]);
  expect(isPreferred(`${first},SA,,\n${second},AS,SA,Riyadh`, 'SA')).toEqual([false, true]);
  expect(isPreferred(`${first},NA,KH\n${second},US,CA`, 'NA')).toEqual([true, false]);
  expect(isPreferred(`from,to,country,region\n${first},NA,KH`, 'NA')).toEqual([true, false]);
});

test('a missing or unknown code does not shift the columns', () => {
  const [first, second] = ['1.0.0.0,1.0.0.255', '1.0.1.0,1.0.1.255'];
  expect(isPreferred(`${first},SA,BR\n${second},,SA\n2.0.0.0/8,,CH`, 'SA')).toEqual([false, true]);
  expect(isPreferred(`${first},SA,BR\n${second},AS,SA\n2.0.0.0/8,XX,XX`, 'SA')).toEqual([false, true]);
  expect(isPreferred(`from,to,country,continent\n${first},,SA\n${second},SA,AS`, 'SA')).toEqual([false, true]);
  expect(isPreferred(`${first},,SA\n${second},A name,SA`, 'SA')).toEqual([true, true]);
});

test('a gzipped file of several pieces loads, and its lines keep their numbers', () => {
  const rows = Array.from(
    { length: 40_000 },
    (_, n) => `${n * 256},${n * 256 + 255},EU,${n % 2 ? 'CH' : 'AT'},Zürich\r\n`,
  );
  const { ranges } = readCountries(textPieces(gzipSync(rows.join(''))), 'the file', SWISS);
  expect(['0.0.0.1', '0.156.63.255', '0.156.64.0'].map((ip) => ranges.classOf(ip))).toEqual([1, 2, 0]);
  expect(() => readCountries([...'\r\n\r\n1,2,CH\r\noops'], 'the file', SWISS)).toThrow(/line 4 of/);
});

test.each([
  [gzipSync(PLAIN).subarray(0, 30), /gzip data is damaged or cut short/],
  [Buffer.from('PK\x03\x04'), /packed with zip/],
  [gzipSync(Buffer.from('ustar'.padStart(262, '\0'))), /packed with tar/],
  [Buffer.from('\0\0\x01\xab\xcd\xefMaxMind.com', 'latin1'), /MaxMind database .*CSV/],
  [Buffer.from('network,geoname_id\n1.0.0.0/24,2077456'), /join them with its locations/],
  [Buffer.from('<!DOCTYPE html>'), /a web page/],
])('says why file %# cannot be read', (bytes, message) => {
  expect(() => readCountries(textPieces(bytes), 'the file', SWISS)).toThrow(message);
});

test('names preferred codes that no line has', () => {
  expect(readCountries(PLAIN, 'the file', { prefer: ['CH', 'UK'] }).absent).toEqual(['UK']);
});

test('agrees with a search of the rows, overlaps included', () => {
  const row = fc.tuple(fc.nat(60), fc.nat(8), fc.constantFrom('CH', 'AU', 'ZZ'));
  fc.assert(
    fc.property(fc.array(row, { minLength: 1 }), (rows) => {
      const { ranges } = readCountries(
        rows.map(([first, size, code]) => `${first},${first + size},${code}`).join('\n'),
        '',
        SWISS,
      );
      for (let host = 0; host < 70; host++) {
        const codes = rows.filter(([first, size]) => host >= first && host <= first + size).map(([, , code]) => code);
        expect(ranges.classOf(`0.0.0.${host}`)).toBe(codes.includes('CH') ? 2 : +codes.includes('AU'));
      }
    }),
  );
});

test('a damaged file loads or is refused by line', () => {
  fc.assert(
    fc.property(damaged(fc.constant(PLAIN + WIDE), [...'09a.:,;"#\n\r \0é']), (text) => {
      try {
        expect([0, 1, 2]).toContain(readCountries(text, 'the file', SWISS).ranges.classOf('1.0.1.1'));
      } catch (error) {
        expect(error.message).toMatch(/^slotgate: line \d+ of the file/);
      }
    }),
    more(2),
  );
});
