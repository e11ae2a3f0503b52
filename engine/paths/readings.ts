// The readings of a request target: every path that some router could take it for.
import { mountedPaths } from './mounts.js';
import {
  beforeSemicolon,
  decodeEscapes,
  decodeSegments,
  mergeSlashes,
  removeDots,
  resolve,
  withoutTrailingSlash,
} from './normalize.js';
import {
  beforeQuery,
  legacyPath,
  needsLegacyParser,
  pathFromFirstSlash,
  pathStart,
  sentPath,
  urlPath,
} from './parsers.js';

export { sentPath } from './parsers.js';

/** As long as the request lines that nginx and Apache accept. */
const MAX_PATH_LENGTH = 8192;
/** In all the parsers' paths together, each of which has several readings. */
const MAX_CHARACTERS = 2 * MAX_PATH_LENGTH;
const DOT_SEGMENT = /[/\\](?:\.|%2e){1,2}(?:[/\\]|$)/i;
/** What parsers disagree on, in a path whose start they agree on. */
const DISPUTED = /^\/\/|[^!-\uffff]|[\\\xa0\ufeff]/;
const ORDINARY_PATH = /(?:\/(?![/.])[\w!$&-.:=@~]*)+(?=[?#]|$)/y;
/** The key of the targets that routers take for unrelated paths. No path is spelled like it. */
const AMBIGUOUS = '(ambiguous)';

/** What each parser takes for the path, or undefined if that is too much to read. */
function parsedPaths(target: string): string[] | undefined {
  const sent = sentPath(target);
  if (sent.length > MAX_PATH_LENGTH) return undefined;
  const start = pathStart(target);
  if (start >= 0 && !DISPUTED.test(sent) && !DOT_SEGMENT.test(sent)) return [sent];
  // `new URL` needs to know that there is a query, but not what it is.
  const head = target.slice(0, beforeQuery(target).length + 1);
  if (head.length > MAX_PATH_LENGTH) return undefined;
  const found = [sent, legacyPath(target), urlPath(head, 'http://h')];
  // Applications also append the target to their origin, instead of resolving it against that.
  if (start === 0 || !/^https?:\/\//i.test(head)) found.push(urlPath(`http://h${head}`));
  if (start < 0) found.push(urlPath(head, 'https://h'), pathFromFirstSlash(target));
  const paths = [...new Set(found)].filter((path) => path !== undefined);
  return paths.reduce((sum, path) => sum + path.length, 0) > MAX_CHARACTERS ? undefined : paths;
}

function addNormalized(readings: Set<string>, path: string): void {
  const segments = decodeSegments(path);
  const decoded = /%2f/i.test(path) ? decodeEscapes(path) : segments;
  readings.add(path).add(segments);
  if (/\/[/.]|[;\\]|^[^/]/.test(decoded) || decoded !== segments) {
    readings.add(mergeSlashes(segments)).add(removeDots(decoded)).add(resolve(decoded));
  }
  if (path.includes(';')) {
    const cut = decodeSegments(beforeSemicolon(path));
    readings.add(cut).add(mergeSlashes(cut));
  }
}

/** Undefined for a target so long or so tangled that it has to be taken for any path at all. */
export function readingsOf(target: string): Set<string> | undefined {
  const parsed = parsedPaths(target);
  const mounted = parsed && mountedPaths(target);
  if (!mounted) return undefined;
  const readings = new Set<string>();
  for (const path of parsed) addNormalized(readings, path);
  for (const path of mounted)
    readings
      .add(path)
      .add(mergeSlashes(path))
      .add(resolve(decodeEscapes(path)));
  return readings;
}

const keyOf = (path: string): string => withoutTrailingSlash(resolve(decodeEscapes(path)).toLowerCase()) || '/';

/**
 * One spelling for the targets that mean the same path. Where routers disagree, a client must not be able to vary the
 * key while one router's path stays the same. So the key is the part that all readings have, or else one shared key.
 */
export function canonicalPath(target: string): string {
  const start = pathStart(target);
  ORDINARY_PATH.lastIndex = start;
  if (start >= 0 && ORDINARY_PATH.test(target)) {
    return withoutTrailingSlash(target.slice(start, ORDINARY_PATH.lastIndex).toLowerCase()) || '/';
  }
  const sent = sentPath(target);
  const parsed = parsedPaths(target);
  if (!parsed) return AMBIGUOUS;
  const paths = parsed.flatMap((path) => (path.includes(';') ? [path, beforeSemicolon(path)] : path));
  const keys = [...new Set(paths.map(keyOf))].sort((a, b) => a.length - b.length);
  const shortest = keys[0] as string;
  if (keys.length > 1 && (DOT_SEGMENT.test(sent) || !keys.every((key) => key.includes(shortest)))) return AMBIGUOUS;
  // A mounted router may take a later segment for a host, and drop it.
  const hidesSegment = start <= 0 && /\\|.\/\//s.test(sent) && target.includes('@') && needsLegacyParser(target);
  return hidesSegment ? AMBIGUOUS : shortest;
}
