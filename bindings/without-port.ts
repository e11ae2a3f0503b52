const WITH_PORT = /^(?:([\d.]+):\d+|\[([^\]]+)\](?::\d+)?)$/;

/** An address from a log or a list, without its brackets and port. Any other word is returned as it is. */
export function withoutPort(word: string): string {
  const [, ipv4, ipv6] = WITH_PORT.exec(word) ?? [];
  return ipv4 ?? ipv6 ?? word;
}
