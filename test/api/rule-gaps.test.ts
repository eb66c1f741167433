// Whatever kind of policy a request may have missed, the gateway says so once.
import { authPlugin, rateLimitPlugin, routePlugin, scopePlugin } from 'hpm-plugins';
import { describe, expect, test } from 'vitest';
import { gateway, request, upstream } from '../support/index.ts';
import { fakeLogger } from '../support/observe.ts';

const auth = (options?) => authPlugin({ verify: (id) => ({ id }), ...options });
const scope = (rule) => scopePlugin({ rules: [rule], otherwise: 'allow' });
const isOwner = ({ id }, _req, params) => id === params.id;

describe.each([
  ['a rule with roles', (path) => [auth(), scope({ path, roles: ['admin'] })]],
  ['a rule with only a condition', (path) => [auth(), scope({ path, when: isOwner })]],
  ['a limiter', (path) => [rateLimitPlugin({ limit: 9, paths: [path] })]],
  [
    'a rule beside a public path',
    (path, sent) => [auth({ public: [sent, '/api/health'] }), scope({ path, roles: ['admin'] })],
  ],
])('%s', (_name, pluginsFor) => {
  test.each([
    [
      'behind a pathRewrite function',
      ['/api/users/:id', '/users/bob', '/api/users/ada'],
      { pathRewrite: (path) => path.replace(/^\/api/, '') },
      'cannot be traced',
    ],
    ['written without the mount', ['/users/:id', '/api/users/bob', '/api/users'], { mount: '/api' }, 'mount'],
  ])('%s', async (_case, [pattern, sent, ordinary], options, advice) => {
    const [up, logger] = [await upstream(), fakeLogger()];
    const gw = await gateway({ target: up.url, logger, plugins: pluginsFor(pattern, sent), ...options });
    const ask = async (path) =>
      (await request(gw, path, { headers: { authorization: 'Bearer ada' } })).status;
    for (const path of ['/api/health', ordinary]) await ask(path);
    expect(logger.warn.mock.calls).toEqual([]);
    expect([await ask(sent), await ask(sent)]).toEqual([200, 200]);
    expect(logger.warn.mock.calls).toEqual([[expect.stringContaining(advice)]]);
  });
});

/** Sends one request, which must be let in, and gives the warnings. */
async function warningsFor(path, options, headers = {}) {
  const [up, logger] = [await upstream(), fakeLogger()];
  const gw = await gateway({ ...options, target: up.url + (options.target ?? ''), logger });
  const { status } = await request(gw, path, { headers: { authorization: 'Bearer ada', ...headers } });
  expect(status).toBe(200);
  return logger.warn.mock.calls.flat();
}

test.each([[['/paid/**', '/free/**']], ['/:tier/**']])(
  'a route for %j does not say whether a second prefix is open',
  async (path) => {
    const pathRewrite = { '^/paid': '/v1', '^/free': '/v1' };
    const plugins = [auth(), scope({ path: '/paid/**', roles: ['admin'] }), routePlugin({ path })];
    expect(await warningsFor('/free/a', { pathRewrite, plugins })).toEqual([
      expect.stringContaining('a rule of its own'),
    ]);
  },
);

test('an override that may leave the path of the target is warned about', async () => {
  const plugins = [auth(), scopePlugin({ rules: [{ path: '/users/**' }] })];
  const override = { 'x-original-url': '/users/7' };
  expect(await warningsFor('/users/1', { plugins }, override)).toEqual([]);
  expect(await warningsFor('/users/1', { target: '/public', plugins }, override)).toEqual([
    expect.stringContaining('X-Original-URL'),
  ]);
});

test('a public path that is rewritten into a protected area gets no warning', async () => {
  const plugins = [auth({ public: ['/health'] }), scope({ path: '/api/**', roles: ['admin'] })];
  expect(await warningsFor('/health', { pathRewrite: { '^/health$': '/api/health' }, plugins })).toEqual([]);
});

test('a function that only adds a prefix gets no warning', async () => {
  const plugins = [rateLimitPlugin({ limit: 9, paths: ['/admin/login'] })];
  expect(await warningsFor('/login', { pathRewrite: (path) => `/v1${path}`, plugins })).toEqual([]);
});

const adminRoute = (path) => routePlugin({ path, plugins: [scopePlugin({ roles: ['admin'] })] });

describe.each([
  [
    'a rule',
    (path, open) => [
      scopePlugin({ rules: [{ path, roles: ['admin'] }, { path: open }], otherwise: 'allow' }),
    ],
  ],
  ['a route', (path, open) => [adminRoute(path), routePlugin({ path: open })]],
])('%s for /admin/** is warned about beside a wide one', (_name, pluginsFor) => {
  const router = { 'other.test': 'http://127.0.0.1:9' };
  test.each([
    ['/api/admin/a', { mount: '/api' }, 'with the mount'],
    ['/api/admin/a', { pathFilter: '/api/', pathRewrite: { '^/api': '' } }, 'pathRewrite'],
    ['/legacy/admin/a', { pathRewrite: (path) => path.replace(/^\/legacy/, '') }, 'cannot be traced'],
    ['/api/admin/a', { router, pathRewrite: { '^/api': '' } }, 'cannot be traced'],
    [
      '/shop/admin/a',
      { router, pathRewrite: { '^/admin': '/v1/admin', '^/shop': '/v1' } },
      'cannot be traced',
    ],
    ['/v1/admin/a', { router, pathRewrite: { '^/admin': '/v1/admin' } }, 'cannot be traced'],
    ['/api/people', { pathRewrite: { '^/admin': '/v1/admin', '^/api/people': '/v1/admin/a' } }, 'of its own'],
  ])('%s under %j', async (path, options, advice) => {
    const prefix = `/${path.split('/')[1]}`;
    const plugins = () => [auth(), ...pluginsFor('/admin/**', `${prefix}/**`)];
    expect(await warningsFor(`${prefix}/other`, { ...options, plugins: plugins() })).toEqual([]);
    expect(await warningsFor(path, { ...options, plugins: plugins() })).toEqual([
      expect.stringContaining(advice),
    ]);
  });
});

test("a rule that is written for the target's path, or for a route's rewrite, is warned about", async () => {
  const rule = () => scope({ path: '/v1/admin/**', roles: ['admin'] });
  const route = routePlugin({
    path: '/orders/**',
    target: (await upstream()).url,
    rewrite: { from: '/orders', to: '/v1' },
    plugins: [rule()],
  });
  const warned = [expect.stringContaining('did not apply')];
  expect(await warningsFor('/admin/a', { target: '/v1', plugins: [auth(), rule()] })).toEqual(warned);
  expect(await warningsFor('/orders/admin/a', { plugins: [auth(), route] })).toEqual([
    expect.stringContaining('can never match'),
    ...warned,
  ]);
});

test.each([{ mount: '/api' }, { pathRewrite: { '^/api/v1': '' } }])(
  "a last rule that fits the upstream's path gets no warning under %j",
  async (options) => {
    const rules = [{ path: '/api/**' }, { path: '/**', internal: true }];
    const plugins = [auth(), scopePlugin({ rules })];
    expect(await warningsFor('/api/v1/export', { ...options, plugins })).toEqual([]);
  },
);

test('a wildcard does not say whether a second prefix is open', async () => {
  const pathRewrite = { '^/api/reports': '/admin/reports', '^/api': '' };
  const rules = [{ path: '/api/admin/**', roles: ['admin'] }, { path: '/api/:resource/**' }];
  expect(
    await warningsFor('/api/reports/1', { pathRewrite, plugins: [auth(), scopePlugin({ rules })] }),
  ).toEqual([expect.stringContaining('a rule of its own')]);
});

test.each([
  ['/api/acme/admin/a', { mount: '/api' }, () => [scope({ path: '/:org/admin/**', roles: ['admin'] })]],
  ['/api/acme/admin/a', { mount: '/api' }, () => [adminRoute('/:org/admin/**')]],
  ['/admin/a', { target: '/v1' }, () => [adminRoute('/v1/admin/**')]],
  [
    '/api/orders/admin/a',
    { mount: '/api' },
    () => [
      adminRoute('/orders/admin/**'),
      routePlugin({ path: '/api/orders/**', rewrite: { from: '/api/orders', to: '/v1' } }),
    ],
  ],
])("a pattern for the upstream's path of %s under %j is warned about", async (path, options, plugins) => {
  expect(await warningsFor(path, { ...options, plugins: [auth(), ...plugins()] })).toEqual([
    expect.stringContaining('with the mount'),
  ]);
});

test.each([
  ['a rule', (path) => scopePlugin({ rules: [{ path, roles: ['admin'] }, { path: '/**' }] })],
  ['a limiter', (path) => rateLimitPlugin({ limit: 9, paths: [path] })],
])('%s that is written relative to its route is warned about', async (_name, policy) => {
  const warningsUnder = (path) =>
    warningsFor('/api/a', { plugins: [auth(), routePlugin({ path: '/api/**', plugins: [policy(path)] })] });
  expect(await warningsUnder('/admin/**')).toEqual([expect.stringContaining('"/admin/**" can never match')]);
  expect([await warningsUnder('/api/admin/**'), await warningsUnder('/:service/admin')]).toEqual([[], []]);
});

test('a correct pattern does not hide one that is written relative to the route', async () => {
  const limiter = rateLimitPlugin({ limit: 9, paths: ['/api/login', '/signup'] });
  const plugins = [routePlugin({ path: '/api/**', plugins: [limiter] })];
  expect(await warningsFor('/api/a', { plugins })).toEqual([
    expect.stringContaining('"/signup" can never match'),
  ]);
});

test('a pattern for a route of another proxy gets no warning', async () => {
  const plugins = [rateLimitPlugin({ limit: 9, paths: ['/api/login', '/shop/login'] })];
  await gateway({ target: (await upstream()).url, plugins: [routePlugin({ path: '/shop/**', plugins })] });
  expect(await warningsFor('/api/a', { plugins: [routePlugin({ path: '/api/**', plugins })] })).toEqual([]);
});

test("a limiter or a public path gets no warning for another service's paths", async () => {
  const { url } = await upstream();
  const docs = () => routePlugin({ path: '/docs/**', target: url, rewrite: { from: '/docs', to: '/' } });
  const limiter = rateLimitPlugin({ limit: 9, paths: ['/login'] });
  expect(await warningsFor('/docs/login', { plugins: [limiter, docs()] })).toEqual([]);
  const plugins = [auth({ public: ['/docs/**'] }), scope({ path: '/api/**', roles: ['admin'] }), docs()];
  expect(await warningsFor('/docs/api/a', { plugins })).toEqual([]);
});

test('a route for several open prefixes says that each is open', async () => {
  const route = routePlugin({ path: ['/free/**', '/trial/**'] });
  const plugins = [auth(), scope({ path: '/paid/**', roles: ['admin'] }), route];
  expect(
    await warningsFor('/free/a', { pathRewrite: { '^/paid': '/v1', '^/free': '/v1' }, plugins }),
  ).toEqual([]);
});

test('a query that becomes the whole path is warned about', async () => {
  const plugins = [auth(), scope({ path: '/api/admin/**', roles: ['admin'] })];
  const pathRewrite = (url) => url.replace(/^\/api\?/, '/');
  expect(await warningsFor('/api?users', { pathRewrite, plugins })).toEqual([
    expect.stringContaining('moved part of the query'),
  ]);
});

test.each([
  ['/users/bob', '/users', [{ path: '/:id', roles: ['admin'] }]],
  ['/users', '/users', [{ path: '/', roles: ['admin'] }]],
  ['/api/users/bob', '/api', [{ path: '/users/:id', roles: ['admin'] }, { path: '/api/users/**' }]],
])('%s under the mount %s is warned about with the rules %j', async (path, mount, rules) => {
  const plugins = [auth(), scopePlugin({ rules, otherwise: 'allow' })];
  expect(await warningsFor(path, { mount, plugins })).toEqual([expect.stringContaining('with the mount')]);
});

test("a host's route may lead into a protected area with no warning", async () => {
  const up = await upstream();
  const logger = fakeLogger();
  const plugins = [auth(), routePlugin({ host: 'a.test', target: `${up.url}/v1` }), adminRoute('/v1/**')];
  const gw = await gateway({ target: up.url, logger, plugins });
  const { status } = await request(gw, '/a', { headers: { host: 'a.test', authorization: 'Bearer ada' } });
  expect([status, logger.warn.mock.calls]).toEqual([200, []]);
});

test.each([
  ['a rule', () => scope({ path: '/tenants/**', internal: true })],
  ['a route', () => adminRoute('/tenants/**')],
])("%s may close the path above a router entry's with no warning", async (_name, close) => {
  const [up, logger] = [await upstream(), fakeLogger()];
  const router = { 'a.test': `${up.url}/tenants/a` };
  const gw = await gateway({ target: up.url, router, logger, plugins: [auth(), close()] });
  const { status } = await request(gw, '/a', { headers: { host: 'a.test', authorization: 'Bearer ada' } });
  expect([status, logger.warn.mock.calls]).toEqual([200, []]);
});

describe.each([
  ['a rule', () => scope({ path: '/staff/**', roles: ['admin'] })],
  ['a limiter', () => rateLimitPlugin({ limit: 9, paths: ['/staff/**'] })],
  ['a route', () => adminRoute('/staff/**')],
])('%s that an untraced pathRewrite leads to a place', (_name, protection) => {
  const shop = (target) => routePlugin({ path: '/shop/**', target, rewrite: { from: '/shop', to: '/v1' } });

  async function warningsUnder(optionsFor) {
    const [up, other, logger] = [await upstream(), await upstream(), fakeLogger()];
    const { plugins = [], ...options } = optionsFor(up.url, other.url);
    const gw = await gateway({
      target: up.url,
      logger,
      plugins: [auth(), protection(), ...plugins],
      ...options,
    });
    expect((await request(gw, '/shop/a', { headers: { authorization: 'Bearer ada' } })).status).toBe(200);
    return logger.warn.mock.calls.flat();
  }

  test.each([
    [
      "a router table's targets overlap",
      (up) => ({
        router: { '/staff/': `${up}/v1/admin`, '/shop/': `${up}/v1` },
        pathRewrite: { '^/staff': '', '^/shop': '' },
      }),
    ],
    [
      'a route has a rewrite beside router',
      (up, other) => ({
        router: { 'other.test': other },
        pathRewrite: { '^/staff': '/v1/admin' },
        plugins: [shop(up)],
      }),
    ],
    [
      'a route has a rewrite beside a function',
      (up) => ({ pathRewrite: (path) => path.replace('/staff', '/v1/admin'), plugins: [shop(up)] }),
    ],
    [
      'a route has a path in its target',
      (up) => ({
        pathRewrite: (path) => path.replace('/staff', '/v1/admin').replace('/shop', ''),
        plugins: [routePlugin({ path: '/shop/**', target: `${up}/v1` })],
      }),
    ],
  ])('is warned about if %s', async (_case, optionsFor) => {
    expect(await warningsUnder(optionsFor)).toEqual([expect.stringContaining('cannot be traced')]);
  });

  test('is not warned about if the other route has another upstream', async () => {
    const optionsFor = (_up, other) => ({
      pathRewrite: (path) => path.replace('/staff', '/v1/admin'),
      plugins: [shop(other)],
    });
    expect(await warningsUnder(optionsFor)).toEqual([]);
  });
});

test('a limiter for every path gets no warning beside a pathRewrite function and a rewrite', async () => {
  const docs = routePlugin({ path: '/docs/**', rewrite: { from: '/docs', to: '/static' } });
  const plugins = [rateLimitPlugin({ limit: 9, paths: ['/**'] }), docs];
  expect(await warningsFor('/docs/a', { pathRewrite: (path) => path, plugins })).toEqual([]);
});
