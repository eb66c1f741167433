// Each proxy knows only its own plugins, so one of them can be a way round another's.
import express from 'express';
import {
  authPlugin,
  balancerPlugin,
  drainPlugin,
  metricsPlugin,
  rateLimitPlugin,
  routePlugin,
  scopePlugin,
} from 'hpm-plugins';
import { createProxyMiddleware } from 'http-proxy-middleware';
import { expect, test } from 'vitest';
import { gateway, request, serve, upstream } from '../support/index.ts';
import { fakeLogger } from '../support/observe.ts';

const auth = () => authPlugin({ verify: (id) => ({ id, roles: [id] }) });
const adminOnly = () => scopePlugin({ roles: ['admin'] });
const headers = { authorization: 'Bearer admin' };

/** Serves a protected proxy for `/admin` and another proxy from one app, and sends requests to both. */
async function warningsFor(layOut, paths = ['/admin/a', '/shop/a']) {
  const [up, other, logger] = [await upstream(), await upstream(), fakeLogger()];
  const app = express();
  const [admin, shop] = layOut(up.url, other.url);
  for (const { mount = '/', ...options } of [
    { plugins: [auth(), adminOnly()], ...admin },
    { plugins: [metricsPlugin()], ...shop },
  ]) {
    app.use(mount, createProxyMiddleware({ target: up.url, ejectPlugins: true, logger, ...options }));
  }
  const gw = await serve(app);
  for (const path of [...paths, ...paths]) expect((await request(gw, path, { headers })).status).toBe(200);
  return logger.warn.mock.calls.flat();
}

const rule = (path, terms = { roles: ['admin'] }) =>
  scopePlugin({ rules: [{ path, ...terms }, { path: '/**' }] });
const pool = (...targets) => balancerPlugin({ targets });
const route = (from, to, plugins = []) => routePlugin({ path: `${from}/**`, rewrite: { from, to }, plugins });
const FILTERED = { pathFilter: '/admin' };

test.each([
  ['takes every other path', () => [FILTERED, {}], 'authPlugin'],
  ['is beside a mount', (up) => [{ mount: '/admin', target: `${up}/admin` }, {}], 'authPlugin'],
  ['is mounted on the root of the upstream', () => [FILTERED, { mount: '/shop' }], 'authPlugin'],
  [
    'is rewritten to the root of the upstream',
    () => [FILTERED, { pathFilter: '/shop', pathRewrite: { '^/shop': '' } }],
    'authPlugin',
  ],
  [
    'has a route with a rewrite',
    () => [
      { ...FILTERED, plugins: [route('/admin', '/v1/admin', [auth()])] },
      { pathFilter: '/shop', plugins: [route('/shop', '/v1')] },
    ],
    'authPlugin',
  ],
  [
    'shares a node with the first',
    (up, other) => [
      { ...FILTERED, plugins: [auth(), pool(up, other)] },
      { target: other, plugins: [pool(other, up)] },
    ],
    'authPlugin',
  ],
  [
    "shares a rule that is only for the first one's path",
    () => {
      const plugins = [auth(), rule('/admin/a/**')];
      return [{ mount: '/admin', plugins }, { plugins }];
    },
    'scopePlugin',
  ],
  [
    'has only a limiter for the place',
    () => [FILTERED, { plugins: [rateLimitPlugin({ limit: 9, paths: ['/admin/**'] })] }],
    'authPlugin',
  ],
  ['leaves the path out by a negation', () => [FILTERED, { pathFilter: ['**', '!/admin/**'] }], 'authPlugin'],
  [
    'has other plugins of the same kinds',
    () => {
      const login = auth();
      return [{ ...FILTERED, plugins: [login, adminOnly()] }, { plugins: [login, adminOnly()] }];
    },
    'scopePlugin',
  ],
])('a second proxy to the upstream is warned about once if it %s', async (_name, layOut, missing) => {
  const warned = [expect.stringMatching(new RegExp(`Two proxies.*${missing}`))];
  expect(await warningsFor(layOut)).toEqual(warned);
  expect(await warningsFor(layOut, ['/shop/a', '/admin/a'])).toEqual(warned);
});

test.each([
  ['takes other paths', () => [FILTERED, { pathFilter: '/shop' }]],
  ['leads to other paths', (up) => [FILTERED, { mount: '/shop', target: `${up}/shop` }]],
  [
    'has other nodes',
    (up, other) => [{ ...FILTERED, plugins: [auth(), pool(up)] }, { plugins: [pool(other)] }],
  ],
  [
    'shares a rule for the place, and has a login of its own',
    () => {
      const shared = rule('/admin/**');
      return [{ ...FILTERED, plugins: [auth(), shared] }, { plugins: [auth(), shared] }];
    },
  ],
  ['closes the place', () => [FILTERED, { plugins: [auth(), rule('/admin/**', { internal: true })] }]],
  ['has another upstream', (_up, other) => [FILTERED, { target: other }]],
  [
    'has the same plugins',
    () => {
      const plugins = [auth(), adminOnly()];
      return [{ ...FILTERED, plugins }, { plugins }];
    },
  ],
  [
    'reaches the same paths with plugins of the same kinds',
    () => [{ mount: '/admin' }, { mount: '/shop', plugins: [auth(), adminOnly()] }],
  ],
])('a second proxy is not warned about if it %s', async (_name, layOut) => {
  expect(await warningsFor(layOut)).toEqual([]);
});

test('a second proxy is warned about though its first request went to another upstream', async () => {
  const layOut = (_up, target) => [FILTERED, { plugins: [routePlugin({ path: '/docs/**', target })] }];
  expect(await warningsFor(layOut, ['/docs/a', '/admin/a', '/shop/a'])).toEqual([
    expect.stringContaining('Two proxies'),
  ]);
});

test('proxies on two servers are not compared', async () => {
  const [up, logger] = [await upstream(), fakeLogger()];
  for (const plugins of [[auth()], [metricsPlugin()]])
    await request(await gateway({ target: up.url, logger, plugins }), '/a', { headers });
  expect([up.seen.length, logger.warn.mock.calls]).toEqual([2, []]);
});

test('a proxy that has been retired is forgotten', async () => {
  const [up, logger, retiring] = [await upstream(), fakeLogger(), drainPlugin()];
  const proxyWith = (plugins) =>
    createProxyMiddleware({ target: up.url, ejectPlugins: true, logger, plugins });
  let proxy = proxyWith([retiring, auth(), adminOnly()]);
  const gw = await serve((req, res) => proxy(req, res));
  await request(gw, '/admin/a', { headers });
  proxy = proxyWith([metricsPlugin()]);
  await retiring.drain([]);
  expect([(await request(gw, '/admin/a')).status, logger.warn.mock.calls]).toEqual([200, []]);
});
