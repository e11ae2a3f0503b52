// Builds the kernel, then the package. `--kernel` stops after the kernel, which is all the source needs to run.
// `--names` keeps function names, for profiles. `--no-types` leaves out the declarations.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, resolve } from 'node:path';
import { ClassDeclaration, type DeclarationStatement, FunctionDeclaration, Node, type Parser } from 'assemblyscript';
import asc, { type Transform } from 'assemblyscript/asc';
import { type BuildOptions, build, type Plugin } from 'esbuild';
import { simulatorPage } from './bindings/tools/simulator/form.js';

const keepNames: boolean = process.argv.includes('--names');

/**
 * Inlines accessors, and functions whose doc comment ends in `@inline`. As a decorator that would not be
 * TypeScript that the linter can read.
 */
function inlineTagged(parser: Parser): void {
  const inline = (declaration: DeclarationStatement): void => {
    const { range } = declaration;
    declaration.decorators = [Node.createDecorator(Node.createIdentifierExpression('inline', range), null, range)];
  };
  for (const { statements, text } of parser.sources.filter(({ isLibrary }) => !isLibrary)) {
    for (const statement of statements) {
      if (statement instanceof ClassDeclaration) {
        statement.members.filter((member) => member instanceof FunctionDeclaration).forEach(inline);
      } else if (
        statement instanceof FunctionDeclaration &&
        /@inline\s+\*\/\s*$/.test(text.slice(0, statement.range.start))
      ) {
        inline(statement);
      }
    }
  }
}

async function compileKernel(): Promise<Uint8Array> {
  let kernel: Uint8Array | undefined;
  const flags =
    '-O3 --shrinkLevel 1 --converge --runtime stub --enable simd --importMemory --noExportMemory --zeroFilledMemory --noAssert --use abort=';
  const names = keepNames ? ['--debug'] : [];
  const { error, stderr } = await asc.main(['assembly/index.ts', '-o', 'kernel.wasm', ...flags.split(' '), ...names], {
    transforms: [{ afterParse: inlineTagged } as Transform],
    writeFile(_name: string, contents: string | Uint8Array): void {
      if (contents instanceof Uint8Array) kernel = contents;
    },
  });
  if (error || !kernel) throw new Error(`The kernel does not compile:\n${stderr}`);
  return kernel;
}

/** Compiling takes most of a build's time, so the result is kept for as long as its inputs stay the same. */
async function currentKernel(): Promise<Uint8Array> {
  const sources = readdirSync('assembly', { recursive: true, encoding: 'utf8' }).filter((name) => name.endsWith('.ts'));
  const hash = createHash('sha256').update(`${asc.version} ${keepNames}`);
  for (const path of ['build.ts', ...sources.sort().map((name) => `assembly/${name}`)]) hash.update(readFileSync(path));
  const cached = `node_modules/.cache/slotgate/${hash.digest('hex')}.wasm`;
  if (existsSync(cached)) return readFileSync(cached);
  const kernel = await compileKernel();
  mkdirSync(dirname(cached), { recursive: true });
  writeFileSync(cached, kernel);
  return kernel;
}

/** Hex is longer than base64 but smaller once compressed, because it keeps bytes apart. */
function embedKernel(kernel: Uint8Array): void {
  const hex = Buffer.from(kernel).toString('hex');
  const source = `// Generated from assembly/ by build.ts.\nexport const KERNEL_HEX: string = '${hex}';\n`;
  writeFileSync('engine/kernel/binary.generated.ts', source);
}

const PORTABLE_ENTRIES: Record<string, string> = {
  hono: 'bindings/hono.ts',
  fetch: 'bindings/fetch/index.ts',
  admin: 'bindings/admin/index.ts',
  lists: 'bindings/lists/index.ts',
  presets: 'engine/presets/index.ts',
};
const NODE_ENTRIES: Record<string, string> = {
  node: 'bindings/node/index.ts',
  fastify: 'bindings/fastify.ts',
  koa: 'bindings/koa.ts',
  redis: 'bindings/redis/index.ts',
};
const COMMAND_ENTRIES: Record<string, string> = {
  cli: 'bindings/tools/cli/main.ts',
  'reader-thread': 'bindings/tools/cli/reader-thread.ts',
};
const CORE_ENTRY: Record<string, string> = { index: 'engine/index.ts' };

/** workerd may refuse to compile bytes, so there the kernel is imported as a module. */
const importedKernel: Plugin = {
  name: 'imported-kernel',
  setup(bundler): void {
    bundler.onResolve({ filter: /\/compile\.js$/ }, () => ({ path: resolve('engine/kernel/compile.workerd.ts') }));
  },
};

async function buildSimulator(): Promise<void> {
  const { outputFiles } = await build({
    entryPoints: ['bindings/tools/simulator/main.ts'],
    bundle: true,
    minify: true,
    target: 'es2022',
    write: false,
  });
  mkdirSync('dist', { recursive: true });
  writeFileSync('dist/simulator.html', simulatorPage(outputFiles[0]?.text ?? ''));
}

async function bundle(): Promise<void> {
  const common: BuildOptions = {
    bundle: true,
    outdir: 'dist',
    target: 'es2022',
    platform: 'neutral',
    external: ['node:*', '*.wasm'],
    logLevel: 'warning',
  };
  const bindings = { ...PORTABLE_ENTRIES, ...NODE_ENTRIES };
  await Promise.all([
    // The core is one small file, because each further file adds to the time an import takes.
    build({ ...common, format: 'esm', entryPoints: CORE_ENTRY, minify: !keepNames, sourcemap: true }),
    build({ ...common, format: 'esm', entryPoints: { ...bindings, ...COMMAND_ENTRIES }, splitting: true }),
    buildSimulator(),
    build({
      ...common,
      format: 'cjs',
      platform: 'node',
      entryPoints: { ...CORE_ENTRY, ...bindings },
      outExtension: { '.js': '.cjs' },
    }),
    build({
      ...common,
      format: 'esm',
      entryPoints: { ...CORE_ENTRY, ...PORTABLE_ENTRIES },
      splitting: true,
      outdir: 'dist/workerd',
      plugins: [importedKernel],
    }),
  ]);
}

/** The same declarations serve `import` and `require`; a package.json in the copy marks it as CommonJS. */
function declareTypes(): void {
  const tsc = createRequire(import.meta.url).resolve('typescript/bin/tsc');
  execFileSync(process.execPath, [tsc, '-p', 'tsconfig.build.json'], { stdio: 'inherit' });
  cpSync('dist/types', 'dist/types-cjs', { recursive: true });
  writeFileSync('dist/types-cjs/package.json', '{ "type": "commonjs" }\n');
}

const kernel = await currentKernel();
embedKernel(kernel);
if (!process.argv.includes('--kernel')) {
  rmSync('dist', { recursive: true, force: true });
  await bundle();
  writeFileSync('dist/workerd/kernel.wasm', kernel);
  if (!process.argv.includes('--no-types')) declareTypes();
}
