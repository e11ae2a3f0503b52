// npm run mutate [-- regexp]. Breaks a copy of the kernel in one way at a time, and expects the tests to notice.
import assert from 'node:assert/strict';
import { cpSync, readFileSync, symlinkSync, writeFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { newProject, run } from '../support/installed.js';
import { vitestWithin } from './bounded.js';

const FAULTS = [
  ['A limit admits one too few', 'counter', 'check.cost > check.allowance', 'check.cost >= check.allowance'],
  ['Counters wrap', 'counter', 'min<u32>(count + cost, MAX_COUNT)', '(count + cost) & MAX_COUNT'],
  ['A new client inherits a count', 'counting', 'return emptyEntry(counter, scratch);', 'return scratch;'],
  [
    'One of the latest clients is evicted',
    'table',
    'table.size + 1 - table.capacity',
    'table.size + 2 - table.capacity',
  ],
  ['Eviction ignores recent visits', 'repeats', '    store<u32>(slot, counter.stamp, STAMP);\n', ''],
  ['A removal strands later keys', 'table', '< next - gap) continue', '<= next - gap) continue'],
  ['Renumbering revives old counts', 'table', 'stamp < table.validFrom', 'false'],
  ['A search stops at a full bucket', 'table', 'if (load<u64>(bucket, 24) === 0) return 0;', 'return 0;'],
  ['The hash is not stirred', 'hash', '(sum ^ (sum >> 32)) * 0xd6e8_feb8_6659_fd93', 'sum'],
  ['The end of a text is not hashed', 'hash', 'load<u64>(TEXT + whole) | ', ''],
  ['An octet may have a leading zero', 'ipv4', 'width > 1 ? start', 'width > 3 ? start'],
  ['An octet may pass 255', 'ipv4', 'shr_u(fields, 8)', 'shr_u(fields, 9)'],
  ['Dots may lie anywhere', 'ipv4', 'load<u16>(shape * 2, SHAPES) !== ends', 'load<u16>(shape * 2, SHAPES) === 0'],
  ['The gap in IPv6 is not emptied', 'ipv6', 'v128.or(moved, i8x16.lt_s(moved, gapStart))', 'moved'],
  ['IPv6 may have two gaps', 'ipv6', '(gap & (gap - 1)) | ', ''],
  ['The IPv6 prefix is a bit short', 'setup', 'topBits(ipv6Prefix);', 'topBits(ipv6Prefix - 1);'],
  ['The bitmap misses the end of a range', 'ranges', 'bit <= last >> shift', 'bit < last >> shift'],
  ['A ban lasts a millisecond longer', 'expiring', '.until > time ?', '.until >= time ?'],
  ['A refused request spends wider rules', 'checks', 'if (over && check.flags & BINDING) reached = false;', ''],
  ['A repeated request outlives its window', 'repeats', 'if (time >= counter.windowEnd || ', 'if ('],
  ['A repeated request passes its limit', 'repeats', 'if (word <= limit - cost)', 'if (word <= limit)'],
  ['A block keeps its count', 'counting', '    remove(counter, check.slot);\n  }\n', '  }\n'],
  ['Carry-over misrounds a half', 'algorithms/slots', '1 + 1.0e-15', '1'],
  ['A logged request expires late', 'algorithms/log', 'entry, 0) >= counter.window', 'entry, 0) > counter.window'],
  ['A first-hit window ends late', 'algorithms/first-hit', 'time >= entry.start', 'time > entry.start'],
  ['Idle intervals keep a block', 'algorithms/average', 'passed === 1 && ', ''],
  ['gcra counts refusals', 'counting', '(admitted && !(results & OVER))', 'true'],
  [
    'A freed permit keeps its entry',
    'counting',
    'Algorithm.Permits && entry.count === 0',
    'Algorithm.Permits && false',
  ],
];

const { folder, remove } = newProject();
process.once('exit', remove);
for (const path of [
  'assembly',
  'engine',
  'bindings',
  'test',
  'build.ts',
  'asconfig.json',
  'asconfig.inline.js',
  'dist',
  'package.json',
  'package-lock.json',
  'vitest.config.ts',
])
  cpSync(path, join(folder, path), { recursive: true, filter: (source) => !source.includes('node_modules') });
symlinkSync(resolve('node_modules'), join(folder, 'node_modules'));

function buildAndTest() {
  run('node_modules/.bin/tsx', ['build.ts', '--kernel'], folder);
  return vitestWithin(120, ['test/assembly', ...['bans', 'decide', 'settle'].map((name) => `test/engine/${name}`)], {
    cwd: folder,
    env: { FUZZ_SHRINK: 'no' },
  });
}

const sound = await buildAndTest();
assert(sound.passed, `The tests fail before anything is broken:\n${sound.output}`);

const chosen = FAULTS.filter(([fault]) => new RegExp(process.argv[2] ?? '').test(fault));
let missed = 0;
for (const [fault, module, right, wrong] of chosen) {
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
console.log(`${chosen.length - missed} of ${chosen.length} faults caught.`);
process.exitCode = missed ? 1 : 0;
