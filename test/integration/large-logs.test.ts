// Logs that pass the bounds on reordering and on the clients tracked.
import { expect, test } from 'vitest';
import { ClientNumbers, MAX_TRACKED_CLIENTS } from '../../bindings/tools/cli/tallies/client-numbers.js';
import { ClientStats } from '../../bindings/tools/cli/tallies/client-stats.js';
import { logLine } from '../support/cli.js';
import { address } from '../support/fuzz.js';
import { read } from '../support/logs.js';

test('a line from long before is counted as late, not lost', async () => {
  const lines = Array.from({ length: 60_000 }, (_, at) => logLine('192.0.2.1', at === 59_000 ? 0 : at));
  expect(await read({ log: lines.join('') })).toMatchObject({ requests: 60_000, late: 1 });
});

test('a long log with its newest line first, and short logs joined in any order, come out by time', async () => {
  const lines = Array.from({ length: 60_000 }, (_, at) => logLine('192.0.2.1', 10 * at));
  expect(await read({ log: lines.toReversed().join('') })).toMatchObject({ requests: 60_000, late: 0 });
  expect(await read({ log: [...lines.slice(4000, 8000), ...lines.slice(0, 4000)].join('') })).toMatchObject({
    late: 0,
  });
});

test('clients beyond those that get a number are still counted, each once', () => {
  const prefixes = { ipv4Prefix: 32, ipv6Prefix: 56 };
  const [numbers, stats] = [new ClientNumbers(prefixes), new ClientStats(prefixes, 0)];
  const count = (client) => stats.count({ client, clientNumber: numbers.numberOf(client) });
  const total = MAX_TRACKED_CLIENTS + 1000;
  for (let n = 0; n < total; n++) count(address(n));
  for (const client of [address(0), `::ffff:${address(70_000)}`, address(total - 1)]) {
    count(client);
    expect([stats.requests, stats.clients]).toEqual([2, total]);
  }
});
