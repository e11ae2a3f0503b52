// What is NestJS's own: decorators, exception filters and guards in a row. The rest is in http.test.ts.
import { BadRequestException, Catch, Controller, Get, HttpException, UseGuards } from '@nestjs/common';
import { ExecutionContextHost } from '@nestjs/core/helpers/execution-context-host.js';
import { describe, expect, test } from 'vitest';
import { RefusalException, SkipRules, SlotgateGuard, SlotgateModule, UseRules } from '../../bindings/nest.js';
import { protect } from '../../bindings/node/index.js';
import { createLimiter } from '../../engine/index.js';
import { decorate, nestServer, PLATFORMS } from '../support/nest.js';
import { get, listen } from '../support/sockets.js';

const rule = (name, limit, rest = {}) => ({ name, limit, window: '1h', algorithm: 'first-hit', ...rest });

/** A controller on /<name> with a route for each entry of `routes`, which has that route's decorators. */
function controller(name, decorators, routes) {
  const target = { [name]: class {} }[name];
  for (const route of Object.keys(routes)) Object.assign(target.prototype, { [route]: () => 'ok' });
  const methods = Object.entries(routes).map(([route, list]) => [route, [Get(route), ...list]]);
  return decorate(target, [Controller(name), ...decorators], Object.fromEntries(methods));
}

describe.each(Object.entries(PLATFORMS))('on %s', (_, adapter) => {
  const start = async (metadata, prepare?) => listen(await nestServer(adapter(), metadata, prepare));
  const guarded = (limiter, options, controllers = [controller('a', [], { b: [] })], prepare = undefined) =>
    start({ imports: [SlotgateModule.forRoot(limiter, options)], controllers }, prepare);

  test("a method's decorators come before its controller's, and those before the guard's rules", async () => {
    const limiter = createLimiter({ rules: ['site', 'api', 'login'].map((name) => rule(name, 99)) });
    const routes = { plain: [], use: [UseRules('login')], skip: [SkipRules('site')], off: [SkipRules()] };
    const port = await guarded(limiter, { rules: ['site', 'api'] }, [
      controller('plain', [], routes),
      controller('use', [UseRules('site', 'login')], routes),
      controller('off', [SkipRules()], routes),
    ]);
    const counted = {};
    for (const outer of ['plain', 'use', 'off']) {
      for (const inner of Object.keys(routes)) {
        limiter.clear();
        expect((await get(port, `/${outer}/${inner}`)).body).toBe('ok');
        const names = limiter.heaviest().map((usage) => usage.rule);
        counted[outer] = [...(counted[outer] ?? []), names.join(' ')];
      }
    }
    expect(counted).toEqual({
      plain: ['site api', 'login', 'api', ''],
      use: ['site login', 'login', 'login', ''],
      off: ['', 'login', '', ''],
    });
  });

  test('the deny list holds where rules are chosen, and not where all is skipped', async () => {
    const limiter = createLimiter({ ...rule('site', 9), deny: ['127.0.0.1'] });
    const port = await guarded(limiter, {}, [controller('a', [], { some: [SkipRules('site')], all: [SkipRules()] })]);
    expect([(await get(port, '/a/some')).status, (await get(port, '/a/all')).status]).toEqual([403, 200]);
  });

  test.each([
    [{}, 429, { statusCode: 429, message: 'Too Many Requests' }],
    [{ message: { error: 'slow down' } }, 429, { error: 'slow down' }],
    [{ refuse: ({ rule }) => ({ rule }) }, 429, { rule: 'site' }],
    [{ refuse: () => Promise.reject(new BadRequestException({ own: true })) }, 400, { own: true }],
  ])("with %o, Nest's own filter answers %i", async (options, status, body) => {
    const response = await get(await guarded(createLimiter(rule('site', 0)), options), '/a/b');
    expect([response.status, JSON.parse(response.body)]).toEqual([status, body]);
    expect(response.headers).toMatchObject({ 'retry-after': '3600', 'cache-control': 'no-store' });
  });

  test('a filter for HttpException gets the refusal and its decision', async () => {
    class Filter {
      catch(exception, host) {
        const body = { ours: exception instanceof RefusalException, rule: exception.decision.rule };
        host.switchToHttp().getResponse().status(418).send(body);
      }
    }
    decorate(Filter, [Catch(HttpException)]);
    const port = await guarded(createLimiter(rule('site', 0)), {}, undefined, (app) =>
      app.useGlobalFilters(new Filter()),
    );
    expect(await get(port, '/a/b')).toMatchObject({ status: 418, body: '{"ours":true,"rule":"site"}' });
  });

  test('an unknown name stops the start, or fails its route where the module is not used', async () => {
    const limiter = createLimiter(rule('login', 9));
    const controllers = [controller('auth', [], { enter: [UseRules('logn')] })];
    await expect(guarded(limiter, {}, controllers)).rejects.toThrow(/on auth\.enter is "logn"; use one of 'login'/);
    const port = await start({ controllers }, (app) => app.useGlobalGuards(new SlotgateGuard(limiter)));
    expect((await get(port, '/auth/enter')).status).toBe(500);
  });

  test('a rule by key is left to the guard that runs after authentication', async () => {
    const limiter = createLimiter({ rules: [rule('address', 9), rule('user', 1, { by: 'key' })] });
    const authenticate = {
      canActivate(context) {
        const request = context.switchToHttp().getRequest();
        request.user = request.headers['x-user'];
        return true;
      },
    };
    const byUser = new SlotgateGuard(limiter, { key: (request) => request.user });
    const port = await guarded(limiter, { except: ['user'] }, [
      controller('a', [UseGuards(authenticate, byUser)], { b: [UseRules('address', 'user')] }),
    ]);
    const statuses = [];
    for (const user of ['ann', 'bob', 'ann'])
      statuses.push((await get(port, '/a/b', { headers: { 'x-user': user } })).status);
    expect([statuses, limiter.inspect('127.0.0.1').rules.map(({ count }) => count)]).toEqual([
      [200, 200, 429],
      [3, 0],
    ]);
    expect(console.warn).not.toHaveBeenCalled();
  });

  test('unknown routes count only under protect, beside which a rule counts once', async () => {
    const limiter = createLimiter(rule('site', 9));
    const counted = async (port) => {
      limiter.clear();
      expect([(await get(port, '/missing')).status, (await get(port, '/a/b')).status]).toEqual([404, 200]);
      return limiter.inspect('127.0.0.1').rules[0].count;
    };
    expect(await counted(await guarded(limiter, {}))).toBe(1);
    expect(await counted(await guarded(limiter, {}, undefined, (app) => protect(app.getHttpServer(), limiter)))).toBe(
      2,
    );
  });

  test('a decorator that gives a rule by key to a guard without a key hook raises a warning', async () => {
    const limiter = createLimiter({ rules: [rule('address', 9), rule('user', 1, { by: 'key' })] });
    await guarded(limiter, { rules: ['address'] }, [controller('a', [], { b: [UseRules('user')] })]);
    expect(console.warn).toHaveBeenCalledExactlyOnceWith(expect.stringContaining('no key hook'));
  });
});

test('a handler of messages passes, with one warning', async () => {
  const guard = new SlotgateGuard(createLimiter(rule('site', 0)));
  const context = new ExecutionContextHost([{}, 'data'], class {}, () => {});
  context.setType('ws');
  expect([await guard.canActivate(context), await guard.canActivate(context)]).toEqual([true, true]);
  expect(console.warn).toHaveBeenCalledExactlyOnceWith(expect.stringContaining("'ws' are not limited"));
});

test.each([
  [{ rules: ['logn'] }, /rules\[0\] is "logn"/],
  [{ except: ['logn'] }, /except\[0\] is "logn"/],
  [{ except: 'login' }, /except is "login"; use an array/],
])('the options %o are refused', (options, message) =>
  expect(() => new SlotgateGuard(createLimiter(rule('login', 1)), options)).toThrow(message),
);
