import {
  authPlugin,
  balancerPlugin,
  cachePlugin,
  circuitBreakerPlugin,
  corsPlugin,
  createPlugin,
  guardPlugin,
  headersPlugin,
  logPlugin,
  metricsPlugin,
  rateLimitPlugin,
  retryPlugin,
  routePlugin,
  scopePlugin,
  timeoutPlugin,
} from 'hpm-plugins';
import { createProxyMiddleware, proxyEventsPlugin } from 'http-proxy-middleware';
import { describe, expect, test } from 'vitest';
import { deadTarget, gateway, request, upgrade, upstream } from '../../support/index.ts';
import { fakeLogger } from '../../support/observe.ts';

const auth = (options = {}) => authPlugin({ verify: (id) => ({ id, roles: [id] }), ...options });
const as = (name, more = {}) => ({ headers: { authorization: `Bearer ${name}`, ...more } });
const adminOnly = () => scopePlugin({ roles: ['admin'] });

describe.each([undefined, '/api'])('under the mount %s', (mount) => {
  test('the first route that matches picks the target and the path, for HTTP and WebSockets', async () => {
    const [main, orders, reads] = [await upstream(), await upstream(), await upstream()];
    const plugins = [
      routePlugin({ path: '/api/orders/**', methods: ['get'], host: '*.Reads.test', target: reads.url }),
      routePlugin({
        path: ['/api/orders/**'],
        target: orders.url,
        rewrite: { from: '/api/orders', to: '/v1' },
      }),
      routePlugin({ path: '/api/orders/1', target: await deadTarget() }),
    ];
    const gw = await gateway({ mount, target: main.url, plugins });
    for (const path of [
      '/api/orders',
      '/api/orders/',
      '/api/orders/1?a=%2F',
      '/API/%6Frders/a%2Fb',
      '/api/ordersx',
    ])
      await request(gw, path);
    expect((await upgrade(gw, '/api/orders/live')).status).toBe(101);
    await request(gw, '/api/orders/2', { headers: { host: 'eu.reads.test.:8080' } });
    await request(gw, '/api/orders/3', { method: 'PUT', headers: { host: 'eu.reads.test' } });
    expect(orders.seen.map((req) => req.url)).toEqual([
      '/v1',
      '/v1/',
      '/v1/1?a=%2F',
      '/v1/a%2Fb',
      '/v1/live',
      '/v1/3',
    ]);
    expect([main.seen.length, reads.seen.length]).toEqual([1, 1]);
  });
});

describe("a route's access plugins", () => {
  async function setUp(...routes) {
    const up = await upstream();
    const gw = await gateway({ target: up.url, logger: fakeLogger(), plugins: [auth(), ...routes] });
    async function ask(path, options = as('ada')) {
      const before = up.seen.length;
      const { status } = await request(gw, path, options);
      expect(up.seen.length - before).toBe(status < 400 ? 1 : 0);
      return status;
    }
    return { ask, up, gw };
  }

  test("add to the proxy's, and cannot undo them", async () => {
    const open = routePlugin({ path: '/open/**', plugins: [auth({ public: ['/**'] })] });
    const { ask } = await setUp(open, scopePlugin({ roles: ['staff'] }));
    expect([await ask('/open/a', {}), await ask('/open/a'), await ask('/open/a', as('staff'))]).toEqual([
      401, 403, 200,
    ]);
  });

  test('hold under every spelling, override and host header', async () => {
    const { ask, gw } = await setUp(
      routePlugin({ path: '/users/me', plugins: [auth({ public: ['/**'] })] }),
      routePlugin({ path: ['/admin/**', '/users/:id'], plugins: [adminOnly()] }),
      routePlugin({ path: '/notes/**', methods: ['DELETE'], plugins: [adminOnly()] }),
      routePlugin({ host: 'admin.test', plugins: [adminOnly()] }),
    );
    for (const path of [
      '/admin',
      '/ADMIN/',
      '//admin',
      '/%61dmin',
      '/admin;x/a',
      '/admin%2Fa',
      '/admin.',
      '/users/ME',
      '/users/%6De',
      'http://admin.test/a',
    ])
      expect([path, await ask(path)]).toEqual([path, 403]);
    for (const headers of [
      { 'x-original-url': '/admin' },
      { 'x-http-method-override': 'DELETE' },
      { 'x-forwarded-host': 'a, ADMIN.test' },
      { forwarded: 'host="admin.test"' },
    ])
      expect([headers, await ask('/notes/1', as('ada', headers))]).toEqual([headers, 403]);
    expect((await upgrade(gw, '/ADMIN', as('ada').headers)).status).toBe(403);
    expect([
      await ask('/a/../admin'),
      await ask('/users/me'),
      await ask('/notes/1'),
      await ask('/ADMIN/', as('admin')),
    ]).toEqual([400, 200, 200, 200]);
  });

  test('hold for another path to the same place on the upstream', async () => {
    const { ask } = await setUp(
      routePlugin({
        path: '/api/admin/**',
        rewrite: { from: '/api/admin', to: '/v1/admin' },
        plugins: [adminOnly()],
      }),
      routePlugin({ path: '/api/shop/**', rewrite: { from: '/api/shop', to: '/v1' } }),
    );
    const statuses = [
      await ask('/v1/admin/a'),
      await ask('/api/shop/admin/a'),
      await ask('/api/shop/a', as('ada', { 'x-original-url': '/v1/admin' })),
    ];
    expect([statuses, await ask('/api/shop/a'), await ask('/api/admin/a', as('admin'))]).toEqual([
      [403, 403, 403],
      200,
      200,
    ]);
  });

  test("and the proxy's rules follow an override through the route's rewrite", async () => {
    const rules = [{ path: '/api/shop/admin/**', roles: ['admin'] }, { path: '/**' }];
    const { ask } = await setUp(
      scopePlugin({ rules }),
      routePlugin({ path: '/api/shop/**', rewrite: { from: '/api/shop', to: '/v1' } }),
    );
    expect(await ask('/api/shop/a', as('ada', { 'x-original-url': '/v1/admin' }))).toBe(403);
  });

  test('never lend their headers or their target to a request that goes by another route', async () => {
    const elsewhere = await upstream();
    const secretive = guardPlugin(
      (_req, exchange) => exchange.setRequestHeader('x-secret', '1') ?? exchange.setTarget(elsewhere.url),
    );
    const { ask, up } = await setUp(
      routePlugin({ path: '/users/me' }),
      routePlugin({ path: '/users/:id', plugins: [secretive] }),
    );
    expect([await ask('/users/ME'), up.connections, elsewhere.connections]).toEqual([400, 0, 0]);
  });

  test('refuse a request that would miss a change to its response, or whose prefix cannot be cut', async () => {
    const { ask } = await setUp(
      routePlugin({ path: '/users/me' }),
      routePlugin({ path: '/users/:id', plugins: [createPlugin({ name: 'redact', onResponse() {} })] }),
      routePlugin({ path: '/a/b/**', rewrite: { from: '/a/b', to: '/c' } }),
    );
    expect([
      await ask('/users/ME'),
      await ask('/a%2Fb/x'),
      await ask('/users/me'),
      await ask('/users/1'),
    ]).toEqual([400, 400, 200, 200]);
  });

  test('that are one limiter share its allowance between routes', async () => {
    const limit = rateLimitPlugin({ name: 'shared', limit: 1 });
    const { ask } = await setUp(...['/a', '/b'].map((path) => routePlugin({ path, plugins: [limit] })));
    expect([await ask('/a'), await ask('/b'), await ask('/c')]).toEqual([200, 429, 200]);
  });
});

describe("a route's plugin replaces the proxy's", () => {
  test('timeout and retry, wherever the array lists them', async () => {
    const up = await upstream((req, res) =>
      setTimeout(
        () => res.writeHead(req.url.endsWith('slow') ? 200 : 503).end(),
        req.url.endsWith('slow') ? 300 : 0,
      ),
    );
    const route = routePlugin({
      path: '/own/**',
      plugins: [timeoutPlugin({ responseMs: 9000 }), retryPlugin({ retries: 2 })],
    });
    const logger = fakeLogger();
    const gw = await gateway({
      target: up.url,
      logger,
      plugins: [timeoutPlugin({ responseMs: 50, deadlineMs: 200 }), route, retryPlugin()],
    });
    expect([(await request(gw, '/own/slow')).status, (await request(gw, '/slow')).status]).toEqual([
      200, 504,
    ]);
    await request(gw, '/own/busy');
    expect([up.seen.filter((req) => req.url === '/own/busy').length, logger.warn.mock.calls]).toEqual([
      3,
      [],
    ]);
  });

  test('balancer and breaker, and the metrics show both', async () => {
    const [main, own, fixed] = [
      await upstream(),
      await upstream((_req, res) => res.writeHead(500).end()),
      await upstream(),
    ];
    const metrics = metricsPlugin();
    const plugins = [
      metrics,
      balancerPlugin({ targets: [main.url] }),
      circuitBreakerPlugin({ failureThreshold: 99, isFailure: () => false }),
      timeoutPlugin(),
      routePlugin({
        path: '/own',
        plugins: [balancerPlugin({ targets: [own.url] }), circuitBreakerPlugin({ failureThreshold: 1 })],
      }),
      routePlugin({ path: '/fixed', target: fixed.url }),
    ];
    const gw = await gateway({ target: await deadTarget(), plugins });
    for (const path of ['/', '/own', '/fixed']) await request(gw, path);
    expect([main, own, fixed].map(({ seen }) => seen.length)).toEqual([1, 1, 1]);
    await expect.poll(metrics.getMetrics).toMatchObject({
      circuits: { [main.url]: 'closed', [own.url]: 'open' },
      nodes: { [main.url]: true, [own.url]: false },
    });
  });
});

test.each([true, false])(
  'a write on another route invalidates a cached GET (the cache is on the route: %s)',
  async (isOnRoute) => {
    const replica = await upstream((_req, res) =>
      res.writeHead(200, { 'cache-control': 'max-age=60' }).end(String(replica.seen.length)),
    );
    const cache = [cachePlugin()];
    const reads = routePlugin({
      path: '/items/**',
      methods: ['GET'],
      target: replica.url,
      plugins: isOnRoute ? cache : [],
    });
    const writes = routePlugin({ path: '/items/**', rewrite: { from: '/items', to: '/w' } });
    const gw = await gateway({
      target: (await upstream()).url,
      plugins: [reads, writes, ...(isOnRoute ? [] : cache)],
    });
    const texts = [(await request(gw, '/items/1')).text];
    for (const written of ['/items/2', '/items/1']) {
      await request(gw, written, { method: 'PUT', body: 'new' });
      texts.push((await request(gw, '/items/1')).text);
    }
    expect(texts).toEqual(['1', '1', '2']);
  },
);

test("a route's name labels metrics and logs, and wins over a rule's pattern", async () => {
  const [metrics, logger] = [metricsPlugin(), fakeLogger()];
  const routes = [routePlugin({ name: 'orders', path: '/orders/**' }), routePlugin({ path: '/users/**' })];
  const scope = scopePlugin({ rules: [{ path: '/orders/:id' }], otherwise: 'allow' });
  const gw = await gateway({
    target: (await upstream()).url,
    plugins: [metrics, logPlugin({ logger }), auth(), scope, ...routes],
  });
  for (const path of ['/orders/1', '/users/1', '/else']) await request(gw, path, as('ada'));
  await request(gw, '/orders/2');
  await expect
    .poll(() => metrics.getMetrics().routes)
    .toEqual({
      orders: { requests: 2, errors: 1 },
      '/users/**': { requests: 1, errors: 0 },
      other: { requests: 1, errors: 0 },
    });
  expect(logger.info.mock.calls[0][0].route).toBe('orders');
});

test("a route's CORS answers the preflight for its method, and its headers stay on it", async () => {
  const plugins = [
    corsPlugin({ origins: ['https://app.test'] }),
    headersPlugin({ request: { set: { 'x-key': '1' } } }),
  ];
  const gw = await gateway({
    target: (await upstream()).url,
    plugins: [routePlugin({ path: '/a', methods: ['PUT'], plugins })],
  });
  const headers = { origin: 'https://app.test', 'access-control-request-method': 'PUT' };
  expect((await request(gw, '/a', { method: 'OPTIONS', headers })).status).toBe(204);
  const keyFor = async (method) => (await request(gw, '/a', { method })).json.headers['x-key'];
  expect([await keyFor('PUT'), await keyFor('GET')]).toEqual(['1', undefined]);
});

describe('at start-up', () => {
  const attach = (plugins, logger?) =>
    createProxyMiddleware({ target: 'http://127.0.0.1:1', logger, plugins });

  test('two timeouts with no route between them get a warning', () => {
    const logger = fakeLogger();
    attach([timeoutPlugin(), timeoutPlugin({ responseMs: 1 })], logger);
    expect(logger.warn.mock.calls).toEqual([[expect.stringMatching(/timeoutPlugin.*routePlugin/)]]);
  });

  test.each([
    [{}, 'give it a "path"'],
    [{ path: 'a' }, 'bad path pattern'],
    [{ host: 'a.test:80' }, 'with no port'],
    [{ path: '/a', target: 'a.test' }, '"target" must be'],
    [{ path: '/a/**', rewrite: { from: '/b', to: '/' } }, 'must be a prefix'],
    [{ path: '/a/**', rewrite: { from: '/a', to: '/../x' } }, '"rewrite.to" must be'],
    [{ path: '/a', plugins: [proxyEventsPlugin] }, 'not made with createPlugin'],
    [{ path: '/a', plugins: [retryPlugin] }, 'without being called'],
    [{ path: '/a', plugins: [routePlugin({ path: '/a' })] }, 'cannot hold another route'],
    [{ path: '/a', plugins: [scopePlugin({ roles: ['a'] })] }, 'route for "/a". List authPlugin() first'],
    [{ path: '/a', target: ['http://a.test', 'http://b.test'] }, 'list balancerPlugin'],
    [{ path: '/a', targets: ['http://a.test'] }, 'list balancerPlugin'],
  ])('a mistake throws (%#)', (options, message) => {
    expect(() => attach([routePlugin(options)])).toThrow(message);
  });
});

test("a wide public pattern does not open a route's scopePlugin, but a narrow one does", async () => {
  const up = await upstream();
  const guarded = (path) => routePlugin({ path, plugins: [scopePlugin({ roles: ['admin'] })] });
  const plugins = [
    auth({ public: ['/site/**', '/api/health'] }),
    guarded('/site/admin/**'),
    guarded('/api/**'),
  ];
  const gw = await gateway({ target: up.url, plugins });
  const statuses = [];
  for (const path of ['/site/admin/a', '/site/a', '/api/health'])
    statuses.push((await request(gw, path)).status);
  expect([statuses, up.seen.length]).toEqual([[401, 200, 200], 2]);
});

test("a route's authPlugin keeps forged identity headers out of the proxy's other requests too", async () => {
  const up = await upstream();
  const plugins = [
    routePlugin({ path: '/admin/**', plugins: [auth()] }),
    routePlugin({ path: '/staff/**', plugins: [auth({ forwardHeaders: { 'X-Staff': 'id' } })] }),
    routePlugin({ path: '/docs/**' }),
  ];
  const gw = await gateway({ target: up.url, plugins });
  const forged = { 'x-user-id': 'root', x_user_role: 'admin', 'x-staff': 'root' };
  for (const path of ['/users/1', '/docs/a']) {
    await request(gw, path, { headers: forged });
    await request(gw, path, { headers: { ...forged, connection: 'x-staff, x-user-id' } });
    await upgrade(gw, path, forged);
  }
  await request(gw, '/admin/a', as('ada', forged));
  await request(gw, '/staff/a', as('ada', forged));
  const identities = up.seen.map(({ headers }) =>
    Object.keys(forged)
      .map((name) => headers[name] ?? '-')
      .join(),
  );
  expect(identities).toEqual([...Array(6).fill('-,-,-'), 'ada,-,-', '-,-,ada']);
});

test("access plugins may still read a header that a route's authPlugin replaces", async () => {
  const up = await upstream();
  const keys = { 'a-long-enough-key': { id: 'ada' } };
  const plugins = [
    guardPlugin(({ headers }) => 'x-client-id' in headers),
    routePlugin({ path: '/admin/**', plugins: [authPlugin({ apiKey: { header: 'x-client-id', keys } })] }),
  ];
  const gw = await gateway({ target: up.url, plugins });
  const headers = { 'x-client-id': 'a-long-enough-key', 'x-user-id': 'ada' };
  for (const path of ['/admin/a', '/docs']) await request(gw, path, { headers });
  expect(up.seen.map((req) => [req.headers['x-user-id'], req.headers['x-client-id']])).toEqual([
    ['ada', undefined],
    [undefined, undefined],
  ]);
});

test("beside a route's authPlugin, other plugins set identity headers as if the client had sent none", async () => {
  const up = await upstream();
  const plugins = [
    guardPlugin((req, exchange) => {
      exchange.setRequestHeader('x-client-id', 'shop');
      req.headers['x-user-scopes'] = 'read';
    }),
    headersPlugin({ request: { append: { 'x-user-role': 'guest' } } }),
    routePlugin({ path: '/admin/**', plugins: [auth()] }),
  ];
  const gw = await gateway({ target: up.url, plugins });
  const headers = { 'x-client-id': 'shop', 'x-user-role': 'admin', x_user_scopes: 'write' };
  const sent = (await request(gw, '/docs', { headers })).json.headers;
  expect(sent).toMatchObject({ 'x-client-id': 'shop', 'x-user-role': 'guest', 'x-user-scopes': 'read' });
  expect(sent).not.toHaveProperty('x_user_scopes');
});
