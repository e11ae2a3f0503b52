// npm run soak [-- --seed N] [--decisions N] [--rounds N]
import assert from 'node:assert/strict';
import { randomInt } from 'node:crypto';
import { existsSync } from 'node:fs';
import { parseArgs } from 'node:util';
import { figure } from '../../bench/support/figures.js';
import { vitestWithin } from './bounded.js';
import { soakDecisions } from './decisions.js';

const RULES = [
  { algorithm: 'slots', limit: 5, window: 100, slots: 4, carry: 0.7 },
  { algorithm: 'log', limit: 5, window: 150 },
  { algorithm: 'first-hit', limit: 5, window: 150 },
  { algorithm: 'average', limit: 4, window: 20, resume: 'silence' },
  { algorithm: 'gcra', limit: 7, window: 300, burst: 5 },
];
const MOST_GROWTH = 2 ** 20;
const FUZZED = [
  'assembly/addresses',
  'engine/paths',
  'routers/routers',
  'engine/options',
  'engine/decide',
  'guard/countries',
  'assembly/algorithms',
  'assembly/table',
  'bindings/proxies',
  'bindings/lives',
  'cli/logs',
];
/** Twenty times what `npm test` runs. */
const RUNS_PER_ROUND = 3000;

const number = (fallback) => ({ type: 'string', default: String(fallback) });
const { values } = parseArgs({
  options: { seed: number(randomInt(1, 2 ** 30)), decisions: number(100_000_000), rounds: number(10) },
});
const [seed, decisions, rounds] = [values.seed, values.decisions, values.rounds].map(Number);
assert(
  seed >= 1 && seed < 2 ** 30 && decisions >= 50_000 && decisions % 50 === 0 && rounds >= 0,
  'Use a seed from 1 to 2^30, and 50,000 or more decisions in steps of 50.',
);
console.log(`Seed ${seed}`);

for (const rule of RULES) {
  const each = decisions / RULES.length;
  const { refused, evictions, memory } = soakDecisions(rule, each, seed);
  const growth = Math.max(...memory) - memory[0];
  console.log(
    `${rule.algorithm}: ${figure(each)} decisions agree with the model, with ${figure(refused)} refusals and ` +
      `${figure(evictions)} evictions. Memory grew by ${figure(growth / 1024)} KB after the first tenth.`,
  );
  assert(growth < MOST_GROWTH, 'Memory is not flat.');
}

if (existsSync('test/integration/runtimes/node_modules'))
  FUZZED.push('integration/routers', '--project', 'integration');
else console.log('Leaving out the routers of Deno and Bun. For those, run: npm ci --prefix test/integration/runtimes');

for (let round = 0; round < rounds; round++) {
  const env = { FUZZ_SEED: String(seed + round), FUZZ_RUNS: String(RUNS_PER_ROUND) };
  const { passed, hung, output } = await vitestWithin(900, ['--testTimeout', '600000', ...FUZZED], { env });
  assert(passed, `Fuzzing ${hung ? 'hung' : 'failed'} with FUZZ_SEED=${env.FUZZ_SEED}:\n${output}`);
  console.log(`Parsers, round ${round + 1} of ${rounds}: ${/\d+ passed(?=.*\n.*Start at)/.exec(output)}`);
}
