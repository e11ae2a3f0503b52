import fc from 'fast-check';
import { expect, test } from 'vitest';
import { decodeText } from '../../../bindings/files/text.js';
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
])('reads a file %s, however it was saved', (_layout, text) => {
  for (const [how, save] of Object.entries(SAVED_AS)) expect(classes(decodeText(save(text))), how).toEqual(EXPECTED);
});

test.each([
  [`${PLAIN}\n1.0.5.0,1.0.5.256,AU`, /line 6 of the file is "1.0.5.0,1.0.5.256,AU"; write the first/],
  ['1.0.0.0,1.0.0.255,Australia', /line 1 of/],
  [`${PLAIN}oops`, /line 5 of/],
  ['1.0.0.9,1.0.0.0,AU', /line 1 .*lower address first/],
  ['1.0.0.0,2001:db8::,AU', /line 1 of/],
  ['1.68E+07,1.68E+07,AU\n1.0.0.0,1.0.0.255,AU', /line 1 of/],
  ['a'.repeat(5000), /line 1 .*within 4096/],
  ['first,last,cc\n', /the file holds no ranges/],
])('names the fault in %j', (text, message) => {
  expect(() => readCountries(text, 'the file', SWISS)).toThrow(message);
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
