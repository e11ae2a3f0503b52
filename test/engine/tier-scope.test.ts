// Which requests and which clients a ban tier strikes.
import { describe, expect, test } from 'vitest';
import { middleware } from '../../bindings/node/index.js';
import { createLimiter } from '../../engine/index.js';

const IP = '192.0.2.1';
const tier = (rest) => ({ on: [404, 'rule:default'], after: 1, within: '1m', for: '10m', ...rest });
const isBanned = (limiter, client = IP) => limiter.peek(client).reason === 'ban';

describe.each([
  ['a status', (limiter, path, rewritten) => limiter.report(IP, 404, undefined, 1, path, rewritten)],
  ["a rule's refusal", (limiter, path, rewrittenPath) => limiter.decide(IP, path, undefined, { rewrittenPath })],
])('%s', (_name, offend) => {
  const strikes = (scope, rewritten?) => (path) => {
    const limiter = createLimiter({ limit: 0, window: '1m', maxClients: 8, maxBans: 8, bans: [tier(scope)] });
    offend(limiter, path, rewritten);
    return isBanned(limiter);
  };

  test('strikes on every spelling of the paths, and nowhere else', () => {
    const struck = ['/user/7', '/USER/7/?a', '/%75ser/7', '//x/user/7', '/a/../user/7'];
    const paths = [...struck, '/user/7/posts', '/users/7', '/?/user/7', undefined];
    expect(paths.filter(strikes({ paths: ['/user/:id'] }))).toEqual(struck);
  });

  test('is excepted only where every reading is', () => {
    const struck = ['/login', '/img/../login', '/img/%2e%2e/login', '/login?/img/a', undefined];
    expect([...struck, '/img/a.png', '/img/a.png?b'].filter(strikes({ except: ['/img/*'] }))).toEqual(struck);
  });

  test('strikes on the original or the rewritten path, and is excepted only on both', () => {
    const scopes = [
      { paths: ['/a'] },
      { paths: ['/en/a'] },
      { paths: ['/b'] },
      { except: ['/en/*'] },
      { except: ['/a'] },
      { except: ['/en/*', '/a'] },
    ];
    expect(scopes.map((scope) => strikes(scope, '/a')('/en/a'))).toEqual([true, true, false, true, true, false]);
  });

  test('except narrows paths', () => {
    const scope = { paths: ['/api/*'], except: ['/api/icons/*'] };
    expect(['/api/a', '/api/icons/a', '/a'].filter(strikes(scope))).toEqual(['/api/a']);
  });
});

test('an excepted request adds nothing to the strikes, and a ban holds on excepted paths too', () => {
  const limiter = createLimiter({ bans: [tier({ on: [404], after: 2, except: ['/img/*'] })] });
  const banned = ['/a', '/img/a', '/img/b', '/b'].map((path) => {
    limiter.report(IP, 404, undefined, 1, path);
    return !limiter.decide(IP, '/img/a').allowed;
  });
  expect(banned).toEqual([false, false, false, true]);
});

describe('a known proxy', () => {
  function behind(trustProxy) {
    const limiter = createLimiter({ limit: 0, window: '1m', bans: [tier({})] });
    middleware(limiter, { trustProxy });
    return limiter;
  }

  test.each([IP, `::ffff:${IP}`])('is never struck as %s, even after configure', (proxy) => {
    const limiter = behind([IP]);
    limiter.configure({ limit: 0, window: '2m', bans: [tier({})] });
    for (const client of [proxy, '192.0.2.2']) {
      expect(limiter.decide(client).reason).toBe('rate');
      limiter.report(client, 404);
    }
    expect(limiter.exportBans('plain')).toBe('192.0.2.2\n');
  });

  test('can be banned by hand', () => {
    const limiter = behind([IP]);
    limiter.ban(IP, '1m');
    expect(isBanned(limiter)).toBe(true);
  });

  test('is not everyone, under a number of hops', () => {
    const limiter = behind(1);
    limiter.report(IP, 404);
    expect(isBanned(limiter)).toBe(true);
  });

  test('is not banned through an IPv6 address that carries it', () => {
    const limiter = behind([IP]);
    for (const client of ['2002:c000:201::1', '2002:c000:202::1']) limiter.report(client, 404);
    expect(limiter.exportBans('plain')).toBe('192.0.2.2\n');
  });
});
