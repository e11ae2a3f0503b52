// Express finds a mount point in the parsed path, cuts that many characters off the raw target, and parses the rest
// afresh. Where parsing changed the length, or the rest looks like a host, a mounted router gets a path that no parser
// finds in the whole target: `/api//a@b/login#` is served as `/api/login`.
import { withoutTrailingSlash } from './normalize.js';
import { beforeQuery, legacyPath, needsLegacyParser, pathStart } from './parsers.js';

const ESCAPED_BY_LEGACY_PARSER = /[\t\n\r "'<>^`{|}]/g;
const MAX_PATHS = 48;
/** Every cut parses the rest again, so their number is limited by the target's length. */
const MAX_CHARACTERS = 16_384;

const escapeCharacter = (character: string): string => `%${character.charCodeAt(0).toString(16).padStart(2, '0')}`;

const expressPath = (target: string): string =>
  needsLegacyParser(target)
    ? legacyPath(target).replace(ESCAPED_BY_LEGACY_PARSER, escapeCharacter)
    : beforeQuery(target);

const mayShift = (target: string): boolean =>
  needsLegacyParser(target) &&
  (pathStart(target) < 0 ||
    /[\t\n\r "'<>^`{|}\\]/.test(beforeQuery(target)) ||
    (/^\/(?:[^?#]*\/)?\//.test(target) && target.includes('@')));

/** The part that Express keeps in front when it cuts. */
function originOf(target: string): string {
  const scheme = target[0] === '/' ? -1 : (target.split('?', 1)[0] as string).indexOf('://');
  return scheme < 0 ? '' : target.substring(0, target.indexOf('/', scheme + 3));
}

/** The further paths that some arrangement of mount points would serve, or undefined if there are too many to list. */
export function mountedPaths(target: string): string[] | undefined {
  if (!mayShift(target)) return [];
  const paths = new Set<string>();
  const pending: [mount: string, target: string][] = [['', target]];
  let characters = 0;
  const seen = new Set<string>();
  const visit = (mount: string, rest: string): void => {
    const state = `${mount} ${rest}`;
    if (seen.has(state)) return;
    seen.add(state);
    paths.add(mount + expressPath(rest));
    if (mayShift(rest)) pending.push([mount, rest]);
  };

  for (const [mount, current] of pending) {
    const path = expressPath(current);
    const origin = originOf(current);
    for (let cut = 1; cut <= path.length; cut++) {
      if (cut < path.length && path[cut] !== '/') continue;
      // A query is only searched, which is far cheaper than parsing a path.
      characters += path.length + current.length / 32;
      if (characters > MAX_CHARACTERS || seen.size > MAX_PATHS) return undefined;
      const [removed, rest] = [path.slice(0, cut), current.slice(origin.length + cut)];
      const inner = origin || rest[0] === '/' ? origin + rest : `/${rest}`;
      const isExact = current.startsWith(removed, origin.length);
      if (isExact && expressPath(inner) === (path.slice(cut) || '/')) continue;
      visit(mount + withoutTrailingSlash(removed), inner);
      // When the mounted handler passes the request on, Express puts back what it meant to cut, not what it did.
      if (!isExact) visit(mount, origin + removed + rest);
    }
  }
  return [...paths];
}
