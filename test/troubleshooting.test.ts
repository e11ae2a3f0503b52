// docs/troubleshooting.md has a row for each warning that the source can raise, and for no other.
import { readdirSync, readFileSync } from 'node:fs';
import { join } from 'node:path';
import { expect, test } from 'vitest';

const sources = ['engine', 'bindings']
  .flatMap((folder) => readdirSync(folder, { recursive: true }).map((path) => join(folder, path)))
  .filter((path) => path.endsWith('.ts') && !path.includes('.generated.'))
  .map((path) => readFileSync(path, 'utf8'));
const found = (pattern, texts = sources) =>
  texts.flatMap((text) => [...text.matchAll(pattern)].map(([, part]) => part));

/** The values of the variable in a code such as `bad-${field}`. */
const ENDINGS = {
  'bad-': () => found(/^ {2}(\w+):/gm, found(/const ADVICE\b[^{]*\{([\s\S]*?)^\}/gm)),
  'bare-': () => found(/'(\w+)'/g, found(/missingUnits\([^[)]*\[(.*?)\]\)/g)),
};

function codesInSource() {
  const raised = found(/(?<!console\.)\bwarn(?:Once|Now)?\(\s*['`]([\w-]+(?:\$\{|(?=[:'`])))/g);
  // The checks of options return a code and a message, for their caller to raise.
  const checks = sources.filter((text) => /\bWarning\b/.test(text));
  const returned = found(/\[\s*['`]([a-z]+(?:-[a-z]*)+(?:\$\{|(?=:\$\{|',\s*['"`][^'"`]* )))/g, checks);
  return [...raised, ...returned].flatMap((code) => {
    if (!code.endsWith('${')) return [code];
    const start = code.slice(0, -2);
    return ENDINGS[start]?.().map((ending) => start + ending) ?? [code];
  });
}

test('the troubleshooting page explains every warning code, and no other', () => {
  const [, warnings] = readFileSync('docs/troubleshooting.md', 'utf8').split('\n## Warnings\n');
  const explained = found(/`([^`]+)`/g, found(/^\| (`.*?) \|/gm, [warnings]));
  expect(explained.sort()).toEqual([...new Set(codesInSource())].sort());
});
