import { readFileSync } from 'node:fs';
import { join } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { logLine, slotgate } from '../../support/cli.js';
import { address } from '../../support/fuzz.js';
import { SAVED_AS } from '../../support/saved-as.js';

const times = (count, line) => Array.from({ length: count }, (_, at) => line(at)).join('');
/** A flooder with 50 requests in each of two minutes, and 20 visitors with 3 each. */
const log =
  times(100, (at) => logLine('203.0.113.7', at * 1.2, { path: `/login?try=${at}`, status: 401 })) +
  times(60, (at) => logLine(address(at % 20), at));

test('replay tells who was refused, when, where and by which rule', () => {
  const { json } = slotgate('replay log --limit 30 --window 1m --json', { log });
  expect(json).toMatchObject({
    requests: 160,
    refused: 40,
    clients: 21,
    clientsRefused: 1,
    skipped: 0,
    rules: [{ rule: 'default', refused: 40 }],
    topClients: [
      {
        client: '203.0.113.7',
        requests: 100,
        refused: 40,
        first: '2026-01-27T00:00:36.000Z',
        last: '2026-01-27T00:01:58.000Z',
      },
    ],
    topPaths: [{ path: '/login', refused: 40 }],
  });
  expect(json.timeline.steps.reduce((sum, { allowed, refused }) => sum + allowed + refused, 0)).toBe(160);
  expect(slotgate('replay --limit 30', {}, gzipSync(log)).stdout).toMatch(
    /40 \(25.0%\) would have been refused, from 1 client\.\n[\s\S]*203.0.113.7 +40 +100/,
  );
});

test('clients are told apart as a limiter does it, however many there are', () => {
  const many = times(40_000, (at) => logLine(address(at), 0));
  const spellings = ['::ffff:10.0.0.1', '2001:db8::1', '2001:db8::2'].map((client) => logLine(client, 1)).join('');
  const { json } = slotgate('replay log --limit 1 --json', { log: many + spellings });
  expect([json.clients, json.topClients.map(({ client }) => client)]).toEqual([40_001, ['10.0.0.1', '2001:db8::/56']]);
});

const CONFIG = JSON.stringify(
  {
    version: 1,
    enforce: false,
    mark: 'é',
    rules: [
      { name: 'reports', concurrency: 0 },
      { name: 'users', by: 'key', limit: 0, window: '1m' },
      { name: 'successes', limit: 2, window: '1h', paths: [{ regex: '^/$' }], refund: 'success', concurrency: 0 },
    ],
    bans: [{ name: 'guessers', on: [401, 'bad-captcha'], after: 10, within: '5m', for: '1h' }],
  },
  null,
  2,
);

test('logged statuses feed bans and refunds, and what a log cannot judge is said', () => {
  const { json } = slotgate('replay log --config options.json --json', { log, 'options.json': CONFIG });
  expect(json).toMatchObject({ refused: 90, bans: 1, rules: [{ rule: 'ban:guessers', refused: 90 }] });
  expect(json.unjudged.map(({ rule }) => rule)).toEqual(['reports', 'users', 'successes', 'guessers']);
});

test.each(Object.entries(SAVED_AS))('an options file saved as %s means the same', (_how, save) => {
  expect(slotgate('replay log --config options.json --json', { log, 'options.json': save(CONFIG) }).json.refused).toBe(
    90,
  );
});

test.each([
  ['--forwarded', logLine('10.0.0.1', 0, { extra: ' "198.51.100.1, 203.0.113.7"' })],
  ['--trust-proxy 10.0.0.0/8', logLine('10.0.0.1', 0, { extra: ' "198.51.100.1, 203.0.113.7, 10.0.0.2"' })],
  ['--forwarded', '{"remote_addr":"10.0.0.1","msec":"1.5","status":200,"http_x_forwarded_for":"203.0.113.7"}'],
  [
    '--forwarded-field CF-Connecting-IP',
    '{"ts":1,"status":200,"request":{"remote_ip":"10.0.0.1","headers":{"Cf-Connecting-Ip":["203.0.113.7"]}}}',
  ],
])('%s finds the client in %s', (flags, line) => {
  expect(slotgate(`replay - --limit 0 --json ${flags}`, {}, line).json.topClients[0].client).toBe('203.0.113.7');
});

test("a log's escape codes and markup stay text", () => {
  const hostile =
    logLine('<i>\u009b', 0, { path: '/\\x1b[2J\\xc2\\x9b\\xe2\\x80\\xae<script>alert(1)</script>' }) +
    '\x1b]0;title\x07\n';
  for (const command of ['replay --limit 0', 'replay --limit 0 --json', 'replay --limit 0 --html', 'suggest']) {
    const { stdout } = slotgate(command, {}, hostile);
    expect(stdout).toContain('\\u001b[2J\\u009b\\u202e');
    expect(stdout).toMatch(/^[\n -~]*$/);
    expect(/<script|<i>/.test(stdout)).toBe(!command.includes('html'));
  }
});

test('--html takes a page’s name, and never a log’s', () => {
  const named = slotgate('replay log --limit 30 --html report.html', { log });
  const piped = slotgate('replay --limit 30 --html log', { log });
  expect(readFileSync(join(named.folder, 'report.html'), 'utf8')).toBe(piped.stdout.trimEnd());
  expect(readFileSync(join(piped.folder, 'log'), 'utf8')).toBe(log);
});

test('suggest proposes options that refuse what it says they do', () => {
  const { json, folder } = slotgate('suggest --json --out options.json', {}, log);
  expect(json).toMatchObject({
    options: { version: 1, limit: 10, window: '1m' },
    peaks: { p50: 3, p99: 3, max: 50 },
    topClients: { 0: { client: '203.0.113.7', peak: 50, requests: 100 } },
    topPaths: [
      { path: '/login', requests: 100 },
      { path: '/', requests: 60 },
    ],
  });
  const outcome = ({ refused, clientsRefused }) => [refused, clientsRefused];
  const files = { log, 'options.json': readFileSync(join(folder, 'options.json')) };
  expect(outcome(slotgate('replay log --config options.json --json', files).json)).toEqual(outcome(json));
  expect(outcome(slotgate('replay log --limit 2 --json', files).json)).toEqual(
    outcome(json.limits.find(({ limit }) => limit === 2)),
  );
});

test.each([
  ['replay missing.log --limit 1', 1, /cannot read missing.log: there is no such file/],
  ['replay . --limit 1', 1, /it is a folder/],
  [
    'replay log prose --limit 1',
    1,
    /prose has no readable line. Line 2 is not in common or combined log format: Dear\\u001b/,
  ],
  ['replay empty --limit 1', 1, /empty, so there is no readable line/],
  ['replay cut.gz --limit 1', 1, /cut.gz: its gzip data is damaged or cut short/],
  ['replay log.zst --limit 1', 1, /packed with zstd/],
  ['replay log --limit 1 --forwarded', 1, /no line has x-forwarded-for/],
  ['replay log --limit many', 1, /--limit is "many"/],
  ['replay log --limit 1 --window soon', 1, /--window is "soon"/],
  ['replay log --limit 1 --window 60', 2, /60s or 60ms/],
  ['replay log --config comma.json', 1, /line 3 of comma.json is not JSON/],
  ['replay log --config later.json', 1, /in later.json, version is 2/],
  ['suggest log --out log', 1, /did not write log: it exists/],
  ['replay log', 2, /give --limit/],
  ['replay log --limt 1', 2, /Unknown option '--limt'/],
  ['play', 2, /no command play/],
])('%s fails and says why', (command, status, message) => {
  const files = {
    log,
    prose: '\nDear\x1b reader',
    empty: '\n',
    'cut.gz': gzipSync(log).subarray(0, 200),
    'log.zst': Buffer.from('28b52ffd00', 'hex'),
    'comma.json': '{\n"limit": 1,\n}',
    'later.json': '{"version":2}',
  };
  expect(slotgate(command, files)).toMatchObject({ status, stderr: expect.stringMatching(message) });
});

test('a log of many batches is read whole from a pipe, and its lines keep their numbers', () => {
  const lines = Array.from({ length: 80_000 }, (_, at) =>
    at === 79_000 ? 'junk\n' : logLine('10.0.0.1', at >> 11, { extra: ` "192.0.2.${at % 100}"` }),
  );
  const { json } = slotgate('replay --limit 10 --forwarded --json', {}, lines.join(''));
  expect(json).toMatchObject({ requests: 79_999, clients: 100, refused: 78_999, firstSkipped: [{ line: 79_001 }] });
});

test('suggest says when a log looks like that of one proxy', () => {
  expect(slotgate('suggest', {}, logLine('10.0.0.1', 0).repeat(20)).stdout).toMatch(/10.0.0.1 made 100.*--forwarded/);
  expect(slotgate('suggest', {}, log).stdout).not.toContain('--forwarded');
});
