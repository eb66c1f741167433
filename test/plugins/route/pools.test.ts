// Routes with balancers of their own may lead to the same nodes, and so to the same places.
import { setTimeout as sleep } from 'node:timers/promises';
import { authPlugin, balancerPlugin, routePlugin, scopePlugin } from 'hpm-plugins';
import { createPlugin, nodeTargetsSlot, parseTarget } from 'hpm-plugins/kit';
import { describe, expect, onTestFinished, test } from 'vitest';
import { deadTarget, gateway, request, upgrade, upstream } from '../../support/index.ts';
import { fakeLogger } from '../../support/observe.ts';

const as = (name) => ({ authorization: `Bearer ${name}` });

function balancer(targets, refreshMs) {
  const plugin = balancerPlugin({ targets, ...(refreshMs && { refreshMs }) });
  onTestFinished(plugin.close);
  return plugin;
}

const on = (targets, refreshMs?) => ({ plugins: [balancer(targets, refreshMs)] });
const route = (from, to, { plugins = [], ...options }, more = []) =>
  routePlugin({ path: `${from}/**`, rewrite: { from, to }, plugins: [...plugins, ...more], ...options });

/** `layOut` gets the addresses of two nodes, and says where each route and the proxy send requests. */
async function setUp(layOut, protection) {
  const nodes = [await upstream(), await upstream()];
  const { admin, shop, proxy = {}, shopPrefix = '/v1' } = layOut(...nodes.map(({ url }) => url));
  const plugins = [
    authPlugin({ verify: (id) => ({ id, roles: [id] }) }),
    ...(proxy.plugins ?? []),
    ...(protection.onProxy?.() ?? []),
    route('/admin', '/v1/admin', admin, protection.inRoute?.()),
    route('/shop', shopPrefix, shop),
  ];
  const gw = await gateway({ target: await deadTarget(), logger: fakeLogger(), ...proxy, plugins });
  const ask = async (path, name = 'ada') => (await request(gw, path, { headers: as(name) })).status;
  return { gw, ask, seen: () => nodes.flatMap((node) => node.seen.map((req) => req.url)) };
}

function onOneBalancer(targets) {
  const shared = on(targets);
  return { admin: shared, shop: shared };
}

describe.each([
  ["a route's plugin", { inRoute: () => [scopePlugin({ roles: ['admin'] })] }],
  [
    "the proxy's rule",
    { onProxy: () => [scopePlugin({ rules: [{ path: '/admin/**', roles: ['admin'] }, { path: '/**' }] })] },
  ],
])('%s', (_name, protection) => {
  test.each([
    ['one balancer', (a, b) => onOneBalancer([a, b])],
    ['one balancer that discovers its nodes', (a, b) => onOneBalancer(async () => [a, b])],
    ['two balancers with the same nodes', (a, b) => ({ admin: on([a, b]), shop: on([b, a]) })],
    ['two balancers with one node in common', (a, b) => ({ admin: on([b]), shop: on([a, b]) })],
    ['nodes that have a path', (a) => ({ admin: on([a]), shop: on([`${a}/v1`]), shopPrefix: '/' })],
    [
      'a balancer, and a target that is one of its nodes',
      (a, b) => ({ admin: on([a, b]), shop: { target: b } }),
    ],
    ['a target, and a balancer that lists it', (a, b) => ({ admin: { target: b }, shop: on([a, b]) })],
    ["a balancer, and the proxy's target", (a, b) => ({ admin: on([a, b]), shop: {}, proxy: { target: b } })],
    ["a balancer, and the proxy's", (a, b) => ({ admin: on([a, b]), shop: {}, proxy: on([b]) })],
    ["the proxy's balancer, and another", (a, b) => ({ admin: {}, shop: on([a, b]), proxy: on([b]) })],
    [
      'a balancer, and a router table for its nodes',
      (a, b) => ({ admin: on([a, b]), shop: {}, proxy: { target: a, router: { 'b.test': b } } }),
    ],
    [
      'a router table, and a balancer for its targets',
      (a, b) => ({ admin: {}, shop: on([a, b]), proxy: { target: a, router: { '/eu': b } } }),
    ],
    [
      "a balancer, and the proxy's with a path that its target lacks",
      (a, b) => ({
        admin: on([a]),
        shop: {},
        shopPrefix: '/',
        proxy: { target: a, ...on([`${a}/v1`, `${b}/v1`]) },
      }),
    ],
    [
      "a target, and the proxy's balancer with a path that its target lacks",
      (a) => ({ admin: { target: a }, shop: {}, shopPrefix: '/', proxy: on([`${a}/v1`]) }),
    ],
  ])('protects its place when the routes have %s', async (_case, layOut) => {
    const { gw, ask, seen } = await setUp(layOut, protection);
    const handshake = await upgrade(gw, '/shop/admin/ws', as('ada'));
    expect([await ask('/shop/admin/a'), handshake.status, seen()]).toEqual([403, 403, []]);
    expect([await ask('/shop/a'), await ask('/shop/admin/a', 'admin')]).toEqual([200, 200]);
  });

  test.each([
    ['no node in common', (a, b) => ({ admin: on([a]), shop: on([b]) })],
    [
      'other paths on the same nodes',
      (a, b) => ({ admin: on([a, b]), shop: on([`${a}/shop`, `${b}/shop`]) }),
    ],
    [
      "a node that is only the proxy's unused target",
      (a, b) => ({ admin: on([a]), shop: {}, proxy: { target: a, ...on([b]) } }),
    ],
  ])('says nothing about a balancer with %s', async (_case, layOut) => {
    const { ask } = await setUp(layOut, protection);
    expect([await ask('/shop/admin/a'), await ask('/admin/a')]).toEqual([200, 403]);
  });

  test('follows a pool as it gains a node and loses it', async () => {
    let isShared = false;
    const layOut = (a, b) => ({ admin: on(async () => (isShared ? [a, b] : [a]), 10), shop: on([b]) });
    const { ask } = await setUp(layOut, protection);
    expect(await ask('/shop/admin/a')).toBe(200);
    isShared = true;
    await expect.poll(() => ask('/shop/admin/a')).toBe(403);
    isShared = false;
    await expect.poll(() => ask('/shop/admin/a')).toBe(200);
  });

  test("follows a balancer of the user's own, which changes its list in place", async () => {
    let gainNode = () => {};
    function layOut(a, b) {
      const targets = [parseTarget(a)];
      gainNode = () => targets.push(parseTarget(b));
      const own = createPlugin({
        name: 'ownBalancer',
        phase: 'balance',
        onAttach: (proxy) => nodeTargetsSlot.set(proxy, () => targets),
        onUpstream(call, send) {
          call.target = targets.at(-1);
          return send();
        },
      });
      return { admin: { plugins: [own] }, shop: on([b]) };
    }
    const { ask, seen } = await setUp(layOut, protection);
    expect(await ask('/shop/a')).toBe(200);
    gainNode();
    expect([await ask('/shop/admin/a'), seen()]).toEqual([403, ['/v1/a']]);
  });
});

async function statusOf(path, optionsFor, headers = {}) {
  const [a, b] = [await upstream(), await upstream()];
  const { plugins, ...options } = optionsFor(a.url, b.url, scopePlugin({ roles: ['admin'] }));
  const auth = authPlugin({ verify: (id) => ({ id }) });
  const gw = await gateway({ target: a.url, logger: fakeLogger(), plugins: [auth, ...plugins], ...options });
  const { status } = await request(gw, path, { headers: { ...as('ada'), ...headers } });
  return [status, a.seen.length + b.seen.length];
}

test('an earlier route on the same pool protects its part of a place', async () => {
  const optionsFor = (a, b, adminOnly) => {
    const pool = on([a, b]);
    const guard = routePlugin({ path: '/admin/keys/**', plugins: [...pool.plugins, adminOnly] });
    return { plugins: [guard, route('/admin', '/v1/admin', pool), route('/shop', '/v1', pool)] };
  };
  expect(await statusOf('/shop/admin/keys/a', optionsFor)).toEqual([403, 0]);
});

test('a longer path on one node does not hide a place on another', async () => {
  const optionsFor = (a, b, adminOnly) => ({
    plugins: [
      route('/admin', '/v1/admin', { target: a }, [adminOnly]),
      route('/shop', '/', on([`${a}/v1`, `${b}/api/v1`])),
    ],
  });
  expect(await statusOf('/shop/admin/a', optionsFor)).toEqual([403, 0]);
});

test.each([
  ['other nodes', (_a, b) => [b], [200, 1]],
  ['a node in common', (a, b) => [a, b], [403, 0]],
])('two services that pathRewrite gives the same paths have %s', async (_name, nodesOf, expected) => {
  const optionsFor = (a, b, adminOnly) => ({
    pathRewrite: { '^/users': '', '^/orders': '' },
    plugins: [
      routePlugin({ path: '/users/admin/**', plugins: [balancer([a]), adminOnly] }),
      routePlugin({ path: '/orders/**', ...on(nodesOf(a, b)) }),
    ],
  });
  expect(await statusOf('/orders/admin/1', optionsFor)).toEqual(expected);
});

test.each([
  ['a rule', () => scopePlugin({ rules: [{ path: '/admin/**', roles: ['admin'] }, { path: '/**' }] })],
  ['a route', (adminOnly) => routePlugin({ path: '/admin/**', plugins: [adminOnly] })],
])("%s holds for a URL override below the nodes' path", async (_name, protection) => {
  const optionsFor = (a, b, adminOnly) => ({
    plugins: [balancer([`${a}/v1`, `${b}/v1`]), protection(adminOnly)],
  });
  expect(await statusOf('/a', optionsFor, { 'x-original-url': '/v1/admin/a' })).toEqual([403, 0]);
});

test('a request that would wait for its pool to be discovered is compared with every upstream', async () => {
  const optionsFor = (a, _b, adminOnly) => {
    const discover = () => sleep(200, [a]);
    return { plugins: [balancer(discover), route('/admin', '/v1/admin', { target: a }, [adminOnly])] };
  };
  expect(await statusOf('/v1/admin/a', optionsFor)).toEqual([403, 0]);
});

test("a route holds for a URL override below the path of another route's nodes", async () => {
  const optionsFor = (a, _b, adminOnly) => {
    const pool = balancer([`${a}/v1`]);
    return {
      plugins: [
        routePlugin({ path: '/admin/**', plugins: [pool, adminOnly] }),
        routePlugin({ path: '/**', plugins: [pool] }),
      ],
    };
  };
  expect(await statusOf('/a', optionsFor, { 'x-original-url': '/v1/admin/a' })).toEqual([403, 0]);
});

test("until they are discovered, nodes are taken to have the path of the proxy's target", async () => {
  const optionsFor = (a, b, adminOnly) => ({
    target: `${b}/v1`,
    plugins: [
      route('/admin', '/v1/admin', { target: a }, [adminOnly]),
      route(
        '/shop',
        '/',
        on(() => sleep(200, [`${a}/v1`])),
      ),
    ],
  });
  expect(await statusOf('/shop/admin/a', optionsFor)).toEqual([403, 0]);
});
