// What Slotgate writes for other programs, read by those programs.
import { spawnSync } from 'node:child_process';
import { createServer } from 'node:http';
import { describe, expect, onTestFinished, test } from 'vitest';
import { admin } from '../../bindings/admin/index.js';
import { guard } from '../../bindings/node/index.js';
import { joinFleet } from '../../bindings/redis/index.js';
import { createLimiter, formatEvent } from '../../engine/index.js';
import { folderWith } from '../support/cli.js';
import { blocksIn } from '../support/examples.js';
import { run } from '../support/installed.js';
import { get, listen } from '../support/sockets.js';

const ADDRESSES = ['203.0.113.7', '2001:db8:1:200::/56'];
const FORGERY = 'x\n2026-01-01T00:00:00.000Z slotgate ban client=198.51.100.1 rule="a"';

function banning(onEvent?) {
  const limiter = createLimiter({
    onEvent,
    rules: [
      { name: 'a "quoted" \\ name', limit: 1, window: '1h', algorithm: 'first-hit', concurrency: 5 },
      { name: 'dry', limit: 1, window: '1h', enforce: false },
    ],
    bans: [{ on: [404], after: 1, within: '1m', for: '1h' }],
  });
  for (const client of ['203.0.113.7', '2001:db8:1:2ff::1', FORGERY]) {
    for (let sent = 0; sent < 3; sent++) limiter.decide(client);
    limiter.report(client, 404);
  }
  return limiter;
}

test('promtool accepts the metrics of a limiter, its fleet and its guard', async () => {
  const fleet = joinFleet(banning(), { sendCommand: () => Promise.reject(new Error('down')) });
  onTestFinished(() => fleet.close());
  const server = createServer();
  const token = 'sixteen-characters';
  server.on('request', admin(fleet, { token, guard: guard(server, fleet, { maxConnections: 9 }) }).node);
  const { body } = await get(await listen(server), '/metrics', {
    headers: { authorization: `Bearer ${token}` },
  });
  for (const name of ['slotgate_rule_evictions_total', 'slotgate_fleet_up', 'slotgate_connections'])
    expect(body).toContain(name);
  const { error, status, stderr } = spawnSync('promtool', ['check', 'metrics'], { input: body, encoding: 'utf8' });
  expect({ error, status, stderr }).toEqual({ error: undefined, status: 0, stderr: '' });
});

test("the manual's fail2ban filter finds the banned addresses and no forged one", () => {
  const lines = [];
  banning((event) => lines.push(`${formatEvent(event)}\n`));
  const folder = folderWith({ 'events.log': lines.join(''), 'slotgate.conf': blocksIn('ini')[0].code });
  const found = run('fail2ban-regex', ['--out', 'ip', `${folder}/events.log`, `${folder}/slotgate.conf`]);
  expect(found.trim().split('\n')).toEqual(ADDRESSES);
});

// Each runs in a network namespace of its own, which not every container may create.
describe.runIf(spawnSync('unshare', ['-rn', 'true']).status === 0)('exported bans load, also twice,', () => {
  test.each([
    ['nftables', 'nft -f bans && nft -f bans && nft list ruleset'],
    ['ipset', 'ipset restore <bans && ipset restore <bans && ipset save'],
  ])('into %s', (format, script) => {
    const folder = folderWith({ bans: banning().exportBans(format) });
    const listing = run('unshare', ['-rn', 'sh', '-c', `PATH=$PATH:/usr/sbin; ${script}`], folder);
    for (const client of ADDRESSES) expect(listing).toContain(`${client} timeout`);
    expect(listing).not.toContain('198.51.100.1');
  });
});
