import { posix } from 'node:path';
import fc from 'fast-check';
import { expect, test } from 'vitest';
import { createLimiter } from '../../engine/index.js';
import { resolvedPath, sentPath } from '../../engine/paths/readings.js';
import { more, T0 } from '../support/fuzz.js';

const applies = (scope, target) =>
  createLimiter({ limit: 0, window: '1m', maxClients: 1, ...scope }).decide('192.0.2.1', target).exceeded;

test.each([
  [
    '/login',
    [
      '/login',
      '/LOGIN',
      '/login/',
      '/login?x=1',
      '/login#x',
      '/%6cogin',
      '//login',
      '/a/../login',
      '/./login',
      '/login;x=1',
      '/a/%2e%2e/login',
      '/a/..;/login',
      '/a\\..\\login',
      'https://example.org/login?x',
      'HTTP://h:1/login',
    ],
    ['/loginx', '/login/x', '/x/login', '/%zz', '/%256cogin', '/?/login', '', undefined],
  ],
  ['/api/*', ['/api', '/api/', '/API/v1/x', '/api/../x', '/x/../api/y', '/api%2Fx'], ['/apix', '/ap', '/']],
  ['*.png', ['/a.png', '/a/b.PNG', '/a.png/', '/a.png?x', '/a%2Epng', '/a.png;x'], ['/a.pngx', '/png', '/a?b.png']],
  ['/', ['/', '/?x', '//', 'http://example.org', 'http://example.org?x', '/a/..'], ['/a']],
  ['/café', ['/café', '/CAFÉ', '/caf%C3%A9', '/cafe%CC%81'], ['/cafe', '/caf%E9']],
  ['/cafe\u0301', ['/café', '/caf%C3%A9'], ['/cafe']],
  [/^\/Case$/g, ['/Case', '/Case', '/%43ase', '/Case?x'], ['/case', '/Case/']],
])('%s', (pattern, matches, others) => {
  const limiter = createLimiter({ limit: 0, window: '1m', paths: [pattern] });
  expect([...matches, ...others].filter((target) => limiter.decide('192.0.2.1', target).exceeded)).toEqual(matches);
});

test('an exception holds only if both readings match', () => {
  const except = ['/health', '/static/*', '*.png', '/café'];
  const exempt = ['/health', '/Health/', '/static/a/../b', '/a%20b.png', '/caf%C3%A9'];
  const counted = [
    '/health/../login',
    '/static/../login',
    '/static/%2e%2e/login',
    '/login;.png',
    '/login?.png',
    '/%68ealth',
    undefined,
  ];
  expect([...exempt, ...counted].filter((target) => applies({ except }, target))).toEqual(counted);
});

test('a request costs the dearer of its two readings', () => {
  const costs = [
    { paths: ['/static/*'], cost: 0 },
    { paths: ['/export'], cost: 5 },
  ];
  const cost = (target) => createLimiter({ limit: 9, window: '1m', costs }).decide('192.0.2.1', target, T0).count;
  expect(['/', '/static/a', '/export', '/static/../export', '/static/../x'].map(cost)).toEqual([1, 0, 5, 5, 1]);
});

test('a hundred path rules each see their own path', () => {
  const rules = Array.from({ length: 100 }, (_, n) => ({ name: `r${n}`, paths: [`/p${n}/*`], limit: 1, window: '1m' }));
  const limiter = createLimiter({ rules, maxClients: 1 });
  expect(rules.map((_, n) => limiter.decide('192.0.2.1', `/p${n}/x`).rule)).toEqual(rules.map(({ name }) => name));
});

const targetFrom = (...pieces) =>
  fc.array(fc.constantFrom(...pieces), { maxLength: 8 }).map((parts) => `/${parts.join('')}`);

test("dot segments and doubled slashes resolve as in Node's path module", () => {
  fc.assert(
    fc.property(targetFrom('/', '/', '.', '..', 'a', 'b'), (target) => {
      expect(resolvedPath(target).replace(/(.)\/$/, '$1')).toBe(posix.resolve(target));
    }),
    more(20),
  );
});

test('the one-pass matcher agrees with comparing strings', () => {
  const patterns = fc.array(
    fc.constantFrom('/', '/*', '*', '/a', '/a/*', '/a/b', '/ab/*', '/a.b/', '*.b', '*b.b', '*/a', '/é'),
    { minLength: 1, maxLength: 4 },
  );
  const targets = fc.array(
    targetFrom('/', '/', '.', '..', 'a', 'A', 'b', 'É', ';', '?', '#', '%61', '%2f', '%', '\\'),
    { minLength: 40, maxLength: 40 },
  );
  const trimmed = (text) => text.toLowerCase().replace(/\/$/, '');
  const matches = (pattern, path) => {
    if (pattern.endsWith('/*')) return `${path.toLowerCase()}/`.startsWith(pattern.slice(0, -1));
    return pattern.startsWith('*') ? trimmed(path).endsWith(pattern.slice(1)) : trimmed(path) === trimmed(pattern);
  };
  fc.assert(
    fc.property(patterns, targets, (list, requests) => {
      const [rule, exception] = [{ paths: list }, { except: list }].map((scope) =>
        createLimiter({ limit: 0, window: 1, maxClients: 1, ...scope }),
      );
      for (const target of requests) {
        const readings = [sentPath(target), resolvedPath(sentPath(target))].map((path) =>
          list.some((pattern) => matches(pattern, path)),
        );
        expect(rule.decide('192.0.2.1', target).exceeded, target).toBe(readings.includes(true));
        expect(exception.decide('192.0.2.1', target).exceeded, target).toBe(readings.includes(false));
      }
    }),
    more(2),
  );
});
