const utf16 = (text) => Buffer.from(text, 'utf16le');

/** The bytes of a text, as editors and shells save it. */
export const SAVED_AS = {
  'UTF-8': (text) => Buffer.from(text),
  'with a BOM': (text) => Buffer.from(`\ufeff${text}`),
  CRLF: (text) => Buffer.from(text.replaceAll('\n', '\r\n')),
  CR: (text) => Buffer.from(text.replaceAll('\n', '\r')),
  'UTF-16 LE': (text) => utf16(`\ufeff${text.replaceAll('\n', '\r\n')}`),
  'UTF-16 BE': (text) => utf16(`\ufeff${text}`).swap16(),
  'UTF-16 without a BOM': utf16,
  'Latin-1': (text) => Buffer.from(text, 'latin1'),
  'with blank lines': (text) => Buffer.from(`\n${text.replaceAll('\n', '\n \n')}`),
  'without a last line end': (text) => Buffer.from(text.trimEnd()),
};
