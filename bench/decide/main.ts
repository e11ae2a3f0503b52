// What a decision costs. `npm run bench -- --help` lists the flags.
import { parseArgs } from 'node:util';
import { machine } from '../support/figures.js';
import { against, ROWS } from './against.js';
import { runtimeNamed } from './runtime.js';
import { overview, TABLES } from './tables.js';

const USAGE = `npm run bench [-- flags]

Without flags: one comparison with other limiters.

  --all               Every table, which takes several minutes
  --only a,b          Some of the tables: ${Object.keys(TABLES).join(', ')}
  --against <commit>  Ratios to an earlier commit. Here --only picks rows: ${Object.keys(ROWS).join(', ')}
  --runtime <name>    node (the default), node-current, deno or bun`;

function pick<Choice>(
  choices: Record<string, Choice>,
  { only, runtime }: { only?: string; runtime: string },
): Choice[] {
  return (only?.split(',') ?? Object.keys(choices)).flatMap((name) => {
    if (!Object.hasOwn(choices, name)) throw new Error(`--only takes some of ${Object.keys(choices)}, not '${name}'.`);
    if (name !== 'memory' || runtime !== 'bun') return [choices[name] as Choice];
    console.log("Memory is left out, because Bun's figures count some of it several times.");
    return [];
  });
}

function main(): void {
  const { values } = parseArgs({
    options: {
      runtime: { type: 'string', default: 'node' },
      only: { type: 'string' },
      against: { type: 'string' },
      all: { type: 'boolean' },
      help: { type: 'boolean' },
    },
  });
  if (values.help) {
    console.log(USAGE);
    return;
  }
  const runtime = runtimeNamed(values.runtime);
  console.log(`${runtime.version} on ${machine()}`);
  if (values.against !== undefined) against(runtime, values.against, pick(ROWS, values));
  else if (values.all || values.only !== undefined) for (const table of pick(TABLES, values)) table(runtime);
  else {
    overview(runtime);
    console.log('\nFor IPv6, a million clients, memory and more, see: npm run bench -- --help');
  }
}

try {
  main();
} catch (error) {
  console.error((error as Error).message);
  process.exitCode = 1;
}
