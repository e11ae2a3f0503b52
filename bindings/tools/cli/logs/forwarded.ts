// Finds the forwarding header in a logged request.

import { withoutPort } from '../../../without-port.js';
import { isAddress, itemsOf } from './clients.js';
import type { Entry } from './entry.js';
import { type Found, findHeader, findString, headerId, stringOf } from './records.js';

/** Which header names the client behind proxies, and how to pick the client from it. */
export interface Forwarding {
  /** A JSON key or a header's name. */
  readonly field: string;
  clientOf(peer: string, forwarded: string | undefined): string;
}

const FIELD = /"((?:[^"\\]|\\.)*)"|(?:[^\s",=]+, ?)*[^\s"=]+(?![^\s"])/g;
const NGINX_MAIN = 'quoted field 3 after the status';

/** The fields that a text format leaves unnamed, by their place. */
function unnamedFields({ record: { rest, captures } }: Entry): Map<string, string> {
  const fields = new Map<string, string>();
  if (typeof captures === 'string')
    for (const [at, value] of captures.split('|').entries()) fields.set(`captured header ${at + 1}`, value);
  if (typeof rest !== 'string') return fields;
  let [quoted, bare] = [0, 0];
  for (const [whole, content] of rest.matchAll(FIELD)) {
    if (content === undefined) fields.set(`unquoted field ${++bare} after the status`, whole);
    else fields.set(`quoted field ${++quoted} after the status`, content.replace(/\\(?:x22|")/g, '"'));
  }
  // These are the referrer and the user agent, in which a client may write any address.
  if (quoted >= 2) for (const at of [1, 2]) fields.delete(`quoted field ${at} after the status`);
  return fields;
}

/** An address with a port is an upstream server's, except where nginx's `main` format has the header. */
function isForwardingHeader(place: string, value: string): boolean {
  const last = itemsOf(value).at(-1) as string;
  return isAddress(place === NGINX_MAIN ? withoutPort(last) : last) || /(?:^|[;, ])for=/i.test(value);
}

/** Reads one log's header, from the same place in every line. */
export class HeaderFinder {
  private readonly field: string;
  private readonly isForwardedFor: boolean;
  private place: string | undefined = undefined;

  constructor(field: string) {
    this.field = field;
    this.isForwardedFor = headerId(field) === 'xforwardedfor';
  }

  /** Of the unnamed fields that hold addresses, the header is the one with the most different ones. */
  choosePlace(entries: readonly Entry[]): void {
    if (this.place) return;
    const values = new Map<string, Set<string>>();
    for (const [place, value] of entries.flatMap((entry) => [...unnamedFields(entry)]))
      if (isForwardingHeader(place, value)) values.set(place, (values.get(place) ?? new Set<string>()).add(value));
    this.place = [...values].sort(([, a], [, b]) => b.size - a.size)[0]?.[0];
  }

  find(entry: Entry): Found<string> | undefined {
    const { record, format, client, earlierHops } = entry;
    const { place } = this;
    const unnamed = place && stringOf(unnamedFields(entry).get(place));
    const found =
      (place && unnamed ? { key: place, value: unnamed } : undefined) ??
      ('rest' in record ? undefined : findHeader(record, this.field)) ??
      (this.isForwardedFor ? findString(record, format.keys.forwarded) : undefined) ??
      (earlierHops ? { key: `the list in ${client.key}`, value: earlierHops } : undefined);
    if (!found || found.value.includes('for=')) return found;
    return { key: found.key, value: itemsOf(found.value).join(',') };
  }
}
