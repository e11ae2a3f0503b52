// Runs scripts and scenarios on the chosen runtime, each in a new process.
import { execFileSync } from 'node:child_process';
import { compile } from '../support/child.js';
import type { Figures, SCENARIOS } from './scenarios.js';

const INSTALLED = 'test/integration/runtimes/node_modules/.bin';
const COMMANDS: Record<string, [string, ...string[]]> = {
  node: [process.execPath, '--expose-gc'],
  'node-current': [`${INSTALLED}/node`, '--expose-gc'],
  deno: [`${INSTALLED}/deno`, 'run', '--allow-all', '--v8-flags=--expose-gc,--max-old-space-size=4096'],
  bun: [`${INSTALLED}/bun`, '--expose-gc'],
};

export const FIRST_DECISION = 'bench/decide/first-decision.js';

export interface Runtime {
  readonly version: string;
  run(...script: string[]): string;
  measure<Name extends keyof typeof SCENARIOS>(
    name: Name,
    parameters: Parameters<(typeof SCENARIOS)[Name]>[0],
  ): Figures;
}

export function runtimeNamed(name: string): Runtime {
  const [command, ...flags] = COMMANDS[name] ?? [];
  if (!command) throw new Error(`--runtime takes one of ${Object.keys(COMMANDS).join(', ')}.`);
  const worker = compile('bench/decide/worker.ts');
  const run = (...script: string[]): string => execFileSync(command, [...flags, ...script], { encoding: 'utf8' });
  return {
    version: `${name} ${execFileSync(command, ['--version'], { encoding: 'utf8' }).match(/\d[\d.]+/)}`,
    run,
    measure: (scenario, parameters) => JSON.parse(run(worker, scenario, JSON.stringify(parameters))),
  };
}
