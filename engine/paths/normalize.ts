// The changes that routers and file servers make to a path before they compare it.

let utf8: TextDecoder | undefined;

const hexDigit = (code: number): number => (code & 15) + (code >> 6) * 9;

/** For a host without TextDecoder, such as Jest's jsdom. */
function decodeCharacter(escapes: string): string {
  try {
    return decodeURIComponent(escapes);
  } catch {
    return '\ufffd';
  }
}

const ESCAPED_CHARACTER = /%[cd].%[89ab].|%e.(?:%[89ab].){1,2}|%f.(?:%[89ab].){1,3}|%../gi;

function decodeRun(run: string): string {
  const byteAt = (at: number): number =>
    hexDigit(run.charCodeAt(at * 3 + 1)) * 16 + hexDigit(run.charCodeAt(at * 3 + 2));
  if (run.length === 3) return byteAt(0) < 128 ? String.fromCharCode(byteAt(0)) : '\ufffd';
  if (typeof TextDecoder !== 'function') return run.replace(ESCAPED_CHARACTER, decodeCharacter);
  utf8 ??= new TextDecoder('utf-8', { ignoreBOM: true });
  return utf8.decode(new Uint8Array(run.length / 3).map((_, at) => byteAt(at)));
}

/** Decodes each escape once. Broken escapes stay as they are, and broken UTF-8 becomes U+FFFD. */
export const decodeEscapes = (path: string): string => path.replace(/(?:%[\da-f]{2})+/gi, decodeRun);

/** Decodes all but the escaped slashes, so that the segments stay the same. */
export const decodeSegments = (path: string): string => path.replace(/(?:%(?!2f)[\da-f]{2})+/gi, decodeRun);

export const mergeSlashes = (path: string): string => path.replace(/\/{2,}/g, '/');

export const beforeSemicolon = (path: string): string => path.split(';', 1)[0] as string;

export const withoutTrailingSlash = (path: string): string => (path.endsWith('/') ? path.slice(0, -1) : path);

/** Removes dot segments and doubled slashes, as a file system does. */
export function removeDots(path: string): string {
  if (path[0] === '/' && !/\/[/.]/.test(path)) return path;
  const segments: string[] = [];
  let endsInSlash = false;
  for (const segment of path.split('/')) {
    endsInSlash = segment === '' || segment === '.' || segment === '..';
    if (segment === '..') segments.pop();
    else if (!endsInSlash) segments.push(segment);
  }
  return `/${segments.join('/')}${endsInSlash && segments.length ? '/' : ''}`;
}

/** All that any server does to a decoded path: a backslash is a slash, and `;parameters` and dot segments go. */
export const resolve = (decoded: string): string =>
  removeDots(decoded.replace(/;[^/\\]*\\?|\\/g, (found) => (found.endsWith('\\') ? '/' : '')));
