// An upgrade skips the app. Outside a fixed mount, nothing says which of its segments the patterns are about.
import connect from 'connect';
import express from 'express';
import { authPlugin, metricsPlugin, routePlugin, scopePlugin } from 'hpm-plugins';
import { createProxyMiddleware } from 'http-proxy-middleware';
import { describe, expect, test } from 'vitest';
import { request, serve, upgrade, upstream } from '../support/index.ts';
import { fakeLogger } from '../support/observe.ts';

const as = (name) => ({ authorization: `Bearer ${name}` });
const ruled = (...rules) => [authPlugin({ verify: (id) => ({ id }) }), scopePlugin({ rules })];
const isOwner = ({ id }, _req, { owner }) => id === owner;
const at = (mount) => (proxy) => express().use(mount, proxy);

async function setUp(appFor, plugins, options = {}) {
  const [up, logger] = [await upstream(), fakeLogger()];
  const proxy = createProxyMiddleware({ target: up.url, ejectPlugins: true, logger, plugins, ...options });
  const gw = await serve(appFor(proxy));
  gw.server.on('upgrade', proxy.upgrade);
  return {
    get: async (path, name = 'ada') => (await request(gw, path, { headers: as(name) })).status,
    open: async (path, headers = {}) => (await upgrade(gw, path, { ...as('ada'), ...headers })).status,
    seen: () => up.seen.map((req) => req.url),
    warnings: () => logger.warn.mock.calls.flat(),
  };
}

describe('under a mount with a parameter, a condition', () => {
  test.each(['/:owner/**', '/:owner/:room/**'])(
    "on %s admits the tenant's own upgrade and no other",
    async (path) => {
      const { get, open } = await setUp(at('/:owner'), ruled({ path, when: isOwner }));
      const statuses = async () => [await open('/ada/a/ws'), await open('/bob/a/ws')];
      expect(await statuses()).toEqual([101, 403]);
      expect([await get('/bob/a', 'bob'), await get('/ada/a'), await statuses()]).toEqual([
        200,
        200,
        [101, 403],
      ]);
    },
  );

  test('on a later segment holds for an upgrade that leaves out the mount', async () => {
    const { get, open, seen } = await setUp(
      at('/:version'),
      ruled({ path: '/:version/:owner/**', when: isOwner }),
    );
    expect([await open('/bob/ada'), await get('/v1/bob/ada'), await open('/bob/ada'), seen()]).toEqual([
      403,
      403,
      403,
      [],
    ]);
  });
});

describe.each([
  ['comes first', []],
  ['follows a request', ['/api/chat/a']],
])('an upgrade that %s', (_name, earlier) => {
  async function warningsFor(appFor, path, plugins = ruled({ path: '/:version/chat/**' })) {
    const { get, open, warnings } = await setUp(appFor, plugins);
    for (const each of earlier) expect(await get(each)).toBe(200);
    expect([await open(path), await open(path)]).toEqual([101, 101]);
    return warnings();
  }

  test.each([
    ['outside the mount', at('/api'), '/secret/chat'],
    ['outside a mount in connect', (proxy) => connect().use('/api', proxy), '/secret/chat'],
    ['under a mount with a parameter', at('/:version'), '/api/chat'],
    ['under a parameter in a segment', at('/a:version'), '/audio/chat'],
    ['under an optional parameter', at('{/:version}'), '/secret/chat'],
  ])('is warned about once %s', async (_case, appFor, path) => {
    expect(await warningsFor(appFor, path)).toEqual([expect.stringContaining('Upgrades ignore mounts')]);
  });

  test.each([
    ['inside the mount', at('/api')],
    ['inside one of two mounts', at(['/v1', '/api'])],
    ['with no mount', at('/')],
    ['beside a sub-app', (proxy) => express().use('/docs', express()).use(proxy)],
    ['in a sub-app', (proxy) => express().use('/api', express().use(proxy))],
    ['under a mount in a sub-app', (proxy) => express().use('/api', express().use('/chat', proxy))],
    ['in a sub-app at the root', (proxy) => express().use(express().use(proxy))],
  ])('gets no warning %s', async (_case, appFor) => {
    expect(await warningsFor(appFor, '/api/chat', ruled({ path: '/api/chat/**' }))).toEqual([]);
  });

  test('gets no warning if no plugin goes by its path', async () => {
    expect(await warningsFor(at('/api'), '/secret/chat', [metricsPlugin()])).toEqual([]);
  });
});

const WARNED = [expect.stringContaining('Upgrades ignore mounts')];
const hidden = (mount) => (proxy) => (req, res) => at(mount)(proxy)(req, res);

test('an upgrade outside a mount that only requests have shown is warned about', async () => {
  const { get, open, warnings } = await setUp(hidden('/api'), ruled({ path: '/**' }));
  expect([await get('/api/chat'), await open('/api/chat'), warnings()]).toEqual([200, 101, []]);
  expect([await open('/chat'), warnings()]).toEqual([101, WARNED]);
});

test('an upgrade under a value that its sender has given a hidden mount is warned about', async () => {
  const { get, open, warnings } = await setUp(hidden('/:version'), ruled({ path: '/:version/chat/**' }));
  expect([await get('/secret/a'), await open('/secret/chat'), warnings()]).toEqual([403, 101, WARNED]);
});

test('an upgrade inside a mount is warned about if its URL override is outside', async () => {
  const { open, warnings } = await setUp(at('/api'), ruled({ path: '/**' }));
  expect([await open('/api/chat', { 'x-original-url': '/secret' }), warnings()]).toEqual([101, WARNED]);
});

test.each([
  ['another proxy', () => createProxyMiddleware({ target: 'http://unused.invalid' }), { pathFilter: '/ws/' }],
  ['other middleware', () => express.json(), {}],
])('a proxy for upgrades alone gets no warning beside the mount of %s', async (_name, other, options) => {
  const { open, warnings } = await setUp(() => at('/api')(other()), ruled({ path: '/ws/**' }), options);
  expect([await open('/ws/chat'), warnings()]).toEqual([101, []]);
});

test("a rule for the whole mount does not open the upstream's paths that start with the mount's name", async () => {
  const plugins = ruled({ path: '/orders/orders/**', roles: ['admin'] }, { path: '/orders/**' });
  const { open, seen } = await setUp(at('/orders'), plugins);
  expect([await open('/orders/7'), seen()]).toEqual([403, []]);
});

test('a condition after a fixed mount admits the owner', async () => {
  const { get, open } = await setUp(at('/api'), ruled({ path: '/api/:owner/**', when: isOwner }));
  const statuses = async () => [await open('/api/ada/ws'), await open('/api/bob/ws')];
  expect([await statuses(), await get('/api/ada/a'), await statuses()]).toEqual([
    [101, 403],
    200,
    [101, 403],
  ]);
});

test('an upgrade that misses a route with a wildcard for the mount is warned about', async () => {
  const route = routePlugin({ path: '/:tenant/:room/**', plugins: [scopePlugin({ roles: ['admin'] })] });
  const { get, open, warnings } = await setUp(at('/:tenant'), [
    authPlugin({ verify: (id) => ({ id }) }),
    route,
  ]);
  expect([await get('/lobby/a'), await open('/lobby'), warnings()]).toEqual([403, 101, WARNED]);
});
