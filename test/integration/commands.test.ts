import { spawnSync } from 'node:child_process';
import { existsSync, readFileSync } from 'node:fs';
import { join, resolve } from 'node:path';
import { gzipSync } from 'node:zlib';
import { expect, test } from 'vitest';
import { folderWith, logLine, slotgate } from '../support/cli.js';
import { address } from '../support/fuzz.js';
import { SAVED_AS } from '../support/saved-as.js';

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
  const config = '{"limit":1,"window":"1m","ipv4Prefix":16,"ipv6Prefix":128}';
  expect(slotgate('replay log --config config --json', { log: many + spellings, config }).json.clients).toBe(3);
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
  ['replay log --limit 1 --log-format -', 2, /no variables/],
  ['replay log --limit 1 --log-format $remote_addr|$msec', 1, /Line 1 is not in the given --log-format/],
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

test('the output says how each log was read', () => {
  const files = {
    'a.log': log.replace(/^(?=.)/gm, 'Jan 27 00:00:00 web nginx: '),
    'b.log': readFileSync('test/fixtures/logs/pino-http.log'),
  };
  for (const command of ['replay --limit 1', 'suggest']) {
    const { stdout } = slotgate(`${command} a.log b.log`, files);
    expect(stdout).toContain(
      '160 requests in a.log as common or combined log format, behind a syslog or journald prefix',
    );
    expect(stdout).toContain('16 requests in b.log as pino-http. Client from req.remoteAddress, time from time.');
  }
});

test('--capacity sheds a flood from many addresses, without strikes, and shed: true needs it', () => {
  const flood = times(3000, (at) => logLine(address(at % 1500), 200 + Math.floor(at / 300)));
  const config = '{"shed":true,"bans":[{"on":["5xx"],"after":1,"within":"1m","for":"1h"}]}';
  const files = { log: log + flood, config };
  const { json } = slotgate('replay log --config config --capacity 50 --json', files);
  expect(json).toMatchObject({ rules: [{ rule: 'overload' }], bans: 0, unjudged: [] });
  expect(json.refused).toBeGreaterThan(2200);
  expect(json.refused).toBeLessThan(2700);
  expect(slotgate('replay log --capacity 400 --json', files).json.refused).toBe(0);
  expect(slotgate('replay log --config config --json', files).json).toMatchObject({
    refused: 0,
    unjudged: [{ rule: 'shed', why: expect.stringContaining('--capacity') }],
  });
});

test('flags name the keys of any JSON', () => {
  const line = (at) =>
    `${JSON.stringify({ who: { addr: '192.0.2.1' }, at: 1_769_472_000 + at, what: 'POST /a', how: 401 })}\n`;
  const files = {
    log: times(5, line),
    config: '{"bans":[{"on":[401],"paths":["/a"],"after":2,"within":"1m","for":"1h"}]}',
  };
  const flags = '--client-field who.addr --time-field at --path-field what --status-field how';
  expect(slotgate(`replay log --config config --json ${flags}`, files).json).toMatchObject({
    from: '2026-01-27T00:00:00.000Z',
    topClients: [{ client: '192.0.2.1' }],
    topPaths: [{ path: '/a', refused: 3 }],
  });
});

test('whatever may have been misread is noted', () => {
  const json = (fields) => `${JSON.stringify({ ip: '10.0.0.1', status: 200, ts: 1_769_472_000, ...fields })}\n`;
  const files = {
    log: json({ xff: '192.0.2.1' }) + json({ xff: 'junk', ts: 39 }) + json({ ip: 'pc.example' }),
    config: '{"limit":9,"window":"1m","paths":["/a"]}',
  };
  expect(slotgate('replay log ./log --config config --forwarded --json', files).json).toMatchObject({
    requests: 3,
    notes: [
      /^\.\/log was named twice/,
      /^The client of 1 request is not an IP address, as in "pc.example"/,
      /^The time of 1 request is implausible, as in 1970/,
      /^1 request had no x-forwarded-for/,
      /^1 request counted under the connection's address, such as 10.0.0.1/,
      /^Rule 'default' depends on paths, but no path was found/,
    ].map((pattern) => expect.stringMatching(pattern)),
  });
});

/** Runs a script in which `slotgate` is the built command, and `$FLAGS` are Node's. */
function shell(script) {
  const command = `slotgate() { "${process.execPath}" $FLAGS "${resolve('dist/cli.js')}" "$@"; }; set -o pipefail; ${script}`;
  const folder = folderWith({ log });
  return { ...spawnSync('bash', ['-c', command], { cwd: folder, encoding: 'utf8' }), folder };
}
const onLinux = test.runIf(process.platform === 'linux');

onLinux('a closed pipe ends the command quietly, and its file is still written', () => {
  const { status, stderr } = shell('slotgate replay log --limit 1 --html a.html | true');
  expect([status, stderr]).toEqual([0, 'Wrote a.html\n']);
});

onLinux('a full disk is named, and leaves no half of a file', () => {
  expect(shell('slotgate suggest log >/dev/full')).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/^slotgate: did not write to standard output: the disk is full[^\n]*\n$/),
  });
  const { status, stderr, folder } = shell('ulimit -f 1; slotgate replay log --limit 1 --html a.html');
  expect([status, existsSync(join(folder, 'a.html'))]).toEqual([1, false]);
  expect(stderr).toMatch(/^slotgate: did not write a.html: [^\n]*\n$/);
});

onLinux('a limit on virtual memory is named with its fix, and the fix works', () => {
  const command = 'slotgate replay log --limit 30';
  expect(shell(`ulimit -v 4000000; ${command}`)).toMatchObject({
    status: 1,
    stderr: expect.stringMatching(/^slotgate: [^\n]*ulimit -v[^\n]*--disable-wasm-trap-handler[^\n]*\n$/),
  });
  // Node has the flag from 20.15 on.
  if (process.allowedNodeEnvironmentFlags.has('--disable-wasm-trap-handler'))
    expect(shell(`ulimit -v 4000000; FLAGS=--disable-wasm-trap-handler; ${command}`).stdout).toContain('40 (25.0%)');
});
