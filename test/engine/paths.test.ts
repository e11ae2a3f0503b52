import { posix } from 'node:path';
import { parse } from 'node:url';
import fc from 'fast-check';
import { expect, test, vi } from 'vitest';
import { createLimiter } from '../../engine/index.js';
import { PathMatcher } from '../../engine/paths/matcher.js';
import { removeDots } from '../../engine/paths/normalize.js';
import { legacyPath } from '../../engine/paths/parsers.js';
import { pathPattern } from '../../engine/paths/patterns.js';
import { canonicalPath, readingsOf } from '../../engine/paths/readings.js';
import { requests } from '../routers/targets.js';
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
  [
    '/api/login',
    ['//a@x/api/login#', '/api//../login', '//x/api/login', '/api/login;x/y', '/api/login\xa0', 'http://a?/api/login'],
    ['//a@x/api/other#', '/api/x;/login/y', '/x/api/login', '/api/login\xa0x', 'http://a/?/api/login', "/it's/api"],
  ],
  [
    '/users/:id/reset',
    ['/users/7/reset', '/USERS/a.b/Reset/', '/users/a%2Fb/reset', '/%75sers/é/reset?x', '/users//reset'],
    ['/users/reset', '/users/7/8/reset', '/users/7/reset/x', '/users/7', '/users/:id'],
  ],
  ['/:org/:repo/*', ['/a/b', '/a/b/', '/a/b/c/d'], ['/a', '/']],
  ['/v1/jobs:cancel', ['/v1/jobs:cancel'], ['/v1/jobsx']],
  [/^\/Case$/g, ['/Case', '/Case', '/%43ase', '/Case?x'], ['/case', '/Case/']],
])('%s', (pattern, matches, others) => {
  const limiter = createLimiter({ limit: 0, window: '1m', paths: [pattern] });
  expect([...matches, ...others].filter((target) => limiter.decide('192.0.2.1', target).exceeded)).toEqual(matches);
});

test('an exception holds only if every reading matches', () => {
  const except = ['/health', '/static/*', '*.png', '/café', '/user/:id'];
  const exempt = [
    '/health',
    '/Health/',
    '/static/a/../b',
    '/a%20b.png',
    '/caf%C3%A9',
    '/user/7',
    "https://a/static/it's/a/b?c",
  ];
  const counted = [
    '/health/../login',
    '/static/../login',
    '/static/%2e%2e/login',
    '/login;.png',
    '/login?.png',
    '/%68ealth',
    '/static//../login',
    '/login;/../a.png',
    '/user/',
    undefined,
  ];
  expect([...exempt, ...counted].filter((target) => applies({ except }, target))).toEqual(counted);
});

test('a request costs the dearest of its readings', () => {
  const costs = [
    { paths: ['/static/*'], cost: 0 },
    { paths: ['/export'], cost: 5 },
  ];
  const cost = (target) => createLimiter({ limit: 9, window: '1m', costs }).decide('192.0.2.1', target, T0).count;
  expect(['/', '/static/a', '/export', '/static/../export', '/static/../x'].map(cost)).toEqual([1, 0, 5, 5, 1]);
  expect(['//static/export', '/export;/../static/a', '//a@x/export#'].map(cost)).toEqual([5, 5, 5]);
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
      expect(removeDots(target).replace(/(.)\/$/, '$1')).toBe(posix.resolve(target));
    }),
    more(20),
  );
});

test("the legacy parser agrees with Node's", () => {
  vi.spyOn(process, 'emitWarning').mockImplementation(() => {});
  fc.assert(
    fc.property(requests, ({ target }) => {
      let path: string;
      try {
        path = parse(target).pathname ?? '/';
      } catch {
        return;
      }
      expect(unescape(legacyPath(target))).toBe(unescape(path));
    }),
    more(10),
  );
});

function matcherOf(...lists) {
  const parsed = lists.map((list) => list.map((pattern) => pathPattern(pattern, 'paths')));
  const matcher = new PathMatcher(parsed);
  return [matcher, ...parsed.map((list) => matcher.list(list))];
}

test('the one-pass scan agrees with trying a RegExp on every reading', () => {
  const patterns = fc.array(
    fc.constantFrom(
      ...'/ /* * /a /a/* /a/b /ab/* /a.b/ *.b *b.b */a /é /:x /a/:x /:x/b /:x/:y/* */:x/a /.a'.split(' '),
    ),
    { minLength: 1, maxLength: 4 },
  );
  const targets = fc.array(
    fc.tuple(
      fc.constantFrom('', '', 'http://a'),
      targetFrom('/', '/', '/', '.', '..', 'a', 'a', 'A', 'b', 'É', ';', '?', '#', '%61', '%2f', '%', '\\', '@', "'"),
    ),
    { minLength: 40, maxLength: 40 },
  );
  const asRegExp = (pattern, segment) => {
    const body = pattern
      .replace(/\/\*?$/, '')
      .replaceAll('.', '\\.')
      .replace('*', '.*')
      .replace(/:\w/g, segment);
    return new RegExp(`^${body.replace('é', '(é|%c3%a9)')}${pattern.endsWith('/*') ? '(/.*)?' : '/?'}$`, 'i');
  };
  fc.assert(
    fc.property(patterns, targets, (list, parts) => {
      const [matcher, handle] = matcherOf(list);
      const [loose, strict] = ['[^/]*', '[^/]+'].map((segment) => {
        const expressions = list.map((pattern) => asRegExp(pattern, segment));
        return (path) => expressions.some((expression) => expression.test(path));
      });
      for (const target of parts.map((both) => both.join(''))) {
        const readings = readingsOf(target);
        matcher.match(target);
        const expected = readings ? [[...readings].some(loose), [...readings].every(strict)] : [true, false];
        expect([handle.any, handle.all], target).toEqual(expected);
        expect([handle.readings !== 0, handle.readings === matcher.readings], target).toEqual(expected);
      }
    }),
    more(2),
  );
});

test('a rule applies to the original or the rewritten path, and an exception needs both', () => {
  const [matcher, login, files] = matcherOf(['/login'], ['/static/*']);
  const after = (...paths) => {
    matcher.match(...paths);
    return [login.any, files.all];
  };
  expect(after('/en/login', '/login')).toEqual([true, false]);
  expect(after('/login', '/static/login.html')).toEqual([true, false]);
  expect(after('/static/a', '//x/login')).toEqual([true, false]);
  expect(after('/static/a', '/static/b')).toEqual([false, true]);
  expect(after('/static/a', undefined)).toEqual([false, true]);
});

test.each([
  ['long', `/static/${'%61'.repeat(3000)}`],
  ['tangled', `/static${'/{'.repeat(40)}#`],
])('a target too %s to read meets every rule, no exception and the dearest cost', (_, target) => {
  const costs = [0, 7, 3].map((cost) => ({ paths: [`/costs/${cost}`], cost }));
  expect(applies({ paths: ['/login'] }, target)).toBe(true);
  expect(applies({ except: ['/static/*'] }, target)).toBe(true);
  expect(createLimiter({ limit: 9, window: '1m', costs }).decide('192.0.2.1', target).count).toBe(7);
});

test('a long ordinary path, a long query and a long escaped name are still read', () => {
  const long = 'a'.repeat(20_000);
  const targets = [
    `/static/${long}`,
    `/static/%61?${long}`,
    `https://a/static/it's/a?${long}`,
    `/static/${'%C3%A9'.repeat(1000)}`,
  ];
  expect(targets.filter((target) => applies({ except: ['/static/*'] }, target))).toEqual([]);
});

test('patterns whose combinations overflow the table still match', () => {
  const DEPTH = 14;
  const lists = Array.from({ length: DEPTH }, (_, at) => [`${'/:x'.repeat(at)}/a${'/:x'.repeat(DEPTH - 1 - at)}`]);
  const [matcher, ...handles] = matcherOf(...lists);
  for (let bits = 0; bits < 2 ** DEPTH; bits += 7) {
    matcher.match(handles.map((_, at) => (bits & (1 << at) ? '/a' : '/b')).join(''));
    expect(handles.reduce((sum, { all }, at) => sum + (all << at), 0)).toBe(bits);
  }
});

test('spellings of one path share a key', () => {
  const spellings = ['/API/Login/', '/api/%6cogin?x', '/api//login', '/x/../api/login', 'http://a/api/login'];
  const withJunk = ['//a1@x/api/login#', '//x1/api/login', '/api/login;1/2', '/api/login\xa0\xa0'];
  expect(new Set([...spellings, ...withJunk].map(canonicalPath))).toEqual(new Set(['/api/login']));
});

test.each(['/N/a%2fb/../../login', '/login;/../N', '/api//N@x/login#'])('%s gets one key for every N', (target) => {
  expect(new Set(['a', 'b', 'c'].map((junk) => canonicalPath(target.replace('N', junk)))).size).toBe(1);
});
