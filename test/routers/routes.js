// The routes that every server in these tests has, and a limiter with a rule for each. Also runs on Deno and Bun.
export const ROUTES = [
  '/',
  '/login',
  '/api/login',
  '/api/v1/login',
  '/user/:id',
  '/users/:id/reset',
  '/:tenant/admin/panel/open',
  '/files/*',
  '/café',
];
/** What the catch-all route calls itself. */
export const OTHER = 'other';

const rate = { limit: 1_000_000, window: '1d', algorithm: 'first-hit', maxClients: 4 };
const PRICED = ['/files/*', '/login', '/api/login', '/users/:id/reset'];
export const costOf = (route) => (PRICED.includes(route) ? PRICED.indexOf(route) * 2 : 1);

export const OPTIONS = {
  rules: [
    ...ROUTES.flatMap((route, index) => [
      { name: `only ${index}`, paths: [route], ...rate },
      { name: `all but ${index}`, except: [route], ...rate },
    ]),
    { name: 'cost', costs: PRICED.map((route) => ({ paths: [route], cost: costOf(route) })), ...rate },
  ],
  http: { headers: false },
};

/** The body of a response: which route served the request, and what each rule counted for it. */
export function report(limiter, route, target) {
  const { rules } = limiter.inspect('127.0.0.1');
  limiter.reset('127.0.0.1');
  return JSON.stringify({ route, target, counts: Object.fromEntries(rules.map(({ rule, count }) => [rule, count])) });
}

export function honoApp(Hono, protection, limiter, options) {
  const app = new Hono(options).use(protection);
  for (const route of ROUTES) app.all(route, (c) => c.text(report(limiter, route, c.req.url)));
  return app.all('*', (c) => c.text(report(limiter, OTHER, c.req.url)));
}

/** Routes as applications without a framework do: by comparing the path that `new URL` gives them. */
export function routeOf({ pathname }) {
  const matches = (route) =>
    new RegExp(`^${encodeURI(route).replace(/:\w+/, '[^/]+').replace('/*', '(/.*)?')}$`).test(pathname);
  return ROUTES.find(matches) ?? OTHER;
}
