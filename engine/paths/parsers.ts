// Where the path of a request target begins and ends. Each parser in common use has its own answer.

const SLASH = 47;
const ORIGIN = /^[a-z][a-z\d+.-]*:\/\/[^/\\?#]*/i;
const ORDINARY_ORIGIN = /https?:\/\/(?:[\w.-]+|\[[\da-f:.]+\])(?::\d+)?(?=\/)/y;

/** Where the path begins, if every parser agrees on that. Otherwise -1. */
export function pathStart(target: string): number {
  if (target.charCodeAt(0) === SLASH) return 0;
  ORDINARY_ORIGIN.lastIndex = 0;
  return ORDINARY_ORIGIN.test(target) ? ORDINARY_ORIGIN.lastIndex : -1;
}

export function beforeQuery(target: string): string {
  const end = target.search(/[?#]/);
  return end < 0 ? target : target.slice(0, end);
}

/** The path as sent: the target without its origin, query and fragment. */
export function sentPath(target: string): string {
  return beforeQuery(target.charCodeAt(0) === SLASH ? target : target.replace(ORIGIN, '')) || '/';
}

/** Hono and Fastify take the first slash after the scheme, whatever the host before it holds. */
export function pathFromFirstSlash(target: string): string {
  const start = target.indexOf('/', target.indexOf(':') + 4);
  return start < 0 ? '/' : beforeQuery(target.slice(start));
}

/** The path that `new URL` finds, if it accepts the target. */
export function urlPath(target: string, base?: string): string | undefined {
  try {
    return new URL(target, base).pathname || '/';
  } catch {
    return undefined;
  }
}

const isBlank = (code: number): boolean => code <= 32 || code === 0xa0 || code === 0xfeff;

function trimBlanks(target: string): string {
  let [start, end] = [0, target.length];
  while (start < end && isBlank(target.charCodeAt(start))) start++;
  while (start < end && isBlank(target.charCodeAt(end - 1))) end--;
  return target.slice(start, end);
}

/** What follows the host in `authorityAndPath`. Whatever cannot be part of a host is left to the path. */
function afterLegacyHost(authorityAndPath: string): string {
  const slash = authorityAndPath.indexOf('/');
  const authority = slash < 0 ? authorityAndPath : authorityAndPath.slice(0, slash);
  const hostAndMore = authority.slice(authority.lastIndexOf('@') + 1).replace(/[\t\n\r]/g, '');
  const host = hostAndMore.split(/[ "%';<>^`{|}]/, 1)[0] as string;
  const rest = hostAndMore.slice(host.length) + authorityAndPath.slice(authority.length);
  const name = host.replace(/:\d*$/, '');
  if (name[0] === '[' && name.endsWith(']')) return rest[0] === '/' ? rest : `/${rest}`;
  return name.includes(':') ? `/${name.slice(name.indexOf(':'))}${rest}` : rest;
}

/** The path that Node's `url.parse` finds, before it escapes any character. */
export function legacyPath(target: string): string {
  const trimmed = trimBlanks(target);
  const head = beforeQuery(trimmed).replaceAll('\\', '/');
  const scheme = /^[a-z\d.+-]+:/i.exec(head)?.[0] ?? '';
  const rest = head.slice(scheme.length);
  if (/^javascript:/i.test(scheme)) return rest || '/';
  if (!rest.startsWith('//'))
    return (/^(?:(?:https?|ftp|gopher|file|wss?):)?$/.test(scheme) ? rest : afterLegacyHost(rest)) || '/';
  // Without a scheme it takes a user name, which may even be in the query, and something that rules out its shortcut.
  const hasHost =
    scheme !== '' ||
    (/^\/\/[^@/]+@[^@/]/.test(head + trimmed.slice(head.length)) && (head.includes('@') || /[#\s]/.test(trimmed)));
  return (hasHost ? afterLegacyHost(rest.slice(2)) : rest) || '/';
}

/** Whether Express and Koa hand the target to `url.parse`. Otherwise they cut off the query and no more. */
export const needsLegacyParser = (target: string): boolean =>
  target.charCodeAt(0) !== SLASH || /[\t\n\f\r #\xa0\ufeff]/.test(target);
