// An upgrade skips the app. Outside a fixed mount, nothing says which of its segments the patterns are about.
import connect from 'connect';
import express from 'express';
import { authPlugin, metricsPlugin, scopePlugin } from 'hpm-plugins';
import { createProxyMiddleware } from 'http-proxy-middleware';
import { describe, expect, test } from 'vitest';
import { request, serve, upgrade, upstream } from '../support/index.ts';
import { fakeLogger } from '../support/observe.ts';

const as = (name) => ({ authorization: `Bearer ${name}` });
const ruled = (...rules) => [authPlugin({ verify: (id) => ({ id }) }), scopePlugin({ rules })];
const isOwner = ({ id }, _req, { owner }) => id === owner;
const at = (mount) => (proxy) => express().use(mount, proxy);

async function setUp(appFor, plugins) {
  const [up, logger] = [await upstream(), fakeLogger()];
  const proxy = createProxyMiddleware({ target: up.url, ejectPlugins: true, logger, plugins });
  const gw = await serve(appFor(proxy));
  gw.server.on('upgrade', proxy.upgrade);
  return {
    get: async (path, name = 'ada') => (await request(gw, path, { headers: as(name) })).status,
    open: async (path) => (await upgrade(gw, path, as('ada'))).status,
    seen: () => up.seen.map((req) => req.url),
    warnings: () => logger.warn.mock.calls.flat(),
  };
}

describe('under a mount with a parameter, a condition', () => {
  test("on the whole mount admits the tenant's own upgrade and no other", async () => {
    const { get, open } = await setUp(at('/:owner'), ruled({ path: '/:owner/**', when: isOwner }));
    expect([await open('/ada/ws'), await open('/bob/ws')]).toEqual([101, 403]);
    expect([await get('/bob/a', 'bob'), await open('/ada/ws'), await open('/bob/ws')]).toEqual([
      200, 101, 403,
    ]);
  });

  test('on a longer pattern admits the upgrade of the one tenant that has sent a request', async () => {
    const { get, open } = await setUp(at('/:owner'), ruled({ path: '/:owner/:room/**', when: isOwner }));
    expect([await get('/ada/a'), await open('/ada/a/ws'), await open('/bob/a/ws')]).toEqual([200, 101, 403]);
  });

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
  ])('is warned about once %s', async (_case, appFor, path) => {
    expect(await warningsFor(appFor, path)).toEqual([expect.stringContaining('Upgrades ignore mounts')]);
  });

  test.each([
    ['inside the mount', at('/api')],
    ['inside one of two mounts', at(['/v1', '/api'])],
    ['with no mount', at('/')],
    ['beside a sub-app', (proxy) => express().use('/docs', express()).use(proxy)],
    ['in a sub-app', (proxy) => express().use('/api', express().use(proxy))],
    ['in a sub-app at the root', (proxy) => express().use(express().use(proxy))],
  ])('gets no warning %s', async (_case, appFor) => {
    expect(await warningsFor(appFor, '/api/chat')).toEqual([]);
  });

  test('gets no warning if no plugin goes by its path', async () => {
    expect(await warningsFor(at('/api'), '/secret/chat', [metricsPlugin()])).toEqual([]);
  });
});

test('an upgrade outside a mount that only requests have shown is warned about', async () => {
  const hidden = (proxy) => (req, res) => at('/api')(proxy)(req, res);
  const { get, open, warnings } = await setUp(hidden, ruled({ path: '/:version/chat/**' }));
  expect([await get('/api/chat'), await open('/api/chat'), warnings()]).toEqual([200, 101, []]);
  expect([await open('/secret/chat'), warnings()]).toEqual([
    101,
    [expect.stringContaining('Upgrades ignore mounts')],
  ]);
});
