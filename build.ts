// Builds the kernel, then the package. `--kernel` stops after the kernel, which is all the source needs to run.
// `--names` keeps function names, for profiles. `--no-types` leaves out the declarations.
import { execFileSync } from 'node:child_process';
import { createHash } from 'node:crypto';
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs';
import { createRequire } from 'node:module';
import { dirname, resolve } from 'node:path';
import { type BuildOptions, build, type Plugin } from 'esbuild';
import { simulatorPage } from './bindings/tools/simulator/form.js';

const keepNames: boolean = process.argv.includes('--names');

const GENERATED = '// Generated from assembly/ by build.ts.\n';

/** Compiling takes most of a build's time, so each result is kept for as long as its inputs stay the same. */
async function compile(...args: string[]): Promise<Uint8Array<ArrayBuffer>> {
  const sources = readdirSync('assembly', { recursive: true, encoding: 'utf8' }).filter((name) => name.endsWith('.ts'));
  const hash = createHash('sha256').update(String(args));
  for (const path of [
    'package-lock.json',
    'asconfig.json',
    'asconfig.inline.js',
    ...sources.sort().map((name) => `assembly/${name}`),
  ])
    hash.update(readFileSync(path));
  const cached = `node_modules/.cache/slotgate/${hash.digest('hex')}.wasm`;
  if (!existsSync(cached)) {
    mkdirSync(dirname(cached), { recursive: true });
    // Even loading the compiler takes seconds.
    const { default: asc } = await import('assemblyscript/asc');
    const { error, stderr } = await asc.main(args, {
      writeFile: (name, contents) => void (name.endsWith('.wasm') && writeFileSync(cached, contents)),
    });
    if (error) throw new Error(`The kernel does not compile:\n${stderr}`);
  }
  return readFileSync(cached);
}

function embedKernel(kernel: Uint8Array): void {
  const source = `export const KERNEL_BASE64: string = '${Buffer.from(kernel).toString('base64')}';\n`;
  writeFileSync('engine/kernel/binary.generated.ts', GENERATED + source);
}

async function generateLayout(): Promise<void> {
  const module = new WebAssembly.Module(await compile('assembly/layout.ts', '--target', 'layout'));
  const { exports } = new WebAssembly.Instance(module, { env: { memory: new WebAssembly.Memory({ initial: 1 }) } });
  const lines = Object.entries(exports).flatMap(([name, global]) =>
    global instanceof WebAssembly.Global ? [`export const ${name} = ${global.value};\n`] : [],
  );
  writeFileSync('engine/kernel/layout.generated.ts', GENERATED + lines.join(''));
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
  nest: 'bindings/nest.ts',
  redis: 'bindings/redis/index.ts',
};
const COMMAND_ENTRIES: Record<string, string> = {
  cli: 'bindings/tools/cli/main.ts',
  'reader-thread': 'bindings/tools/cli/reader-thread.ts',
};
const CORE_ENTRY: Record<string, string> = { index: 'engine/entry.ts' };

/** workerd may refuse to compile bytes, so there the kernel is imported as a module. */
const importedKernel: Plugin = {
  name: 'imported-kernel',
  setup(bundler): void {
    bundler.onResolve({ filter: /\/compile\.js$/ }, () => ({ path: resolve('engine/kernel/compile.workerd.ts') }));
  },
};

/** Has an entry load the core's file, instead of bundling a second engine and kernel. */
const sharedCore = (file: string): Plugin => ({
  name: 'shared-core',
  setup(bundler): void {
    bundler.onResolve({ filter: /\/compile\.js$/ }, () => ({
      path: resolve('engine/kernel/compile.shared.ts'),
      sideEffects: false,
    }));
    bundler.onResolve({ filter: /\/index\.js$/ }, ({ path, resolveDir }) =>
      resolve(resolveDir, path) === resolve('engine/index.js')
        ? { path: file, external: true, sideEffects: false }
        : undefined,
    );
  },
});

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
    external: ['node:*', '*.wasm', '@nestjs/*'],
    logLevel: 'warning',
  };
  const bindings = { ...PORTABLE_ENTRIES, ...NODE_ENTRIES };
  const esm: BuildOptions = { ...common, format: 'esm' };
  const cjs: BuildOptions = { ...common, format: 'cjs', platform: 'node', outExtension: { '.js': '.cjs' } };
  // Minifying the syntax puts the layout's constants in place, which the request path needs for its speed.
  const core: BuildOptions = { entryPoints: CORE_ENTRY, minifySyntax: true };
  await Promise.all([
    // The core is one small file, because each further file adds to the time an import takes.
    build({ ...esm, ...core, minify: !keepNames, sourcemap: true, sourcesContent: false }),
    build({
      ...esm,
      entryPoints: { ...bindings, ...COMMAND_ENTRIES },
      splitting: true,
      plugins: [sharedCore('./index.js')],
    }),
    build({ ...cjs, ...core }),
    build({ ...cjs, entryPoints: bindings, plugins: [sharedCore('./index.cjs')] }),
    buildSimulator(),
    build({
      ...esm,
      minifySyntax: true,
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

const kernel = await compile('--target', keepNames ? 'names' : 'release');
embedKernel(kernel);
await generateLayout();
if (!process.argv.includes('--kernel')) {
  rmSync('dist', { recursive: true, force: true });
  await bundle();
  writeFileSync('dist/workerd/kernel.wasm', kernel);
  if (!process.argv.includes('--no-types')) declareTypes();
}
