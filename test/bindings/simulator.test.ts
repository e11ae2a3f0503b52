import { expect, test } from 'vitest';
import { simulateDistributed } from '../../bindings/tools/simulator/distributed.js';
import { simulate } from '../../bindings/tools/simulator/simulate.js';
import { DISTRIBUTED, SHAPES } from '../../bindings/tools/simulator/traffic.js';

test('tells what a client sent in a window from what it carried into it', () => {
  const times = [0, 1, 2, 3, 4, 5, 1000, 1001];
  expect(simulate({ limit: 4, window: '1s', slots: 2, carry: 0.5 }, times, 1000, 4)).toEqual({
    allowed: [4, 1, 0, 0],
    refused: [2, 1, 0, 0],
    counted: [6, 2, 0, 0],
    carried: [0, 3, 1, 0],
    limit: 4,
  });
});

test.each(Object.entries(SHAPES))('%s yields times in order, and ends even with every input at 0', (_name, shape) => {
  const times = [...shape.times((input) => shape.inputs[input][1], 120_000)];
  expect(times.length).toBeGreaterThan(100);
  expect(times).toEqual(times.toSorted((a, b) => a - b));
  expect([...shape.times(() => 0, 120_000)].length).toBeLessThan(250);
});

test('a flood from many addresses costs visitors most of their requests, unless it is shed', () => {
  const lost = (sheds) =>
    simulateDistributed({ limit: 60, window: '10s' }, sheds, (input) => DISTRIBUTED.inputs[input][1], 45_000, 2)
      .refused;
  expect(lost(false)).toEqual([0, expect.closeTo(1250, -2.3)]);
  expect(lost(true)).toEqual([0, expect.closeTo(0, -1)]);
});
