import { readdirSync, readFileSync } from 'node:fs';
import { dirname, join } from 'node:path';
import { expect, test } from 'vitest';

/** Each relative import below a folder, as the importing file and the imported one. */
const importsIn = (folder) =>
  readdirSync(folder, { recursive: true })
    .filter((name) => name.endsWith('.ts'))
    .map((name) => join(folder, name))
    .flatMap((file) =>
      [...readFileSync(file, 'utf8').matchAll(/(?:from |import\()'(\.[^']*)'/g)].map(([, path]) => [
        file,
        join(dirname(file), path),
      ]),
    );

test('bindings reach the engine only through its public API and its ports', () => {
  const modules = importsIn('bindings').flatMap(([, path]) => (path.startsWith('bindings') ? [] : path));
  expect([...new Set(modules)].sort()).toEqual(['engine/index.js', 'engine/ports.js']);
});

test.each(['engine', 'assembly'])('%s imports nothing from outside its folder', (folder) => {
  const imports = importsIn(folder);
  expect(imports.length).toBeGreaterThan(50);
  expect(imports.filter(([, path]) => !path.startsWith(folder))).toEqual([]);
});
