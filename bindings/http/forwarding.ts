// Reads forwarding headers from the right. Only that end was written by a proxy; the rest is the caller's.

/** Where the item that ends at `end` begins. Separators within quotes do not count. */
function startOfItem(text: string, end: number, separator: string): number {
  let quoted = false;
  for (let at = end - 1; at >= 0; at--) {
    // Read backwards, a quote inside a string always follows a backslash, and the opening one never does.
    if (text[at] === '"' && !(quoted && text[at - 1] === '\\')) quoted = !quoted;
    else if (text[at] === separator && !quoted) return at + 1;
  }
  return 0;
}

function* itemsFromRight(text: string, separator: string): Generator<string> {
  for (let end = text.length; end > 0; ) {
    const start = startOfItem(text, end, separator);
    const item = text.slice(start, end).trim();
    if (item) yield item;
    end = start - 1;
  }
}

/** The `for` of one element of RFC 7239, without quotes or an obfuscated port. Empty unless there is just one. */
function forwardedFor(element: string): string {
  const [pair, another] = [...itemsFromRight(element, ';')].filter((item) => /^for=/i.test(item));
  if (!pair || another) return '';
  return pair
    .slice(4)
    .replace(/^"(.*)"$/, '$1')
    .replace(/:_[\w.-]+$/, '');
}

/** What each hop says of the one before it, nearest hop first. Nothing here is known to be an address yet. */
export function* claimedHops(headerName: string, value: string): Generator<string> {
  for (const item of itemsFromRight(value, ',')) yield headerName === 'forwarded' ? forwardedFor(item) : item;
}

/** A hop that is known to be an address, without its brackets and port. */
export function addressOfHop(hop: string): string {
  if (hop[0] === '[') return hop.slice(1, hop.indexOf(']'));
  // Without brackets, only a colon after a dotted quad starts a port, and a zone takes in all that follows it.
  const [dot, colon] = [hop.indexOf('.'), hop.lastIndexOf(':')];
  return dot >= 0 && colon > dot && !hop.includes('%') ? hop.slice(0, colon) : hop;
}
