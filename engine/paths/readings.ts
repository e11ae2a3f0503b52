// The two readings of a request target. Routers disagree on spelling, so rules look at both.

const ORIGIN = /^[a-z][a-z\d+.-]*:\/\/[^/\\?#]*/i;
let utf8: TextDecoder | undefined;

/** The path as sent: the target without its origin, query and fragment. */
export function sentPath(target: string): string {
  const path = target.charCodeAt(0) === 47 ? target : target.replace(ORIGIN, '');
  const end = path.search(/[?#]/);
  return (end < 0 ? path : path.slice(0, end)) || '/';
}

/** Decodes each escape once. Broken escapes stay as they are, and broken UTF-8 becomes U+FFFD. */
export function decodeEscapes(path: string): string {
  return path.replace(/(?:%[\da-f]{2})+/gi, (run) => {
    const bytes = new Uint8Array(run.length / 3).map((_, at) => Number.parseInt(run.slice(at * 3 + 1, at * 3 + 3), 16));
    utf8 ??= new TextDecoder('utf-8', { ignoreBOM: true });
    return utf8.decode(bytes);
  });
}

/** A sent path, decoded, without dot segments, doubled slashes and `;parameters`. A backslash is a slash, as in URLs. */
export function resolvedPath(sent: string): string {
  if (sent[0] === '/' && !/[%;\\]|\/[/.]/.test(sent)) return sent;
  const segments: string[] = [];
  let endsInSlash = false;
  for (const part of decodeEscapes(sent).split(/[/\\]/)) {
    const segment = part.split(';', 1)[0] as string;
    endsInSlash = segment === '' || segment === '.' || segment === '..';
    if (segment === '..') segments.pop();
    else if (!endsInSlash) segments.push(segment);
  }
  return `/${segments.join('/')}${endsInSlash && segments.length ? '/' : ''}`;
}

export const withoutTrailingSlash = (path: string): string => (path.endsWith('/') ? path.slice(0, -1) : path);

/** One spelling for every target that text patterns take for the same path. */
export function canonicalPath(target: string): string {
  return withoutTrailingSlash(resolvedPath(sentPath(target)).toLowerCase()) || '/';
}
