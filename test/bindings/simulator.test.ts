import { expect, test } from 'vitest';
import { simulate } from '../../bindings/tools/simulator/simulate.js';
import { SHAPES } from '../../bindings/tools/simulator/traffic.js';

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
