// A client chooses its Host header, so a route for one host may protect less than it seems to.
import { authPlugin, guardPlugin, rateLimitPlugin, refuse, routePlugin, scopePlugin } from 'hpm-plugins';
import { expect, test } from 'vitest';
import { gateway, request, upstream } from '../../support/index.ts';
import { fakeLogger } from '../../support/observe.ts';

const admin = (options) =>
  routePlugin({ host: 'admin.test', plugins: [scopePlugin({ roles: ['admin'] })], ...options });

/** Asks for `/admin/a` on the host shop.test. `routesFor` gets the proxy's upstream and another. */
async function outcomeOf(routesFor) {
  const [up, other, logger] = [await upstream(), await upstream(), fakeLogger()];
  const plugins = [authPlugin({ verify: (id) => ({ id, roles: [id] }) }), ...routesFor(up.url, other.url)];
  const gw = await gateway({ target: up.url, logger, plugins });
  const ask = async (host, name) =>
    (await request(gw, '/admin/a', { headers: { host, authorization: `Bearer ${name}` } })).status;
  expect([await ask('admin.test', 'admin'), logger.warn.mock.calls]).toEqual([200, []]);
  return [await ask('shop.test', 'ada'), logger.warn.mock.calls.flat()];
}

const shop = (options) => routePlugin({ host: 'shop.test', ...options });
const rest = (...plugins) => routePlugin({ path: '/**', plugins });

test.each([
  ['has no route', () => [admin()]],
  ['has no route, and the route has a path', () => [admin({ path: '/admin/**' })]],
  ['has a route for every host', () => [admin(), rest(rateLimitPlugin({ limit: 9 }))]],
  [
    'has a route that is wider than a rule in that one',
    () => [
      admin({ plugins: [scopePlugin({ rules: [{ path: '/admin/a', roles: ['admin'] }, { path: '/**' }] })] }),
      routePlugin({ path: '/admin/**' }),
    ],
  ],
  ['has a wider route', () => [admin({ path: '/admin/**' }), shop()]],
  [
    'reaches the place by another path',
    (up) => [admin({ target: `${up}/v1/admin` }), shop({ target: `${up}/v1` })],
  ],
])('a request for another host is warned about if it %s', async (_name, routesFor) => {
  expect(await outcomeOf(routesFor)).toEqual([200, [expect.stringContaining('the route for "admin.test"')]]);
});

test.each([
  ['has a route of its own that is as specific', 200, () => [admin(), shop()]],
  ['has a narrower route', 200, () => [admin(), routePlugin({ path: '/admin/**' })]],
  [
    'passes the same plugins',
    200,
    () => {
      const limiter = rateLimitPlugin({ limit: 9 });
      return [admin({ plugins: [limiter] }), rest(limiter)];
    },
  ],
  ['goes to another upstream', 200, (_up, other) => [admin({ target: other })]],
  ['goes to another path', 200, (up) => [admin({ target: `${up}/internal` })]],
  [
    'is refused',
    404,
    (up) => [admin({ target: `${up}/admin` }), rest(guardPlugin(() => refuse(404, 'no_route', 'No route.')))],
  ],
])('a request for another host is not warned about if it %s', async (_name, status, routesFor) => {
  expect(await outcomeOf(routesFor)).toEqual([status, []]);
});

test("a URL override for the place of another host's route is warned about", async () => {
  const [up, logger] = [await upstream(), fakeLogger()];
  const plugins = [authPlugin({ verify: (id) => ({ id }) }), admin({ path: '/admin/**' })];
  const gw = await gateway({ target: up.url, logger, plugins });
  const headers = { host: 'shop.test', authorization: 'Bearer ada', 'x-original-url': '/admin/a' };
  expect([(await request(gw, '/a', { headers })).status, logger.warn.mock.calls]).toEqual([
    200,
    [[expect.stringContaining('the route for "admin.test"')]],
  ]);
});

/** Asks a gateway that has a protected host among open ones. Gives the status, and how many requests the upstream got. */
async function askWith(headers, path = '/a') {
  const up = await upstream();
  const plugins = [authPlugin({ verify: (id) => ({ id }) }), admin(), routePlugin({ host: '*.test' })];
  const gw = await gateway({ target: up.url, logger: fakeLogger(), plugins });
  const { status } = await request(gw, path, { headers: { authorization: 'Bearer ada', ...headers } });
  return [status, up.seen.length];
}

test.each([
  'admin.test:.test',
  'admin.test:x',
  'admin.test:80:80',
  `admin.test:${'0'.repeat(300)}80`,
  'x@admin.test',
  '%61dmin.test',
  'admin.test/.test',
  'admin.test?.test',
  'admin.test#.test',
  'admin.test\\.test',
  'admin.test..',
  'shop.test\xa0',
  'ad\tmin.test',
  '\xaadmin.test',
])('the host %j is refused, since an upstream may take it for a protected one', async (host) => {
  for (const headers of [{ host }, { 'x-forwarded-host': host }, { forwarded: `host="${host}"` }])
    expect(await askWith({ host: 'shop.test', ...headers })).toEqual([400, 0]);
});

test.each(['shop.test', 'SHOP.test.:8080', 'my_shop.test:', 'xn--bcher-kva.test', '10.0.0.1:80', '[::1]:80'])(
  'the host %s is served',
  async (host) => {
    expect(await askWith({ host, 'x-forwarded-host': `${host}, edge.test,` })).toEqual([200, 1]);
  },
);

test.each([
  ['for=a; host = admin.test', [403, 0]],
  ['host="shop.test,admin.test"', [400, 0]],
  // Spring takes the first "host=" that it finds anywhere in the header.
  ['xhost=admin.test;host=shop.test', [403, 0]],
  ['for="host=admin.test"', [403, 0]],
  ['for=a;proto=https, for=b;host="shop.test:443"', [200, 1]],
])('Forwarded: %s gives %j', async (forwarded, expected) => {
  expect(await askWith({ host: 'shop.test', forwarded })).toEqual(expected);
});
