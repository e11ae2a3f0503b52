// Reading a request's details can run the application's code, which may call the limiter again.
import { describe, expect, test } from 'vitest';
import { createLimiter } from '../../engine/index.js';
import { T0 } from '../support/fuzz.js';

const [ADA, BOB] = ['192.0.2.1', '192.0.2.2'];
const rules = [
  { name: 'address', paths: ['/a'], limit: 9, window: '1m' },
  { name: 'key', by: 'key', limit: 9, window: '1m' },
  { name: 'other', paths: ['/b'], limit: 9, window: '1m' },
];

const withGetter = (name, read) => Object.defineProperty({}, name, { enumerable: true, get: read });

describe.each([
  ['a key getter', (read) => withGetter('key', read)],
  ["a getter in the key's record", (read) => ({ key: withGetter('key', read) })],
])('%s', (_name, detailsOf) => {
  test.each([
    ['inspect', 0, (limiter) => limiter.inspect(BOB, T0, { key: 'bob', path: '/b' })],
    ['peek', 0, (limiter) => limiter.peek(BOB, '/b', T0, { key: 'bob' })],
    ['decide', 1, (limiter) => limiter.decide(BOB, '/b', T0, { key: 'bob' })],
  ])('that calls %s gets nobody else charged', (_call, charged, reenter) => {
    const limiter = createLimiter({ rules });
    let calls = 0;
    const details = detailsOf(() => {
      calls++;
      reenter(limiter);
      return 'ada';
    });
    expect(limiter.decide(ADA, '/a', T0, details)).toMatchObject({ allowed: true, count: 1 });
    expect(calls).toBe(1);
    const counts = (client, key) =>
      rules.map(({ name, paths }) => limiter.peek(client, paths?.[0], T0, { key, rules: [name] }).count - 1);
    expect(counts(ADA, 'ada')).toEqual([1, 1, 0]);
    expect(counts(BOB, 'bob')).toEqual([0, charged, charged]);
  });
});
