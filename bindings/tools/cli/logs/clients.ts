// Picks the client out of what a log wrote for it.
import { isIPv6 } from 'node:net';
import { withoutPort } from '../../../without-port.js';

const IPV4 = /^\d{1,3}\.\d{1,3}\.\d{1,3}\.\d{1,3}$/;
const HOST_NAME = /^[a-z\d][\w.-]*$/i;
/** An IPv4 client without a user, behind a prefix that has no dash or comma as the end of a word. */
const USUAL_HEAD = /^((?:\S*[^\s,-] +)*)(\d{1,3}\.\d{1,3}\.\d{1,3}\.\d{1,3}) - - $/;
const LONGEST_WORD = 1024;

export const isAddress = (word: string): boolean => IPV4.test(word) || (word.includes(':') && isIPv6(word));

/** The address that ends a word. `grep` and others put their prefix before it without a space. */
export function addressEnding(word: string): string | undefined {
  if (IPV4.test(word)) return word;
  for (let rest = word.slice(-LONGEST_WORD); ; ) {
    const address = withoutPort(rest);
    if (isAddress(address)) return address;
    const cut = rest.search(/[:|>\]="',]/);
    if (cut < 0) return undefined;
    rest = rest.slice(cut + 1);
  }
}

/** The items of a forwarding header, also as W3C logs spell its spaces and Heroku quotes it. */
export const itemsOf = (list: string): string[] =>
  list.split(',').map((item) =>
    item
      .replace(/^(?:[\s+"]|%20|\\x20)+/, '')
      .replace(/"$/, '')
      .trim(),
  );

export interface Head {
  readonly prefix: string;
  /** A client, or a list of addresses with commas. */
  readonly client: string;
}

/** Where the client is among the words before the time, which end in `client identity user`. */
function clientIndex(words: readonly string[]): number {
  // The user's name is the client's own text and may have spaces, so the first address wins.
  const first = words.findIndex((word, at) => words[at + 1] === '-' && addressEnding(word));
  if (first >= 0) return first;
  const usual = words.length - 3;
  if (words[usual + 1] === '-') return usual;
  const beforeDash = words.findLastIndex((word, at) => at < usual && word !== '-' && words[at + 1] === '-');
  if (beforeDash >= 0 && HOST_NAME.test(words[beforeDash] as string)) return beforeDash;
  const address = words.findIndex((word, at) => at >= usual && !word.endsWith(',') && addressEnding(word));
  if (address >= 0) return address;
  return usual === 0 && HOST_NAME.test(words[0] as string) ? 0 : -1;
}

/** Splits what comes before the time in the common log format into any prefix and the client. */
export function splitHead(head: string): Head | undefined {
  const usual = USUAL_HEAD.exec(head);
  if (usual) return { prefix: usual[1] as string, client: usual[2] as string };
  const words = head.trim().split(/\s+/);
  const last = clientIndex(words);
  if (last < 0) return undefined;
  let first = last;
  while (words[first - 1]?.endsWith(',') && addressEnding((words[first - 1] as string).slice(0, -1))) first--;
  const [word = '', ...others] = words
    .slice(first, last + 1)
    .join('')
    .split(',');
  const client = addressEnding(word) ?? word.replace(/^.*[:|](?=[a-z\d][\w-]*\.?[a-z])/i, '');
  const glued = word.slice(0, word.lastIndexOf(client)).replace(/\[$/, '');
  return {
    prefix: first > 0 ? `${words.slice(0, first).join(' ')} ${glued}` : glued,
    client: others.length > 0 ? [client, ...others].join(',') : client,
  };
}
