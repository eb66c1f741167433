// An open pattern may be more specific than a protected place. It must open only what it matches under every reading.
import { authPlugin, rateLimitPlugin, routePlugin, scopePlugin } from 'hpm-plugins';
import { describe, expect, test } from 'vitest';
import { gateway, request, upgrade, upstream } from '../../support/index.ts';
import { fakeLogger } from '../../support/observe.ts';

const auth = () => authPlugin({ verify: (id) => ({ id, roles: [id] }) });
const as = (name) => ({ authorization: `Bearer ${name}` });
const ADMIN = { path: '/admin/users/**', roles: ['admin'] };
const rules = (...list) => scopePlugin({ rules: list });
const route = (from, plugins = [], path = `${from}/**`) =>
  routePlugin({ path, rewrite: { from, to: '/v1' }, plugins });
const pathRewrite = { '^/admin': '/v1', '^/shop': '/v1' };
const adminOnly = () => [scopePlugin({ roles: ['admin'] })];

describe.each([
  ['a route', (open) => ({ plugins: [route('/admin', adminOnly(), ADMIN.path), route('/shop', [], open)] })],
  [
    'a route with a list of paths',
    (open) => ({
      plugins: [route('/admin', adminOnly(), ADMIN.path), route('/shop', [], [open, '/shop/**'])],
    }),
  ],
  [
    'a route ahead of a wide one',
    (open) => ({
      plugins: [route('/admin', adminOnly(), ADMIN.path), route('/shop', [], open), route('/shop')],
    }),
  ],
  [
    'a rule beside routes',
    (path) => ({ plugins: [rules(ADMIN, { path }), route('/admin'), route('/shop')] }),
  ],
  ['a rule beside a table', (path) => ({ pathRewrite, plugins: [rules(ADMIN, { path })] })],
  [
    'a route beside a table',
    (path) => ({
      pathRewrite,
      plugins: [routePlugin({ path: ADMIN.path, plugins: adminOnly() }), routePlugin({ path })],
    }),
  ],
  [
    'a rule in a route',
    (path) => ({
      plugins: [route('/admin', [rules(ADMIN)]), route('/shop', [rules({ path }, { path: '/shop/**' })])],
    }),
  ],
  [
    'a route beside a rule in a route',
    (open) => ({ plugins: [route('/admin', [rules(ADMIN)]), route('/shop', [], open)] }),
  ],
])('%s', (_name, optionsFor) => {
  test.each([
    ['/shop/users/:id/avatar', '/shop/users/7/avatar', ['/shop/users/7;/avatar', '/shop/users/7%2Favatar']],
    [
      '/shop/users/me',
      '/shop/users/me',
      ['/shop/users/me;1', '/shop/users/me.', '/shop/users/ME', '/shop/users/m%65', '/shop/users/me//'],
    ],
  ])('for %s opens nothing else', async (open, ordinary, misspelled) => {
    const up = await upstream();
    const { plugins, ...options } = optionsFor(open);
    const gw = await gateway({
      target: up.url,
      logger: fakeLogger(),
      plugins: [auth(), ...plugins],
      ...options,
    });
    const ask = async (path) => (await request(gw, path, { headers: as('ada') })).status;
    for (const path of misspelled) expect([path, await ask(path), up.seen]).toEqual([path, 403, []]);
    expect([await ask(ordinary), await ask(`${ordinary}/`)]).toEqual([200, 200]);
  });
});

test.each([
  [
    'a rule',
    () => [rules({ path: '/api/ws/admin/**', roles: ['admin'] }, { path: '/ws/**' }, { path: '/api/**' })],
  ],
  [
    'a route',
    () => [routePlugin({ path: '/api/ws/admin/**', plugins: adminOnly() }), routePlugin({ path: '/ws/**' })],
  ],
  [
    'a rule in a route',
    () => [
      routePlugin({ path: '/api/**', plugins: [rules({ path: '/api/ws/admin/**', roles: ['admin'] })] }),
      routePlugin({ path: '/ws/**' }),
    ],
  ],
])('an open upgrade path does not hide %s before the mount is known', async (_name, plugins) => {
  const up = await upstream();
  const gw = await gateway({
    target: up.url,
    mount: '/api',
    logger: fakeLogger(),
    plugins: [auth(), ...plugins()],
  });
  expect([(await upgrade(gw, '/ws/admin/a', as('ada'))).status, up.seen]).toEqual([403, []]);
  expect((await upgrade(gw, '/ws/a', as('ada'))).status).toBe(101);
});

test("a limiter ahead of its route's login counts by address on another route too", async () => {
  const limiter = rateLimitPlugin({ limit: 1, paths: ['/admin/otp'] });
  const plugins = [route('/admin', [limiter, auth()]), route('/shop', [auth()])];
  const gw = await gateway({ target: (await upstream()).url, plugins });
  const ask = async (path, name) => (await request(gw, path, { headers: as(name) })).status;
  expect([await ask('/admin/otp', 'ada'), await ask('/shop/otp', 'bob')]).toEqual([200, 429]);
});

async function setUp({ plugins, ...options }) {
  const up = await upstream();
  const gw = await gateway({
    target: up.url,
    logger: fakeLogger(),
    plugins: [auth(), ...plugins],
    ...options,
  });
  return async (path, name = 'ada', headers = {}) => {
    const { status } = await request(gw, path, { headers: { ...as(name), ...headers } });
    expect(up.seen.splice(0)).toHaveLength(status === 200 ? 1 : 0);
    return status;
  };
}

test.each([
  ['rules', () => [rules(ADMIN, { path: '/shop/me/**' }, { path: '/shop/**' })]],
  [
    'routes',
    () => [routePlugin({ path: ADMIN.path, plugins: adminOnly() }), routePlugin({ path: '/shop/**' })],
  ],
  [
    'a route that rewrites',
    () => [route('/admin', adminOnly(), ADMIN.path), routePlugin({ path: '/shop/**' })],
  ],
])('an entry for one open place opens no other beside %s', async (_name, plugins) => {
  const ask = await setUp({
    pathRewrite: { '^/shop/me': '/v1/users/me', ...pathRewrite },
    plugins: plugins(),
  });
  for (const path of ['/shop/melissa', '/shop/users/melissa', '/shop/users/ME'])
    expect([path, await ask(path)]).toEqual([path, 403]);
  expect([await ask('/shop/me'), await ask('/shop/a')]).toEqual([200, 200]);
});

test.each([
  ['that deny all else', ADMIN.path, [ADMIN]],
  ['that are wider than it', ADMIN.path, [{ ...ADMIN, path: '/admin/**' }, { path: '/**' }]],
  ['with a wildcard that fits both paths', '/admin/**', [ADMIN, { path: '/*/users/:id' }, { path: '/**' }]],
])("a route's rules %s judge the path that the route has for the place", async (_name, path, list) => {
  const ask = await setUp({ plugins: [route('/admin', [rules(...list)], path), route('/shop')] });
  for (const each of ['/shop/users/7', '/shop/users/7?_method=GET'])
    expect([await ask(each), await ask(each, 'admin')]).toEqual([403, 200]);
});

test("a limiter's narrow path counts on another route, wherever it is in the list", async () => {
  const limiter = rateLimitPlugin({ limit: 1, paths: ['/admin/**', '/admin/users/**'] });
  const ask = await setUp({ plugins: [limiter, route('/admin'), route('/shop')] });
  expect([await ask('/shop/users/7'), await ask('/shop/users/7'), await ask('/shop/a')]).toEqual([
    200, 429, 200,
  ]);
});

test('an empty segment in the middle of a path may be a parameter, as in Fastify', async () => {
  const ask = await setUp({
    plugins: [rules({ path: '/orgs/:org/keys', roles: ['admin'] }, { path: '/**' })],
  });
  expect([await ask('/orgs//keys'), await ask('/orgs/')]).toEqual([403, 200]);
});

const into = (from, to, plugins) => routePlugin({ path: `${from}/**`, rewrite: { from, to }, plugins });

test('an override that names an open path of the other route opens no other', async () => {
  const shared = rules({ path: '/admin/reports/**' }, { path: '/shop/**' });
  const ask = await setUp({ plugins: [into('/admin', '/v1/admin', [shared]), route('/shop', [shared])] });
  expect(await ask('/shop/admin/users', 'ada', { 'x-original-url': '/admin/reports/1' })).toBe(403);
});

test('a plugin that two routes list judges the paths of both', async () => {
  const shared = rules(
    { path: '/admin/reports/pay', roles: ['admin'] },
    { path: '/admin/**' },
    { path: '/reports/**' },
  );
  const ask = await setUp({
    plugins: [route('/admin', [shared]), into('/reports', '/v1/reports', [shared]), route('/shop')],
  });
  expect([await ask('/shop/reports/pay'), await ask('/shop/reports/a')]).toEqual([403, 200]);
});

test.each([
  ['a rewrite', () => route('/admin'), undefined],
  ['pathRewrite', () => routePlugin({ path: '/admin/**' }), { '^/admin': '/v1' }],
])('an empty segment is traced back to a route with %s', async (_name, admin, table) => {
  const list = [
    { path: '/admin/orgs/:org/keys', roles: ['admin'] },
    { path: '/admin/users/me' },
    ADMIN,
    { path: '/**' },
  ];
  const ask = await setUp({ pathRewrite: table, plugins: [rules(...list), admin(), route('/shop')] });
  expect([await ask('/shop/orgs//keys'), await ask('/shop/users//me'), await ask('/shop/orgs/')]).toEqual([
    403, 403, 200,
  ]);
});

test("a limiter for other methods does not take the place of another route's", async () => {
  const limiter = (path, methods, limit) => rateLimitPlugin({ limit, paths: [path], methods });
  const plugins = [
    route('/admin', [limiter('/admin/users/**', ['GET'], 0)]),
    route('/shop', [limiter('/shop/users/**', ['POST'], 9)]),
  ];
  expect(await (await setUp({ plugins }))('/shop/users/7')).toBe(429);
});

test.each([
  ['/shop/:id', '/shop/export', '/shop/7', '/v1/export'],
  ['/shop/:tenant/**', '/shop/admin/a', '/shop/acme/a', '/v1/admin'],
  ['/shop/:tenant/docs/**', '/shop/admin/docs/a', '/shop/acme/docs/a', '/v1/admin'],
])(
  "a wildcard in the public path %s does not open another route's place",
  async (open, closed, ordinary, to) => {
    const up = await upstream();
    const login = authPlugin({ verify: (id) => ({ id }), public: [open] });
    const gw = await gateway({ target: up.url, plugins: [login, into('/other', to, []), route('/shop')] });
    expect([(await request(gw, closed)).status, up.seen]).toEqual([401, []]);
    expect((await request(gw, ordinary)).status).toBe(200);
  },
);

test.each([
  ['a table', { '^/users': '/v1/internal/users', '^/t': '/v1' }, () => []],
  ['routes', undefined, () => [into('/users', '/v1/internal/users', []), route('/t')]],
])('a segment that %s put in front is more specific than a wildcard', async (_name, table, routes) => {
  const list = rules({ path: '/users/**', roles: ['admin'] }, { path: '/t/:tenant/users/**' });
  const ask = await setUp({ pathRewrite: table, plugins: [list, ...routes()] });
  expect([await ask('/t/internal/users/7'), await ask('/t/acme/users/7')]).toEqual([403, 200]);
});

test("a wider route's rules judge its own path for a place, and not the request's", async () => {
  const owner = { path: '/api/own/:id', when: ({ id }, _req, params) => id === params.id };
  const shared = rules({ path: '/api/shop/**' }, owner);
  const ask = await setUp({
    plugins: [route('/api/shop', [shared]), into('/api', '/v1/internal', [shared])],
  });
  const paths = ['secret', 'own/bob', 'own/ada'].map((rest) => `/api/shop/internal/${rest}`);
  expect([await ask(paths[0]), await ask(paths[1]), await ask(paths[2])]).toEqual([403, 403, 200]);
});

test('a limiter that two routes list counts a request once', async () => {
  const limiter = rateLimitPlugin({ limit: 2 });
  const ask = await setUp({ plugins: [into('/admin', '/v1/admin', [limiter]), route('/shop', [limiter])] });
  const answers = [await ask('/shop/admin/a'), await ask('/shop/admin/a'), await ask('/shop/admin/a')];
  expect(answers).toEqual([200, 200, 429]);
});

test.each(['/%40acme', '/projects/a%2Fb', '/100%25', '/:a/*'])(
  "places are compared under the target's path %s",
  async (base) => {
    const up = await upstream();
    const plugins = [auth(), into('/admin', '/v1/admin', adminOnly()), route('/shop')];
    const gw = await gateway({ target: up.url + base, plugins });
    const ask = async (path) => (await request(gw, path, { headers: as('ada') })).status;
    expect([await ask('/shop/a'), await ask('/shop/admin/a')]).toEqual([200, 403]);
    expect(up.seen.map(({ url }) => url)).toEqual([`${base}/v1/a`]);
  },
);

test("an override does not take a request off its caller's allowance on a shared limiter", async () => {
  const limiter = rateLimitPlugin({ limit: (_req, principal) => (principal ? 1 : 100) });
  const plugins = [
    routePlugin({ path: '/v1/**', methods: ['GET'], plugins: [limiter] }),
    routePlugin({ path: '/v1/**', plugins: [auth(), limiter] }),
  ];
  const gw = await gateway({ target: (await upstream()).url, plugins });
  const post = async (path) => (await request(gw, path, { method: 'POST', headers: as('ada') })).status;
  expect([await post('/v1/a'), await post('/v1/a?_method=GET')]).toEqual([200, 429]);
});

test("a narrower route's place is public only as far as its own paths are", async () => {
  const up = await upstream();
  const open = ['/shop/**', '/admin/count', { path: '/admin/users', methods: ['POST'] }];
  const plugins = [
    authPlugin({ verify: (id) => ({ id }), public: open }),
    routePlugin({ path: '/export', rewrite: { from: '/export', to: '/v1' } }),
    into('/admin', '/v1/admin', []),
    route('/shop'),
  ];
  const gw = await gateway({ target: up.url, plugins });
  const post = async (path) => (await request(gw, path, { method: 'POST' })).status;
  for (const path of ['/shop/admin/users?_method=GET', '/shop/admin/COUNT', '/shop'])
    expect([path, await post(path), up.seen]).toEqual([path, 401, []]);
  for (const path of ['/shop/admin/users', '/shop/admin/count', '/shop/a'])
    expect(await post(path)).toBe(200);
});

test("a request's own public pattern does not excuse it from another route's roles", async () => {
  const up = await upstream();
  const login = authPlugin({ verify: (id) => ({ id }), public: ['/api/docs/**', '/**'] });
  const plugins = [login, route('/api/docs'), into('/api', '/v1/admin', adminOnly())];
  const gw = await gateway({ target: up.url, plugins });
  expect([(await request(gw, '/api/docs/admin/a')).status, up.seen]).toEqual([401, []]);
  expect((await request(gw, '/api/docs/a')).status).toBe(200);
});

test.each([
  [
    '/admin/help',
    '/shop/admin/help',
    ['/shop/admin;x', '/v1/admin;x', '/shop/admin./a', '/shop/%2561dmin/a'],
  ],
  ['/admin/users/me', '/shop/admin/users/me/', ['/shop/admin/users/ME']],
  ['/admin/users/:id/avatar', '/shop/admin/users/7/avatar', ['/shop/admin/users/7;/avatar']],
])("another route's only rule, for %s, lets no misspelling past", async (path, ordinary, misspelled) => {
  const ask = await setUp({ plugins: [into('/admin', '/v1/admin', [rules({ path })]), route('/shop')] });
  for (const each of misspelled) expect([each, await ask(each)]).toEqual([each, 403]);
  expect(await ask(ordinary)).toBe(200);
});

test.each([
  ['^/shop/', '/shop/admin/a', '/shop/a'],
  ['^/shop', '/shopadmin/a', '/shopa'],
])(
  "the key %s, whose result lacks a slash, is followed below the target's path",
  async (key, closed, open) => {
    const up = await upstream();
    const plugins = [auth(), into('/office', '/admin', adminOnly())];
    const gw = await gateway({ target: `${up.url}/v1`, pathRewrite: { [key]: '' }, plugins });
    const ask = async (path) => (await request(gw, path, { headers: as('ada') })).status;
    expect([await ask(closed), await ask(open), up.seen.map(({ url }) => url)]).toEqual([
      403,
      200,
      ['/v1/a'],
    ]);
  },
);

const V1_ADMIN = { path: '/api/v1/admin/**', roles: ['admin'] };

test.each([
  ['/api/shop/admin', 403, () => ({ plugins: [rules(V1_ADMIN, { path: '/api/**' }), route('/api/shop')] })],
  [
    '/ws/admin',
    403,
    () => ({ pathRewrite: { '^/ws': '/v1' }, plugins: [rules(V1_ADMIN, { path: '/ws/**' })] }),
  ],
  [
    '/ws/admin',
    403,
    () => ({ plugins: [rules({ ...V1_ADMIN, path: '/api/:kind/admin/**' }, { path: '/ws/**' })] }),
  ],
  ['/chat', 429, () => ({ plugins: [rateLimitPlugin({ limit: 0, paths: ['/api/**'] })] })],
])(
  'an upgrade to %s gets %i before the mount is known, as it does after',
  async (path, status, optionsOf) => {
    const up = await upstream();
    const { plugins, ...options } = optionsOf();
    const gw = await gateway({
      target: up.url,
      mount: '/api',
      logger: fakeLogger(),
      plugins: [auth(), ...plugins],
      ...options,
    });
    const open = async () => (await upgrade(gw, path, as('ada'))).status;
    expect([await open(), up.seen]).toEqual([status, []]);
    await request(gw, '/api/a');
    expect([await open(), up.seen]).toEqual([status, []]);
  },
);
