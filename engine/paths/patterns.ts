import { type Check, regExp, reject } from '../options/checks.js';
import { decodeEscapes, withoutTrailingSlash } from './normalize.js';

export interface StringPattern {
  readonly kind: 'exact' | 'below' | 'ending';
  /**
   * As written, decoded, and percent-encoded; in lower case, without the star and any trailing slash.
   * Each spelling is the list of literal parts around its `:name` segments.
   */
  readonly spellings: readonly (readonly string[])[];
}

export type Pattern = StringPattern | RegExp;

const PARAMETER = /(?<=\/):\w+(?=\/|$)/;

function spellingsOf(parts: readonly string[]): string[][] {
  const decoded = parts.map(decodeEscapes);
  // An accent may be one character or two, and file systems differ on which.
  const forms = [decoded, ...['NFC', 'NFD'].map((form) => decoded.map((part) => part.normalize(form)))];
  const all = [parts, ...forms, ...forms.map((form) => form.map(encodeURI))];
  const lower = all.map((spelling) => spelling.map((part) => part.toLowerCase()));
  return [...new Map(lower.map((spelling) => [JSON.stringify(spelling), spelling])).values()];
}

export const pathPattern: Check<Pattern> = (value, name) => {
  if (typeof value !== 'string') return regExp(value, name);
  const kind = value.endsWith('/*') ? 'below' : value.startsWith('*') ? 'ending' : 'exact';
  const written = withoutTrailingSlash(
    kind === 'below' ? value.slice(0, -1) : kind === 'ending' ? value.slice(1) : value,
  );
  const parts = written.split(PARAMETER);
  if ((kind !== 'ending' && value[0] !== '/') || parts.some((part) => /[*?#]|\/:|\p{Cs}/u.test(part))) {
    reject(
      name,
      value,
      "use a path such as '/login', '/users/:id', '/api/*' or '*.png', in which :name is a whole segment and there is no query, or else a RegExp",
    );
  }
  return { kind, spellings: spellingsOf(parts) };
};
