import { expect, test } from 'vitest';
import { DataRate } from '../../../engine/guard/data-rate.js';
import { Reputation } from '../../../engine/guard/reputation.js';
import { T0 } from '../../support/fuzz.js';

test("the required rate runs along the guide's line from min to max", () => {
  const rate = new DataRate({ min: 120, max: 1500, busy: 500, sample: 5000 }, 896);
  expect([499, 500, 698, 896, 1000].map((connections) => rate.requiredAt(connections))).toEqual([
    0, 120, 810, 1500, 1500,
  ]);
});

const reputation = (contentTypes?) =>
  new Reputation(10, { ipv4Prefix: 32, ipv6Prefix: 56 }, { from: 0, contentTypes, tolerance: 20 });

test('each kind of mark counts once, and all lapse a day after the latest', () => {
  const table = reputation();
  const penalties = ['slow', 'slow', 'timedOut', 'banned', 'overLimit'].map((mark) => {
    table.mark('192.0.2.1', mark, T0);
    return table.penalty('192.0.2.1', T0);
  });
  expect([...penalties, table.penalty('192.0.2.1', T0 + 86_400_000)]).toEqual([5, 5, 6, 8, 10, 4]);
});

test('without a given mix, clients are normal until the server has learned its own', () => {
  const table = reputation();
  for (let request = 0; request < 60; request++) table.responded('192.0.2.1', 200, 'application/json');
  expect(table.penalty('192.0.2.1', T0)).toBe(2);
  for (let page = 0; page <= 50_000; page++) table.responded('192.0.2.2', 200, 'text/html');
  expect([table.penalty('192.0.2.1', T0), table.penalty('192.0.2.2', T0), table.penalty('192.0.2.3', T0)]).toEqual([
    6, 2, 4,
  ]);
});
