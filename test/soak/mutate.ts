// npm run mutate. Breaks a copy of the kernel in one way at a time, and expects the tests to notice.
import assert from 'node:assert/strict';
import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { newProject, run } from '../support/installed.js';
import { vitestWithin } from './bounded.js';

const FAULTS = [
  ['A limit admits one too few', 'counter', 'return count > limit;', 'return count >= limit;'],
  ['Counters wrap', 'counter', 'min<u32>(count + cost, MAX_COUNT)', '(count + cost) & MAX_COUNT'],
  ['A new client inherits a count', 'counter', '  clearState(counter, entry);\n', ''],
  ['The newest client is evicted', 'table', 'remove(table, table.newer)', 'remove(table, table.older)'],
  ['Eviction ignores recent visits', 'table', 'usize {\n  if (table.pending) settle(table);', 'usize {'],
  ['Keys are compared by one half', 'table', '(entry.low ^ low) | (entry.high ^ high)', 'entry.low ^ low'],
  ['A search stops at a full group', 'table', 'group, hash)) === 0) break', 'group, hash)) <= 1) break'],
  ['The hash is not stirred', 'hash', '(sum ^ (sum >> 32)) * 0xd6e8_feb8_6659_fd93', 'sum'],
  ['The end of a text is not hashed', 'hash', 'load<u64>(TEXT + whole) | ', ''],
  ['An octet may have a leading zero', 'ipv4', ' | (starts & zeros & digitPairs)', ''],
  ['An octet may be 400 or more', 'ipv4', '& 0x0c00', '& 0'],
  ['IPv6 may have two gaps', 'ipv6', '(gap & (gap - 1)) | ', ''],
  ['The IPv6 prefix is a bit short', 'setup', 'topBits(ipv6Prefix);', 'topBits(ipv6Prefix - 1);'],
  ['The sieve misses the end of a range', 'ranges', 'bit <= last >> shift', 'bit < last >> shift'],
  ['A ban lasts a millisecond longer', 'bans', '.until > time ?', '.until >= time ?'],
  ['The fast path skips the bans', 'screen', 'if (lists | bans.size ||', 'if (lists ||'],
  ['Carry-over misrounds a half', 'algorithms/slots', '1 + 1.0e-15', '1'],
  ['A logged request expires late', 'algorithms/log', '>= expiry', '> expiry'],
  ['A first-hit window ends late', 'algorithms/first-hit', 'time >= entry.start', 'time > entry.start'],
  ['Idle intervals keep a block', 'algorithms/average', 'passed === 1 && ', ''],
  ['gcra counts refusals', 'algorithms/gcra', 'if (!over) entry.debt', 'entry.debt'],
  ['A freed place keeps its entry', 'algorithms/places', '  if (entry.count === 0) remove(counter, entry);\n', ''],
];

const { folder, remove } = newProject();
process.once('exit', remove);
for (const path of ['assembly', 'engine', 'bindings', 'test', 'build.ts', 'package.json', 'vitest.config.ts'])
  cpSync(path, join(folder, path), { recursive: true, filter: (source) => !source.includes('node_modules') });
symlinkSync(resolve('node_modules'), join(folder, 'node_modules'));

function buildAndTest() {
  run('node_modules/.bin/tsx', ['build.ts', '--kernel'], folder);
  return vitestWithin(120, ['test/assembly', 'test/engine'], { cwd: folder });
}

const sound = await buildAndTest();
assert(sound.passed, `The tests fail before anything is broken:\n${sound.output}`);

let missed = 0;
for (const [fault, module, right, wrong] of FAULTS) {
  const file = join(folder, `assembly/${module}.ts`);
  const source = readFileSync(file, 'utf8');
  assert.equal(source.split(right).length, 2, `${module}.ts must have this once: ${right}`);
  writeFileSync(file, source.replace(right, wrong));
  const { passed, hung, output } = await buildAndTest();
  writeFileSync(file, source);
  const [, test] = /FAIL .*? > (.*)/.exec(output) ?? [];
  assert(passed || hung || test, `The tests did not run:\n${output}`);
  missed += +passed;
  console.log(`${fault}: ${passed ? 'MISSED' : test ? `caught by "${test}"` : 'the tests hang'}`);
}
console.log(`${FAULTS.length - missed} of ${FAULTS.length} faults caught.`);
process.exitCode = missed ? 1 : 0;
