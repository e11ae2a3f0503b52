import { type Check, regExp, reject } from '../options/checks.js';
import { decodeEscapes, withoutTrailingSlash } from './readings.js';

export interface TextPattern {
  readonly kind: 'exact' | 'below' | 'ending';
  /** In lower case, without the star and any trailing slash: as written, decoded, and percent-encoded. */
  readonly spellings: readonly string[];
}

export type Pattern = TextPattern | RegExp;

export const pathPattern: Check<Pattern> = (value, name) => {
  if (typeof value !== 'string') return regExp(value, name);
  const kind = value.endsWith('/*') ? 'below' : value.startsWith('*') ? 'ending' : 'exact';
  const written = withoutTrailingSlash(
    kind === 'below' ? value.slice(0, -1) : kind === 'ending' ? value.slice(1) : value,
  );
  if ((kind !== 'ending' && value[0] !== '/') || /[*?#]|\/:|\p{Cs}/u.test(written)) {
    reject(
      name,
      value,
      "use a path such as '/login', '/api/*' or '*.png', without a query or :parameters, or else a RegExp",
    );
  }
  const decoded = decodeEscapes(written);
  // An accent may be one character or two, and file systems differ on which.
  const forms = [decoded, decoded.normalize('NFC'), decoded.normalize('NFD')];
  const spellings = [written, ...forms, ...forms.map(encodeURI)].map((spelling) => spelling.toLowerCase());
  return { kind, spellings: [...new Set(spellings)] };
};
