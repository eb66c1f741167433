import middie from '@fastify/middie';
import connect from 'connect';
import express from 'express';
import express4 from 'express4';
import fastify from 'fastify';
import { authPlugin, routePlugin, scopePlugin, withFallthrough } from 'hpm-plugins';
import { createProxyMiddleware } from 'http-proxy-middleware';
import { describe, expect, onTestFinished, test } from 'vitest';
import { request, serve, upgrade, upstream } from '../support/index.ts';
import { fakeLogger } from '../support/observe.ts';

const ADA = { authorization: 'Bearer ada' };
const PROTECTIONS = {
  'a rule': (path) => scopePlugin({ rules: [{ path, roles: ['admin'] }, { path: '/**' }] }),
  'a route': (path) => routePlugin({ path, plugins: [scopePlugin({ roles: ['admin'] })] }),
};
const WRAPPERS = {
  'the proxy': (proxy) => proxy,
  'a function that calls the proxy': (proxy) => (req, res, next) => proxy(req, res, next),
};
const cases = Object.entries({ connect, 'Express 4': express4, 'Express 5': express }).flatMap(
  ([name, app]) =>
    Object.keys(WRAPPERS).flatMap((wrapper) =>
      Object.keys(PROTECTIONS).map((kind) => [name, wrapper, kind, app]),
    ),
);

describe.each(cases)('%s with %s under a mount, and %s', (name, wrapper, kind, createApp) => {
  // With connect, the mount of a wrapped proxy can only be told from the client's path.
  const showsMount = name !== 'connect' || wrapper === 'the proxy';

  /** Middleware ahead of the mount applies `replace` to the URL. */
  async function setUp(replace = ['', ''], protectedPath = '/api/admin/**') {
    const up = await upstream();
    const plugins = [authPlugin({ verify: (id) => ({ id }) }), PROTECTIONS[kind](protectedPath)];
    const proxy = createProxyMiddleware({
      target: up.url,
      ejectPlugins: true,
      logger: fakeLogger(),
      plugins,
    });
    const app = createApp().use((req, _res, next) => {
      req.url = req.url.replace(...replace);
      next();
    });
    const gw = await serve(app.use('/api', WRAPPERS[wrapper](proxy)));
    gw.server.on('upgrade', proxy.upgrade);
    const ask = async (path) => (await request(gw, path, { headers: ADA })).status;
    return { gw, ask, seen: () => up.seen.map((req) => req.url) };
  }

  test.each([
    ['/api/v1/admin/a', [/^\/api\/v1\//, '/api/']],
    ...(showsMount ? [['/v1/admin/a', [/^\/v1\//, '/api/']]] : []),
    ['/en/api/admin/a', [/^\/en/, '']],
    ['/api/admin.json', [/\.json$/, '']],
  ])('refuses %s if middleware turns it into a protected path', async (path, replace) => {
    const { ask, seen } = await setUp(replace);
    expect([await ask(path), seen()]).toEqual([403, []]);
    expect(await ask(path.replace('admin', 'shop'))).toBe(200);
  });

  test.runIf(showsMount)('refuses a path whose mount ends at a dot', async () => {
    const { ask, seen } = await setUp(undefined, '/api/.internal/**');
    expect([await ask('/api.internal/a'), seen()]).toEqual([name === 'connect' ? 403 : 404, []]);
  });

  test('refuses an upgrade outside the mount, whichever requests came before it', async () => {
    const { gw, ask, seen } = await setUp([/^\/[a-z]{2}(?=\/)/, '']);
    expect((await upgrade(gw, '/admin/ws', ADA)).status).toBe(403);
    for (const letter of 'abcdefghijklmnopqr') await ask(`/a${letter}/api/admin/a`);
    expect([(await upgrade(gw, '/admin/ws', ADA)).status, seen()]).toEqual([403, []]);
    expect((await upgrade(gw, '/shop/ws', ADA)).status).toBe(101);
  });
});

const replacing = (pattern, replacement) => (req, _res, next) => {
  req.url = req.url.replace(pattern, replacement);
  next();
};

async function onFastify(proxy, routerOptions) {
  const app = fastify({ routerOptions });
  await app.register(middie);
  app.use('/api', proxy);
  onTestFinished(() => app.close());
  await app.listen({ host: '127.0.0.1', port: 0 });
  return { port: app.server.address().port, server: app.server };
}

describe.each(Object.keys(PROTECTIONS))('%s', (kind) => {
  async function setUp(host, protectedPath, { plugins = [], ...options } = {}) {
    const up = await upstream();
    const all = [authPlugin({ verify: (id) => ({ id }) }), PROTECTIONS[kind](protectedPath), ...plugins];
    const proxy = createProxyMiddleware({
      target: up.url,
      ejectPlugins: true,
      logger: fakeLogger(),
      plugins: all,
      ...options,
    });
    const gw = await host(proxy);
    gw.server.on('upgrade', proxy.upgrade);
    const ask = async (path, headers) =>
      (await request(gw, path, { headers: { ...ADA, ...headers } })).status;
    return { gw, ask, seen: () => up.seen.map((req) => req.url) };
  }

  describe.each([
    ['pathRewrite', () => ({ pathRewrite: { '^/v1': '' } })],
    [
      "a route's rewrite",
      (mount) => ({
        plugins: [routePlugin({ path: `${mount}/v1/**`, rewrite: { from: `${mount}/v1`, to: '/' } })],
      }),
    ],
  ])('holds for a path that %s leads to its place', (_name, optionsFor) => {
    test.each([
      ['Fastify', '/%61pi/v1/admin/a', '/api', (proxy) => onFastify(proxy)],
      ['Fastify', '/api/v1/admin/a/', '/api', (proxy) => onFastify(proxy, { ignoreTrailingSlash: true })],
      ['Fastify', '/api/v1/admin//a', '/api', (proxy) => onFastify(proxy, { ignoreDuplicateSlashes: true })],
      ['Express', '/t/%61cme/v1/admin/a', '/t/acme', (proxy) => serve(express().use('/t/:tenant', proxy))],
      [
        'connect',
        '/api/v1/admin/a/',
        '/api',
        (proxy) => serve(connect().use(replacing(/\/$/, '')).use('/api', proxy)),
      ],
    ])('when %s mounts %s', async (_host, path, mount, host) => {
      const { ask, seen } = await setUp(host, `${mount}/admin/**`, optionsFor(mount));
      expect([await ask(path), seen()]).toEqual([403, []]);
      expect(await ask(path.replace('admin', 'shop'))).toBe(200);
    });
  });

  test.each(Object.entries({ connect, express }))(
    'holds for an override after middleware on %s',
    async (_name, app) => {
      const host = (proxy) => serve(app().use(replacing(/^\/en/, '')).use('/api', proxy));
      const { ask, seen } = await setUp(host, '/api/admin/**');
      expect([await ask('/en/api/a', { 'x-original-url': '/admin/a' }), seen()]).toEqual([403, []]);
    },
  );

  test.each([
    ['in a sub-app', (app, proxy) => app.use(connect().use('/api', proxy))],
    [
      'beside another proxy',
      (app, proxy) =>
        app
          .use('/other', createProxyMiddleware({ target: 'http://unused.invalid' }))
          .use('/api', WRAPPERS['a function that calls the proxy'](proxy)),
    ],
  ])('holds after middleware, for a proxy that connect hides %s', async (_name, hide) => {
    const app = connect().use(replacing('/api/v1/', '/api/'));
    const { ask, seen } = await setUp((proxy) => serve(hide(app, proxy)), '/api/admin/**');
    expect([await ask('/api/v1/admin/a'), seen()]).toEqual([403, []]);
  });

  test.each([
    ['/t/admin/a', [/^\/t\/\w+/, '']],
    ['/admin/index.html', [/^.*\.html$/, '/index.html']],
  ])('takes no part of %s for a mount if connect shows the proxy', async (path, replace) => {
    const { gw, ask } = await setUp(
      (proxy) =>
        serve(
          connect()
            .use(replacing(...replace))
            .use(proxy),
        ),
      '/admin/**',
    );
    await ask(path);
    expect([(await upgrade(gw, '/chat', ADA)).status, await ask('/app/admin/7.html')]).toEqual([101, 200]);
  });

  test.each([
    ['connect inside Express', (proxy) => express().use(connect().use('/api', proxy))],
    ['Express inside connect', (proxy) => connect().use('/api', express().use(proxy))],
  ])('holds for an upgrade outside the mount of %s', async (_name, appFor) => {
    const { gw, ask } = await setUp((proxy) => serve(appFor(proxy)), '/api/admin/**');
    expect([await ask('/api/a'), (await upgrade(gw, '/admin/ws', ADA)).status]).toEqual([200, 403]);
  });

  test('holds for a prefix that a function cuts from a segment, after middleware', async () => {
    const host = (proxy) => serve(express().use(replacing(/^\/en/, ''), proxy));
    const { ask, seen } = await setUp(host, '/api/admin/**', {
      pathRewrite: (path) => path.replace(/^\/api/, ''),
    });
    expect([await ask('/en/apiadmin/a'), seen()]).toEqual([403, []]);
  });

  describe.each(Object.entries({ 'Express 4': express4, 'Express 5': express }))('on %s', (_name, app) => {
    test.each([
      ['/:tenant', '/:tenant/admin/**', '/admin/a', (proxy) => app().use('/:tenant', proxy)],
      ['/:tenant', '/acme/admin/**', '/other/a', (proxy) => app().use('/:tenant', proxy)],
      [
        '/t/:tenant',
        '/t/acme/admin/**',
        '/t/other/a',
        (proxy) => app().use('/t/:tenant', app.Router().use(proxy)),
      ],
      [
        'a sub-app at /:tenant',
        '/:tenant/admin/**',
        '/admin/a',
        (proxy) => app().use('/:tenant', app().use(proxy)),
      ],
      ['a list', '/v2/admin/**', '/v1/a', (proxy) => app().use(['/v1', '/v2'], proxy)],
      ['the root and /v2', '/v2/admin/**', '/a', (proxy) => app().use('/v2', proxy).use(proxy)],
    ])(
      'holds for an upgrade under %s and for %s, after a request for %s',
      async (_mount, path, first, host) => {
        const { gw, ask, seen } = await setUp((proxy) => serve(host(proxy)), path);
        expect(await ask(first)).toBe(200);
        expect([(await upgrade(gw, '/admin/ws', ADA)).status, seen().length]).toEqual([403, 1]);
        expect((await upgrade(gw, '/shop/ws', ADA)).status).toBe(101);
      },
    );

    test.each([
      ['/api/v1', '/api/:version/admin/**'],
      ['/api/v1', '/api/:version/**'],
      ['/v:version', '/:version/admin/**'],
      [/^\/(en|de)/, '/:language/admin/**'],
    ])('holds for an upgrade that comes first, under %s and for %s', async (mount, path) => {
      const { gw, seen } = await setUp((proxy) => serve(app().use(mount, proxy)), path);
      expect([(await upgrade(gw, '/admin/ws', ADA)).status, seen()]).toEqual([403, []]);
    });

    test.each([
      ['/api', '/api/users/:id/**'],
      ['/api', '/:service/admin/**'],
      ['/api/v1', '/api/:version/admin/**'],
    ])('under %s, does not take more of %s for the mount', async (mount, path) => {
      const { gw } = await setUp((proxy) => serve(app().use(mount, proxy)), path);
      expect((await upgrade(gw, `${mount}/chat`, ADA)).status).toBe(101);
    });

    test('holds for an upgrade outside the mount that pathRewrite takes as it takes the protected path', async () => {
      const host = (proxy) => serve(app().use('/api', proxy));
      const { gw, ask, seen } = await setUp(host, '/api/admin/**', {
        pathRewrite: { '^/admin': '/internal' },
      });
      const handshake = async () => (await upgrade(gw, '/admin/ws', ADA)).status;
      expect([await handshake(), await ask('/api/admin/a'), await handshake(), seen()]).toEqual([
        403,
        403,
        403,
        [],
      ]);
    });

    test.each([[['/open', '/staff']], ['/:area']])(
      'for the whole of /staff leaves an upgrade in another mount of %j alone',
      async (mount) => {
        const { gw, ask } = await setUp((proxy) => serve(app().use(mount, proxy)), '/staff/**');
        const statuses = async () => [
          (await upgrade(gw, '/open/ws', ADA)).status,
          (await upgrade(gw, '/staff/ws', ADA)).status,
        ];
        expect(await statuses()).toEqual([101, 403]);
        expect([await ask('/open/a'), await ask('/staff/a'), await statuses()]).toEqual([
          200,
          403,
          [101, 403],
        ]);
      },
    );

    test("for the whole mount holds for an upgrade in another proxy's mount", async () => {
      const other = createProxyMiddleware({ target: 'http://unused.invalid' });
      const { gw } = await setUp(
        (proxy) => serve(app().use('/open', other).use('/staff', proxy)),
        '/staff/**',
      );
      expect((await upgrade(gw, '/open/ws', ADA)).status).toBe(403);
    });

    test('holds for the URL override of an upgrade that comes first', async () => {
      const { gw, seen } = await setUp((proxy) => serve(app().use('/api', proxy)), '/api/admin/**');
      const naming = async (url) =>
        (await upgrade(gw, '/api/chat', { ...ADA, 'x-original-url': url })).status;
      expect([await naming('/admin/ws'), seen(), await naming('/shop/ws')]).toEqual([403, [], 101]);
    });

    test("holds for an upgrade if the upstream's paths start with the mount's name", async () => {
      const host = (proxy) => serve(app().use('/api', proxy));
      const { gw, ask, seen } = await setUp(host, '/api/api/admin/**');
      const handshake = async (path) => (await upgrade(gw, path, ADA)).status;
      expect([
        await handshake('/api/admin/ws'),
        await ask('/api/api/admin/a'),
        await handshake('/api/admin/ws'),
        seen(),
      ]).toEqual([403, 403, 403, []]);
      expect(await handshake('/api/shop/ws')).toBe(101);
    });

    test.each([
      ['a sub-app', () => app()],
      ['a proxy that takes no upgrades', () => createProxyMiddleware({ target: 'http://unused.invalid' })],
    ])('leaves the first upgrade of a proxy at the root alone, beside %s', async (_name, other) => {
      const { gw } = await setUp((proxy) => serve(app().use('/admin', other()).use(proxy)), '/admin/**');
      expect([(await upgrade(gw, '/chat', ADA)).status, (await upgrade(gw, '/admin', ADA)).status]).toEqual([
        101, 403,
      ]);
    });

    test('holds for an upgrade if each of two mounts has its own wrapper', async () => {
      const host = (proxy) =>
        serve(app().use('/admin', withFallthrough(proxy)).use('/b', withFallthrough(proxy)));
      const { gw, ask } = await setUp(host, '/b/admin/**');
      const handshake = async () => (await upgrade(gw, '/admin/ws', ADA)).status;
      expect([await handshake(), await ask('/admin/a'), await handshake()]).toEqual([403, 200, 403]);
    });

    test("does not take another proxy's mount for its own, once it has had a request", async () => {
      const other = createProxyMiddleware({ target: 'http://unused.invalid' });
      const host = (proxy) => serve(app().use('/v2', other).use('/v1', proxy));
      const { gw, ask } = await setUp(host, '/v2/admin/**');
      expect([await ask('/v1/a'), (await upgrade(gw, '/admin/ws', ADA)).status]).toEqual([200, 101]);
    });
  });

  test('holds for an upgrade after a request that escapes a letter of the mount', async () => {
    const { gw, ask } = await setUp(onFastify, '/api/admin/**');
    expect([await ask('/%61pi/a'), (await upgrade(gw, '/admin/ws', ADA)).status]).toEqual([200, 403]);
  });

  test("does not take other middleware's path for the mount of a wrapped proxy", async () => {
    const app = connect()
      .use(replacing(/^\/en|(?<=.)\/$/, ''))
      .use('/admin', replacing('', ''));
    const host = (proxy) => serve(app.use(WRAPPERS['a function that calls the proxy'](proxy)));
    const { gw, ask } = await setUp(host, '/admin/**');
    expect(await ask('/shop')).toBe(200);
    expect([
      await ask('/shop/'),
      await ask('/en/shop'),
      await ask('/admin/'),
      await ask('/en/admin'),
    ]).toEqual([200, 200, 403, 403]);
    expect((await upgrade(gw, '/chat', ADA)).status).toBe(101);
  });
});
