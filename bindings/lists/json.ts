// Lists as one JSON document, or as one on each line.
import { badLine, entriesOf, ITEM_FIX } from './blocks.js';

/** Where Spamhaus, AWS, Google, Cloudflare's API, Fastly and Azure keep their addresses. */
const ADDRESS_KEY =
  /^(?:cidr|ip|ip_address|ip(?:v6)?_prefix|ipv[46]Prefix|ipv[46]_cidrs|(?:ipv6_)?addresses|addressPrefixes|\w+_IP_LIST)$/;
const DEEPEST = 16;

/** The values under the known keys, and the strings of a document that is just an array. */
function itemsIn(value: unknown, holdsAddresses: boolean, depth: number): unknown[] {
  if (typeof value !== 'object' || value === null) return holdsAddresses ? [value] : [];
  if (depth > DEEPEST) return [];
  return Object.entries(value).flatMap(([key, inner]) =>
    itemsIn(inner, Array.isArray(value) ? holdsAddresses : ADDRESS_KEY.test(key), depth + 1),
  );
}

function parse(json: string): unknown {
  try {
    return JSON.parse(json);
  } catch (error) {
    return error;
  }
}

/** `lines` hold one document, and `offset` lines come before them. */
function documentEntries(lines: readonly string[], offset: number): string[] {
  const json = lines.join('\n');
  const document = parse(json);
  if (document instanceof Error) {
    const position = Number(/position (\d+)/.exec(document.message)?.[1] ?? json.length);
    const at = json.slice(0, position).trimEnd().split('\n').length - 1;
    badLine(offset + at + 1, lines[at] ?? '', 'the JSON is broken or cut short here');
  }
  return itemsIn(document, Array.isArray(document), 0).flatMap((item) => {
    const entries = typeof item === 'string' ? entriesOf(item.trim()) : ITEM_FIX;
    if (typeof entries !== 'string') return entries;
    const at = lines.findIndex((line) => line.replaceAll('\\/', '/').includes(JSON.stringify(item)));
    return badLine(offset + Math.max(at, 0) + 1, String(item), entries);
  });
}

export function jsonEntries(lines: readonly string[]): string[] {
  const hasOneEachLine = !(parse(lines.find((line) => line.trim()) ?? '') instanceof Error);
  const entries = hasOneEachLine
    ? lines.flatMap((line, at) => (line.trim() ? documentEntries([line], at) : []))
    : documentEntries(lines, 0);
  if (entries.length === 0)
    throw new TypeError(
      'slotgate: the list is JSON without addresses under a known key, such as cidr, ip_prefix or ipv4Prefix; check the download, or pick the addresses out yourself.',
    );
  return entries;
}
