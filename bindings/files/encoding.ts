// What a file's first bytes say about it. It uses nothing of Node's, so every host can.

/** The encoding that a file's first bytes show, and the length of its byte order mark. */
export function sniffEncoding(start: Uint8Array): { encoding: 'utf-8' | 'utf-16le' | 'utf-16be'; markBytes: number } {
  const [first, second, third, fourth] = start;
  if (first === 0xff && second === 0xfe) return { encoding: 'utf-16le', markBytes: 2 };
  if (first === 0xfe && second === 0xff) return { encoding: 'utf-16be', markBytes: 2 };
  // Without a mark, ASCII in UTF-16 has a zero in every other byte.
  if (first && second === 0 && third && fourth === 0) return { encoding: 'utf-16le', markBytes: 0 };
  if (first === 0 && second && third === 0 && fourth) return { encoding: 'utf-16be', markBytes: 0 };
  return { encoding: 'utf-8', markBytes: first === 0xef && second === 0xbb && third === 0xbf ? 3 : 0 };
}

const PACKINGS: Record<string, RegExp> = {
  gzip: /^1f8b/,
  zstd: /^28b52ffd/,
  xz: /^fd377a58/,
  zip: /^504b0304/,
  bzip2: /^425a683[1-9]/,
};

/** The name of the compression that a file's first four bytes show, if any. */
export function sniffPacking(start: Uint8Array): string | undefined {
  const hex = Array.from(start.subarray(0, 4), (byte) => byte.toString(16).padStart(2, '0')).join('');
  return Object.keys(PACKINGS).find((name) => PACKINGS[name]?.test(hex));
}
