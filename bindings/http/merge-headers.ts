// Puts a limiter's headers on a response that may have another limiter's. Doing it twice changes nothing.
import { isTighter, type LimitHeaders } from './headers.js';
import type { Header } from './types.js';

/** As on Node's responses. Names are in any case. */
export interface HeaderTarget {
  getHeader(name: string): unknown;
  setHeader(name: string, value: string): unknown;
  removeHeader(name: string): unknown;
}

const DRAFT_FIGURES = ['RateLimit', 'RateLimit-Limit', 'RateLimit-Remaining', 'RateLimit-Reset'];

export function setAll(target: HeaderTarget, headers: readonly Header[]): void {
  for (const [name, value] of headers) target.setHeader(name, value);
}

const read = (target: HeaderTarget, name: string): string => String(target.getHeader(name) ?? '');

/** Only the current draft's headers are lists, and they start with a quoted name. */
const isList = (value: string | undefined): boolean => value?.[0] === '"';

/** Each of `headers` without its item, or undefined unless all of them have it. */
function without(lists: Map<string, string>, headers: readonly Header[]): Map<string, string> | undefined {
  const rest = new Map(lists);
  for (const [name, item] of headers) {
    const padded = `, ${lists.get(name)}, `;
    if (!padded.includes(`, ${item}, `)) return undefined;
    rest.set(name, padded.replace(`, ${item}, `, ', ').slice(2, -2));
  }
  return rest;
}

function addToLists(target: HeaderTarget, own: LimitHeaders, inFront: boolean): void {
  let lists = new Map(['RateLimit-Policy', 'RateLimit'].map((name) => [name, read(target, name)]));
  for (let old: LimitHeaders | undefined = own; old; old = old.replaces) lists = without(lists, old.draft) ?? lists;
  for (const [name, item] of own.draft) {
    const rest = lists.get(name);
    lists.set(name, !rest ? item : inFront ? `${item}, ${rest}` : `${rest}, ${item}`);
  }
  for (const [name, list] of lists) if (list) target.setHeader(name, list);
}

/** Whether `own` should take the place of figures that are shown already. A refusal's figures always stay. */
function outranks(target: HeaderTarget, own: LimitHeaders, remaining: string | undefined, reset: number): boolean {
  if (!remaining || own.remaining < 0) return true;
  return !target.getHeader('retry-after') && isTighter(own, Number(remaining), reset);
}

function mergeDraft(target: HeaderTarget, own: LimitHeaders, inFront: boolean): void {
  const policy = read(target, 'ratelimit-policy');
  if (!policy) setAll(target, own.draft);
  else if (isList(policy) && isList(own.draft[0]?.[1])) addToLists(target, own, inFront);
  else {
    const combined = read(target, 'ratelimit');
    const remaining = /(?:;\s*r|remaining)=(\d+)/.exec(combined)?.[1] ?? read(target, 'ratelimit-remaining');
    const reset = /(?:;\s*t|reset)=(\d+)/.exec(combined)?.[1] ?? read(target, 'ratelimit-reset');
    if (!outranks(target, own, remaining, Number(reset))) return;
    for (const name of DRAFT_FIGURES) target.removeHeader(name);
    setAll(target, own.draft);
  }
}

/** `inFront` is for a limiter that came before those whose headers the target has. */
export function mergeHeaders(target: HeaderTarget, own: LimitHeaders, inFront = false): void {
  if (own.draft.length > 0) mergeDraft(target, own, inFront);
  if (own.legacy.length > 0) {
    const remaining = read(target, 'x-ratelimit-remaining');
    const reset = remaining ? Number(read(target, 'x-ratelimit-reset')) - Math.floor(Date.now() / 1000) : 0;
    if (outranks(target, own, remaining, reset)) setAll(target, own.legacy);
  }
}
