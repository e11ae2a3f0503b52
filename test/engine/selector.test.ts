import { expect, test } from 'vitest';
import { createLimiter } from '../../engine/index.js';
import { T0 } from '../support/fuzz.js';

const RATE = { limit: 1e6, window: '1m' };
const counted = (limiter) => limiter.stats(T0).rules.map(({ allowed }) => allowed);

test.each([
  ['more combinations of rules than are remembered', 10],
  ['more lists than one pass matches', 35],
])('each path is counted by its own rules, with %s', (_, count) => {
  const names = Array.from({ length: count }, (_, index) => `r${index}`);
  const limiter = createLimiter({ rules: names.map((name) => ({ name, paths: [new RegExp(`/${name}/`)], ...RATE })) });
  const expected = names.map(() => 0);
  for (let request = 0; request < 3000; request++) {
    const chosen = names.map((_, index) => ((request * 7) >> (index % 11)) & 1);
    limiter.decide('192.0.2.1', `/${names.filter((_, index) => chosen[index]).join('/')}/x`, T0);
    for (const index of names.keys()) expected[index] += chosen[index];
  }
  expect(counted(limiter)).toEqual(expected);
});

test('a path that only some routers would except does not share the rules of one that all would', () => {
  const limiter = createLimiter({ except: ['/static/*'], ...RATE });
  const reasons = ['/static/a', '/static/../a', '/a', '/static/a', '/static/../a'].map(
    (path) => limiter.decide('192.0.2.1', path, T0).reason,
  );
  expect(reasons).toEqual(['no-rule', 'within-limit', 'within-limit', 'no-rule', 'within-limit']);
});

test("a request's own cost, limit or choice of rules does not outlast it", () => {
  const limiter = createLimiter({ rules: ['a', 'b'].map((name) => ({ name, limit: 100, window: '1m' })) });
  limiter.decide('192.0.2.1', '/', T0, { rules: ['a'], cost: 5, limit: 50 });
  expect(limiter.decide('192.0.2.1', '/', T0)).toMatchObject({ rule: 'a', limit: 100, count: 6 });
  expect(counted(limiter)).toEqual([2, 1]);
});
