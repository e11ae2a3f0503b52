// Records a release as fixtures: npx tsx test/release/record.ts <a built checkout of the release>
// The fixtures here are from commit f6819c6. A later release gets a folder of its own; these never change.
import { readFileSync, writeFileSync } from 'node:fs';
import { resolve } from 'node:path';
import { pathToFileURL } from 'node:url';
import { scramble } from '../../bench/support/random.js';
import { FIXTURES, player } from './calls.js';
import { describePackage } from './describe-types.js';

if (!process.argv[2]) throw new Error('Name the folder that holds a built checkout of the release.');
const root = resolve(process.argv[2]);
const { createLimiter } = await import(pathToFileURL(resolve(root, 'dist/index.js')).href);

const ALGORITHMS = {
  slots: {},
  'slots with carry': { slots: 4, carry: 0.7 },
  'slots with a rounded window': { roundWindow: true },
  'first-hit': { algorithm: 'first-hit' },
  log: { algorithm: 'log' },
  average: { algorithm: 'average' },
  'average until silence': { algorithm: 'average', resume: 'silence' },
  gcra: { algorithm: 'gcra', burst: 3 },
};
const COSTS = [
  { paths: ['/export'], cost: 3 },
  { paths: ['/static/*'], cost: 0 },
];
const BANS = [
  { name: 'short', on: ['rule:default', { event: 401, weight: 2 }], after: 6, within: '3s', for: '1s' },
  { name: 'long', on: ['ban:short'], after: 2, within: '1m', for: '4s', status: 403 },
];
const CLIENTS = ['192.0.2.1', '::ffff:192.0.2.1', '192.0.2.2', '2001:db8:0:1::1', '2001:db8:0:2::1'];
const PATHS = ['/', '/', '/page?x=1', '/export', '/static/a.css'];

// No request meets two rules, and no table fills, so that neither the order of rules nor that of eviction is recorded.
const RUNS = [
  ...Object.entries(ALGORITHMS).flatMap(([name, algorithm]) => {
    const rule = { limit: 5, window: '1s', ...algorithm };
    return [
      { name, options: rule },
      {
        name: `${name}, with costs, refunds and bans`,
        options: { ...rule, costs: COSTS, refund: 'manual', bans: BANS },
      },
    ];
  }),
  { name: 'concurrency', options: { concurrency: 6 } },
  { name: 'a dry run', options: { limit: 3, window: '1s', enforce: false, mark: 'over', bans: BANS } },
  {
    name: 'the options file',
    steps: 500,
    clients: [...CLIENTS, '192.0.3.1', '10.1.2.3', '10.9.9.9', '198.51.100.7', '203.0.113.5'],
    paths: '/ /login /API/a/ /api/export /api/health /api/a.png /user/7 /feed /search /report /busy /none'.split(' '),
  },
];

function record({ name, options, steps = 160, clients = CLIENTS, paths = PATHS }, seed) {
  let draws = seed << 20;
  const below = (bound) => scramble(++draws) % bound;
  const pick = (choices) => choices[below(choices.length)];
  const given = options ?? JSON.parse(readFileSync(`${FIXTURES}/options.json`, 'utf8'));
  const play = player(createLimiter(given));
  const decided = [];
  let now = 1_769_472_000_000;

  function nextCall(step) {
    const [client, roll] = [pick(clients), below(100)];
    const earlier = decided.at(-1 - below(3));
    if (earlier !== undefined && roll < 25 && given.concurrency) return ['release', earlier];
    if (earlier !== undefined && roll < 12 && given.refund) return ['refund', earlier, now];
    if (roll < 16 && given.bans) return ['report', client, 401, now];
    if (roll === 16 && given.bans) return ['ban', client, 700, now];
    if (roll === 17 && given.bans) return ['unban', client, now];
    if (roll === 18) return ['reset', client, now];
    const details = options
      ? pick([{}, {}, {}, given.costs ? { cost: below(4) } : {}])
      : { method: pick(['GET', 'POST']), key: pick(['ada', 7, null]), port: below(2) + 1024, load: below(100) };
    if (roll < 85) decided.push(step);
    return [roll < 85 ? 'decide' : 'peek', client, pick(paths), now, details];
  }

  const calls = Array.from({ length: steps }, (_, step) => {
    now += below(25) === 0 ? below(2500) : below(40);
    const call = nextCall(step);
    return JSON.stringify([call, play(call)]);
  });
  return `{"name":${JSON.stringify(name)},"options":${JSON.stringify(options ?? null)},"calls":[\n${calls.join(',\n')}\n]}`;
}

/** JSON with a line for each value `depth` levels down. */
function lines(value, depth) {
  if (depth === 0 || typeof value !== 'object' || Array.isArray(value)) return JSON.stringify(value);
  return `{\n${Object.entries(value)
    .map(([key, part]) => `${JSON.stringify(key)}:${lines(part, depth - 1)}`)
    .join(',\n')}}`;
}

writeFileSync(`${FIXTURES}/decisions.json`, `[\n${RUNS.map(record).join(',\n')}\n]\n`);
writeFileSync(`${FIXTURES}/exports.json`, `${lines(describePackage(root), 6)}\n`);
