import { expect, test } from 'vitest';
import { DataRate } from '../../../engine/guard/data-rate.js';
import { Reputation, reputationShape } from '../../../engine/guard/reputation.js';
import { counterBytes } from '../../../engine/kernel/counter.js';
import { Kernel } from '../../../engine/kernel/kernel.js';
import { T0 } from '../../support/fuzz.js';

test("the required rate runs along the guide's line from min to max", () => {
  const rate = new DataRate({ min: 120, max: 1500, busy: 500, sample: 5000 }, 896);
  expect([499, 500, 698, 896, 1000].map((connections) => rate.requiredAt(connections))).toEqual([
    0, 120, 810, 1500, 1500,
  ]);
});

function reputation(contentTypes?) {
  const shape = reputationShape(10, { ipv4Prefix: 32, ipv6Prefix: 56 });
  const kernel = new Kernel(counterBytes(shape));
  const table = new Reputation(kernel, shape, { from: 0, contentTypes, tolerance: 20 });
  return (address) => {
    kernel.identify(address);
    return table;
  };
}

test('each kind of mark counts once, and all lapse a day after the latest', () => {
  const client = reputation()('192.0.2.1');
  const penalties = ['slow', 'slow', 'timedOut', 'banned', 'overLimit'].map((mark) => {
    client.mark(mark, T0);
    return client.penalty(T0);
  });
  expect([...penalties, client.penalty(T0 + 86_400_000)]).toEqual([5, 5, 6, 8, 10, 4]);
});

test('without a given mix, clients are normal until the server has learned its own', () => {
  const of = reputation();
  for (let request = 0; request < 60; request++) of('192.0.2.1').responded(200, 'application/json');
  expect(of('192.0.2.1').penalty(T0)).toBe(2);
  for (let page = 0; page <= 50_000; page++) of('192.0.2.2').responded(200, 'text/html');
  expect([of('192.0.2.1').penalty(T0), of('192.0.2.2').penalty(T0), of('192.0.2.3').penalty(T0)]).toEqual([6, 2, 4]);
});
