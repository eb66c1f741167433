import { authPlugin, createPlugin, routePlugin, scopePlugin } from 'hpm-plugins';
import { describe, expect, test } from 'vitest';
import { gateway, request, upgrade, upstream } from '../../support/index.ts';
import { fakeLogger } from '../../support/observe.ts';

const as = (name) => ({ authorization: `Bearer ${name}` });
const adminOnly = () => scopePlugin({ roles: ['admin'] });

/** Each caller's role is their name. `seen()` lists the paths that reached the upstream. */
async function setUp(pluginsFor, { targetPath = '', ...options } = {}) {
  const up = await upstream();
  const auth = authPlugin({ verify: (id) => ({ id, roles: [id] }) });
  const plugins = [auth, ...pluginsFor(up.url)];
  const gw = await gateway({ target: up.url + targetPath, logger: fakeLogger(), plugins, ...options });
  const ask = async (path, headers = as('ada')) => (await request(gw, path, { headers })).status;
  return { gw, ask, seen: () => up.seen.map((req) => req.url) };
}

describe.each([
  ['a pathRewrite table', { pathRewrite: { '^/api': '/v1' } }],
  ['a pathRewrite function', { pathRewrite: (path) => path.replace(/^\/api/, '/v1') }],
  ["a mount and the target's path", { mount: '/api', targetPath: '/v1' }],
])('a route that is reached through %s', (_name, options) => {
  const routes = (target) => [
    routePlugin({ path: '/api/admin/**', plugins: [adminOnly()] }),
    routePlugin({ path: '/api/shop/**', target, rewrite: { from: '/api/shop', to: '/v1' } }),
  ];

  test("cannot be avoided by another route's rewrite", async () => {
    const { ask, seen } = await setUp(routes, options);
    expect([await ask('/api/shop/admin/a'), seen()]).toEqual([403, []]);
    await ask('/api/shop/a');
    await ask('/api/shop/admin/a', as('admin'));
    expect(seen()).toEqual(['/v1/a', '/v1/admin/a']);
  });

  test('cannot be avoided so by an upgrade that comes before any request', async () => {
    const { gw, seen } = await setUp(routes, options);
    expect([(await upgrade(gw, '/api/shop/admin/a', as('ada'))).status, seen()]).toEqual([403, []]);
  });
});

describe('beside a pathRewrite function', () => {
  const routes = (target) => [
    routePlugin({ path: '/api/admin/**', plugins: [adminOnly()] }),
    routePlugin({ path: '/api/shop/**', target, rewrite: { from: '/api/shop', to: '/api' } }),
  ];

  test.each([
    ['restores the mount', (_path, req) => req.originalUrl, 'http://gateway.test/api/shop/admin/a'],
    ['treats each route its own way', (path) => (path.startsWith('/admin') ? '/api' : '/v2') + path],
    ['changes the end of a path', (path) => `/api${path.replace(/\.json$/, '')}`, '/api/shop/admin/a.json'],
  ])('that %s, a route protects the path that it is written for', async (_name, pathRewrite, path) => {
    const { ask, seen } = await setUp(routes, { mount: '/api', pathRewrite });
    expect([await ask(path ?? '/api/shop/admin/a'), seen()]).toEqual([403, []]);
    expect([await ask('/api/shop/a'), seen()]).toEqual([200, ['/api/a']]);
  });

  test('that changes both ends of a path, a route protects its place on the upstream', async () => {
    const pathRewrite = (path) => path.replace(/^\/api/, '/v1').replace(/\.json$/, '');
    const { ask, seen } = await setUp(
      (target) => [
        routePlugin({ path: '/api/admin/**', plugins: [adminOnly()] }),
        routePlugin({ path: '/api/shop/**', target, rewrite: { from: '/api/shop', to: '/v1' } }),
      ],
      { pathRewrite },
    );
    expect([await ask('/api/shop/admin/a.json'), seen()]).toEqual([403, []]);
  });

  test("a route with a rewrite holds for a path that repeats another route's prefix", async () => {
    const { ask, seen } = await setUp(
      (target) => [
        routePlugin({
          path: '/admin/**',
          target,
          rewrite: { from: '/admin', to: '/api' },
          plugins: [adminOnly()],
        }),
        routePlugin({ path: '/api/**' }),
      ],
      { pathRewrite: (path) => path.replace(/^\/api/, '') },
    );
    expect([await ask('/api/api/a'), seen()]).toEqual([403, []]);
  });

  test('a rewrite to the upstream of a protected route gets one warning', async () => {
    const logger = fakeLogger();
    const { ask } = await setUp(routes, { logger, pathRewrite: (path) => path });
    await ask('/api/shop/a');
    await ask('/api/shop/a');
    expect(logger.warn.mock.calls).toEqual([
      [expect.stringMatching(/"\/api\/shop\/\*\*".*"\/api\/admin\/\*\*"/)],
    ]);
  });

  test('a rewrite to another upstream gets none', async () => {
    const [logger, other] = [fakeLogger(), await upstream()];
    const { ask } = await setUp(() => routes(other.url), { logger, pathRewrite: (path) => path });
    expect([await ask('/api/shop/admin/a'), logger.warn.mock.calls]).toEqual([200, []]);
  });
});

test("a route cannot be avoided by another whose target lacks the proxy's path", async () => {
  const { ask, seen } = await setUp(
    (target) => [
      routePlugin({ path: '/admin/**', plugins: [adminOnly()] }),
      routePlugin({ path: '/v1/**', target }),
    ],
    { targetPath: '/v1' },
  );
  expect([await ask('/v1/admin/a'), seen()]).toEqual([403, []]);
});

test('a route for a host holds for a look-alike of X-Forwarded-Host', async () => {
  const { ask, seen } = await setUp(() => [routePlugin({ host: 'admin.test', plugins: [adminOnly()] })]);
  expect([await ask('/a', { ...as('ada'), x_forwarded_host: 'admin.test' }), seen()]).toEqual([403, []]);
});

test('the first route that matches decides, although a narrower one follows and both rewrite', async () => {
  const rewrite = { from: '/api', to: '/v1' };
  const { ask, seen } = await setUp(() => [
    routePlugin({ path: '/api/**', methods: ['GET'], rewrite }),
    routePlugin({ path: '/api/notes/**', rewrite, plugins: [adminOnly()] }),
  ]);
  const overridden = { ...as('ada'), 'x-http-method-override': 'DELETE' };
  expect([await ask('/api/notes/1'), await ask('/api/notes/2', overridden), seen()]).toEqual([
    200,
    403,
    ['/v1/notes/1'],
  ]);
});

test.each([
  ['/admin/**', [[expect.stringMatching(/"\/admin\/\*\*".*with the mount/)]]],
  ['/api/admin/**', []],
  ['/**', []],
])('under a mount, a route for %s is warned about only if it lacks the mount', async (path, warnings) => {
  const logger = fakeLogger();
  const { ask } = await setUp(() => [routePlugin({ path })], { mount: '/api', logger });
  for (const sent of ['/api/admin/1', '/api/admin/2', '/api/api/admin/3']) await ask(sent);
  expect(logger.warn.mock.calls).toEqual(warnings);
});

test("the proxy's scope rules cannot be avoided by a route's rewrite", async () => {
  const { ask, seen } = await setUp(() => [
    scopePlugin({ rules: [{ path: '/admin/**', roles: ['admin'] }, { path: '/**' }] }),
    routePlugin({ path: '/shop/**', rewrite: { from: '/shop', to: '/' } }),
  ]);
  expect([await ask('/shop/admin/a'), seen()]).toEqual([403, []]);
});

test("nor by a second route to one upstream, while another upstream's /admin is its own affair", async () => {
  const other = await upstream();
  const { ask } = await setUp(() => [
    scopePlugin({ rules: [{ path: '/back/admin/**', roles: ['admin'] }, { path: '/**' }] }),
    routePlugin({ path: '/back/**', rewrite: { from: '/back', to: '/v1' } }),
    routePlugin({ path: '/shop/**', rewrite: { from: '/shop', to: '/v1' } }),
    routePlugin({ path: '/blog/**', target: other.url, rewrite: { from: '/blog', to: '/v1' } }),
  ]);
  expect([await ask('/shop/admin/a'), await ask('/shop/a'), await ask('/blog/admin/a')]).toEqual([
    403, 200, 200,
  ]);
});

test.each([
  ['sets a header', { onRequest: (exchange) => exchange.setRequestHeader('x-tenant', 'checked') }],
  ['sets the target', { onRequest: (exchange) => exchange.setTarget(`${exchange.target.origin}/tenant`) }],
  ['wraps the call', { onUpstream: (_, send) => send() }],
])("a request that would miss another route's plugin that %s is refused", async (_, hooks) => {
  const up = await upstream();
  const route = routePlugin({
    path: '/items/**',
    methods: ['DELETE'],
    plugins: [createPlugin({ name: 'own', ...hooks })],
  });
  const gw = await gateway({ target: up.url, plugins: [route] });
  const headers = { 'x-tenant': 'forged' };
  expect((await request(gw, '/items/1?_method=DELETE', { method: 'POST', headers })).json.code).toBe(
    'ambiguous_route',
  );
  expect(up.connections).toBe(0);
  expect((await request(gw, '/items/1', { method: 'DELETE', headers })).status).toBe(200);
});

describe("the proxy's policy for a place that two routes reach", () => {
  const to = (from, place) => routePlugin({ path: `${from}/**`, rewrite: { from, to: place } });
  const rule = (path) => scopePlugin({ rules: [{ path, roles: ['admin'] }, { path: '/**' }] });
  async function statusesUnder(plugins, requests, optionsFor = ({ url }) => ({ target: url })) {
    const up = await upstream();
    const auth = authPlugin({ verify: (id) => ({ id }), public: ['/shop/**'] });
    const logger = fakeLogger();
    const gw = await gateway({ ...optionsFor(up), logger, plugins: [auth, ...plugins] });
    const statuses = [];
    for (const [path, options] of requests) statuses.push((await request(gw, path, options)).status);
    expect(up.seen).toHaveLength(statuses.filter((status) => status === 200).length);
    return [
      ...statuses,
      ...logger.warn.mock.calls.flat().filter((text) => text.includes('cannot be traced')),
    ];
  }

  test('holds beside router', async () => {
    const routed = ({ url }) => ({ router: () => url });
    expect(
      await statusesUnder([rule('/admin/**'), to('/shop', '/')], [['/shop/admin/a'], ['/shop/a']], routed),
    ).toEqual([401, 200]);
  });

  test('is warned about beside a pathRewrite function', async () => {
    const options = ({ url }) => ({ target: url, pathRewrite: (path) => path.replace(/^\/api/, '') });
    const plugins = [rule('/api/admin/**'), to('/store', '/')];
    expect(await statusesUnder(plugins, [['/store/admin/a', { headers: as('ada') }]], options)).toEqual([
      200,
      expect.stringContaining("the proxy's own rules or limiters"),
      expect.stringContaining('the rule for "/api/admin/**"'),
    ]);
  });

  test('holds for an override header', async () => {
    const headers = { ...as('ada'), 'x-original-url': '/v1/admin/a' };
    const plugins = [rule('/back/admin/**'), to('/back', '/v1'), to('/store', '/v1')];
    expect(
      await statusesUnder(plugins, [
        ['/store/a', { headers }],
        ['/other', { headers }],
      ]),
    ).toEqual([403, 403]);
  });

  test('needs a credential, though one of them is public', async () => {
    expect(
      await statusesUnder(
        [to('/shop', '/v1'), to('/orders', '/v1/orders')],
        [['/shop/orders/a'], ['/shop/a']],
      ),
    ).toEqual([401, 200]);
  });

  test('is not opened by a wide public pattern if the route goes by method', async () => {
    const deletes = routePlugin({ methods: ['DELETE'], plugins: [adminOnly()] });
    expect(await statusesUnder([deletes], [['/shop/a', { method: 'DELETE' }], ['/shop/a']])).toEqual([
      401, 200,
    ]);
  });
});

test("a rule for another route's path does not cover an override that no rule allows", async () => {
  const { ask, seen } = await setUp(() => [
    scopePlugin({ rules: [{ path: '/users/:id' }, { path: '/open' }] }),
    routePlugin({ path: '/users/:id', rewrite: { from: '/users', to: '/' } }),
  ]);
  expect([await ask('/open', { ...as('ada'), 'x-rewrite-url': '/health' }), seen()]).toEqual([403, []]);
});

test("nor does the request's own rule cover an override that leaves the target's path", async () => {
  const { ask, seen } = await setUp((url) => [
    scopePlugin({ rules: [{ path: '/users/:id' }] }),
    routePlugin({ path: '/users/:id', target: `${url}/people`, rewrite: { from: '/users', to: '/' } }),
  ]);
  const to = (url) => ask('/users/1', { ...as('ada'), 'x-rewrite-url': url });
  expect([await to('/health'), await to('/people/2'), seen()]).toEqual([403, 200, ['/people/1']]);
});
