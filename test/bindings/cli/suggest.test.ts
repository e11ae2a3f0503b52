import { join } from 'node:path';
import { expect, test } from 'vitest';
import { BatchReader, batchesOf } from '../../../bindings/tools/cli/logs/batches.js';
import { replay } from '../../../bindings/tools/cli/replay/replay.js';
import { suggest } from '../../../bindings/tools/cli/suggest/suggest.js';
import { folderWith, logLine } from '../../support/cli.js';

const times = (count, line) => Array.from({ length: count }, (_, at) => line(at)).join('');
const visitor = (n) => `198.18.${n % 200}.${1 + (n >> 3)}`;
const inputOf = (log) => ({
  logs: [
    { path: 'log', batches: batchesOf(join(folderWith({ log }), 'log'), new BatchReader({}, undefined), () => {}) },
  ],
});
const suggestFor = (log) => suggest(inputOf(log), '1m', 10);
const post = (client, second, path, status) => logLine(client, second, { method: 'POST', path, status });

/** Over five hours, 300 visitors open three pages with ten images. One opens a gallery of 150. */
const VISITS =
  times(300, (n) =>
    times(13, (at) => logLine(visitor(n), 60 * n, { path: at < 3 ? `/page${at}` : `/${at}.png?v=1` })),
  ) + times(150, (at) => logLine(visitor(0), 30, { path: `/gallery/${at}.JPG` }));

test('a scraper and a guesser of passwords are refused, a gallery is not, and replay agrees', async () => {
  const log =
    VISITS +
    times(50, (at) => logLine('203.0.113.1', 600, { path: `/page${at}` })) +
    times(700, () => logLine('203.0.113.1', 601, { path: '/big.mp4' })) +
    times(25, (at) => post('203.0.113.2', 900 + 20 * at, '/account/login', 401)) +
    times(30, (at) => post('203.0.113.3', 1800 + 2 * at + 60 * (at >> 4), '/account/login/', 401)) +
    post('203.0.113.4', 0, '/wp-login.php', 404) +
    post('203.0.113.4', 0, '/api/session', 200);
  const suggestion = await suggestFor(log);
  expect(suggestion).toMatchObject({
    notes: [],
    options: {
      limit: 10,
      rules: [
        { name: 'static', limit: 600 },
        { name: 'login', paths: ['/account/login'], methods: ['POST'], limit: 10, window: '15m' },
      ],
    },
  });
  const report = await replay(inputOf(log), suggestion.options, 10);
  expect(report.topClients.map(({ client }) => client).sort()).toEqual(['203.0.113.1', '203.0.113.2', '203.0.113.3']);
  expect([suggestion.refused, suggestion.clientsRefused]).toEqual([report.refused, report.clientsRefused]);
});

test.each([
  ['five minutes', times(300, (n) => logLine(visitor(n), n)), /too short to judge: it covers 4m/],
  ['few clients', times(300, (n) => logLine(visitor(n % 30), 60 * n)), /too short to judge: it has only 30 clients/],
])('a log of %s is too short', async (_name, log, note) => {
  expect((await suggestFor(log)).notes).toEqual([expect.stringMatching(note)]);
});

test.each([
  ['one proxy', () => '10.0.0.1', /^10.0.0.1 made 100.0%.*your proxy.*--forwarded/],
  ['a few proxies', (n) => visitor(n % 4), /and 1 more made 100.0%.*pool of proxies.*--forwarded/],
  ['many private proxies', (n) => `10.${n % 30}.0.1`, /pool of proxies/],
  ['many proxies in one network', (n) => `192.0.2.${n % 30}`, /pool of proxies/],
  ["Cloudflare's proxies", (n) => `162.158.${n % 250}.${n >> 8}`, /Cloudflare's proxies/],
])('notices %s', async (_name, clientOf, note) => {
  expect((await suggestFor(times(900, (n) => logLine(clientOf(n), 10 * n)))).notes[0]).toMatch(note);
});
