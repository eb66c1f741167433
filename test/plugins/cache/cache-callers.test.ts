import { gzipSync } from 'node:zlib';
import express from 'express';
import {
  authPlugin,
  balancerPlugin,
  cachePlugin,
  cookiePlugin,
  corsPlugin,
  guardPlugin,
  headersPlugin,
  rateLimitPlugin,
  requestIdPlugin,
  routePlugin,
  scopePlugin,
} from 'hpm-plugins';
import { createProxyMiddleware } from 'http-proxy-middleware';
import { expect, test } from 'vitest';
import { cached, dated, FRESH, later, PUBLIC } from '../../support/cache.ts';
import { engine } from '../../support/engines.ts';
import { echo, gateway, request, serve, upstream } from '../../support/index.ts';

const auth = (options = {}) => authPlugin({ verify: (id) => ({ id }), optional: true, ...options });
const tenantOf = (req, exchange) =>
  exchange.setRequestHeader('x-org', req.headers['x-pass'] ?? req.headers['x-org']);

test.each([
  ['a token', 'authorization', () => [auth()]],
  ['a token, with no identity forwarded', 'authorization', () => [auth({ forwardHeaders: {} })]],
  ['a token that the upstream checks', 'authorization', () => []],
  ['a cookie', 'cookie', () => []],
  ['an API key that the upstream checks', 'x-api-key', () => []],
  ['a header in credentialHeaders', 'x-badge', () => []],
  ['what a guard sets', 'x-pass', () => [guardPlugin(tenantOf)]],
  ['what a guard sets to the value that came', 'x-org', () => [guardPlugin(tenantOf)]],
  [
    'what headersPlugin sets',
    'x-pass',
    () => [headersPlugin({ request: { set: { 'x-org': (req) => req.headers['x-pass'] } } })],
  ],
])('callers told apart by %s share only public responses', async (_name, header, plugins) => {
  const [ada, bob] = [{ [header]: 'Bearer ada' }, { [header]: 'Bearer bob' }];
  const options = () => ({
    plugins: [requestIdPlugin(), ...plugins()],
    cache: { credentialHeaders: ['X-Badge'] },
  });
  const own = await cached({ 'cache-control': 's-maxage=60, must-revalidate' }, options());
  expect(await own.texts(ada, bob, {}, ada, bob, {})).toBe('1 2 3 1 2 3');
  expect(await (await cached(PUBLIC, options())).texts(ada, bob, {})).toBe('1 1 1');
});

test('a public response that varies by a stripped credential stays with its caller', async () => {
  const { texts } = await cached({ ...PUBLIC, vary: 'Authorization' }, { plugins: [auth()] });
  const [ada, bob] = [{ authorization: 'Bearer ada' }, { authorization: 'Bearer bob' }];
  expect(await texts(ada, bob, ada)).toBe('1 2 1');
});

test('nobody gets a cookie from the cache, with max-stale or after a 304', async () => {
  const cookie = { 'set-cookie': 'session=1' };
  expect(await (await cached({ ...FRESH, ...cookie })).texts({}, { 'cache-control': 'max-stale' })).toBe(
    '1 2',
  );

  const { get } = await cached(
    (req, res, n) =>
      res
        .writeHead(
          req.headers['if-none-match'] ? 304 : 200,
          dated({ ...PUBLIC, etag: '"1"', 'set-cookie': `s=${n}` }),
        )
        .end(n),
    { plugins: [cookiePlugin({ path: '/' })] },
  );
  const cookies = async () => [(await get()).headers['set-cookie'], (await get()).headers['set-cookie']];
  expect(await cookies()).toEqual([['s=1; Path=/'], undefined]);
  later(61);
  expect(await cookies()).toEqual([['s=2; Path=/'], undefined]);
});

test.each([{ vary: 'Accept-Encoding' }, {}])(
  'a compressed body goes only to those who accept it (%j)',
  async (vary) => {
    const { get, up } = await cached((req, res) =>
      req.headers['accept-encoding']
        ? res.writeHead(200, { ...PUBLIC, ...vary, 'content-encoding': 'gzip' }).end(gzipSync('text'))
        : res.writeHead(200, { ...PUBLIC, ...vary }).end('text'),
    );
    for (const _ of [1, 2])
      expect((await get({ 'accept-encoding': 'gzip' })).headers['content-encoding']).toBe('gzip');
    expect([(await get()).text, (await get()).text, up.seen.length]).toEqual(['text', 'text', 2]);
  },
);

test.each([
  'host',
  'forwarded',
  'x-forwarded-host',
  'x_forwarded_host',
  'x-forwarded-ssl',
  'x-http-method-override',
])('%s cannot spoil the entry of others', async (name) => {
  expect(await (await cached(PUBLIC)).texts({ [name]: 'other' }, {}, {})).toBe('1 2 2');
});

test('entries are not shared across upstreams or proxies', async () => {
  const named = (name) =>
    upstream((req, res) => res.writeHead(200, PUBLIC).end(name + (req.headers.authorization ? '!' : '')));
  const [a, b] = [await named('a'), await named('b')];
  const options = {
    target: a.url,
    router: (req) => (req.headers['x-b'] ? b.url : a.url),
    plugins: [cachePlugin()],
  };
  const [admin, open] = [await gateway({ ...options, auth: 'admin:pass' }), await gateway(options)];
  const text = async (gw, headers = {}) =>
    (await request(gw, '/', { headers: { host: 'gw', ...headers } })).text;
  expect([await text(admin), await text(open), await text(open, { 'x-b': '1' })]).toEqual(['a!', 'a', 'b']);
});

test('a hit passes auth, scope and limits, and gets its own headers', async () => {
  const plugins = [
    requestIdPlugin(),
    corsPlugin({ origins: ['https://a.test', 'https://b.test'] }),
    authPlugin({ verify: (id) => ({ id, roles: id === 'eve' ? [] : ['user'] }) }),
    scopePlugin({ roles: ['user'] }),
    rateLimitPlugin({ limit: 2 }),
    headersPlugin({ response: { append: { via: 'gw' } } }),
  ];
  const { get, up } = await cached(
    (req, res) => echo(req, res.setHeaders(new Headers({ ...PUBLIC, 'x-request-id': 'old' }))),
    { plugins },
  );
  const ada = { authorization: 'Bearer ada' };
  await get({ ...ada, origin: 'https://a.test' });
  expect((await get({ ...ada, origin: 'https://b.test', 'x-request-id': 'new' })).headers).toMatchObject({
    'access-control-allow-origin': 'https://b.test',
    'x-request-id': 'new',
    'x-ratelimit-remaining': '0',
    via: 'gw',
  });
  const refused = [await get(), await get({ authorization: 'Bearer eve' }), await get(ada)];
  expect([refused.map(({ status }) => status), up.seen.length]).toEqual([[401, 403, 429], 1]);
});

test('with a proxyReq listener, only public responses are stored', async () => {
  const on = { proxyReq: (proxyReq, req) => proxyReq.setHeader('x-user-id', req.headers['x-pass']) };
  const callers = [{ 'x-pass': 'ada' }, { 'x-pass': 'bob' }];
  expect(await (await cached(FRESH, { ejectPlugins: false, on })).texts(...callers)).toBe('1 2');
  expect(await (await cached(PUBLIC, { ejectPlugins: false, on })).texts(...callers)).toBe('1 1');
  expect(await (await cached(FRESH, { ejectPlugins: false })).texts(...callers)).toBe('1 1');
});

test('Vary sees what xfwd will add', async () => {
  const { gw } = await cached({ ...PUBLIC, vary: 'X-Forwarded-For' }, { xfwd: true });
  const from = async (localAddress) => (await request(gw, '/', { localAddress })).text;
  expect([await from('127.0.0.1'), await from('127.0.0.2'), await from('127.0.0.1')]).toEqual([
    '1',
    '2',
    '1',
  ]);
});

test('a change of Vary finds no entry that was stored under the old one', async () => {
  const { texts } = await cached((_req, res, n) =>
    res.writeHead(200, { ...PUBLIC, vary: n === '1' ? 'x-a' : 'x-b' }).end(n),
  );
  expect(await texts({}, { 'x-a': '1', 'x-b': '1' }, { 'x-a': '2' })).toBe('1 2 3');
});

test("a balancer's subset has its own entries, and a hit does not show its node's address", async () => {
  const node = async (name) => {
    const self = await upstream((_req, res) =>
      res.writeHead(301, { ...PUBLIC, location: `${self.url}/${name}` }).end(),
    );
    return self.url;
  };
  const targets = [await node('stable'), { url: await node('canary'), subset: 'canary', weight: 0 }];
  const plugins = [
    cachePlugin(),
    balancerPlugin({ targets, subsetHeader: 'x-version' }),
    headersPlugin({ rewriteLocation: true }),
  ];
  const gw = await gateway({ target: targets[0], plugins });
  for (const subset of ['canary', 'canary', undefined]) {
    const { headers } = await request(gw, '/', { headers: subset && { 'x-version': subset } });
    expect(headers.location).toBe(`/${subset ?? 'stable'}`);
  }
});

test.each([
  ['x-account-id', false],
  ['x-account-id', true],
  ['shop', true],
  ['accept-language', false],
])('app middleware that sets %s from a removed cookie (sent by the client too: %s)', async (name, isSent) => {
  const up = await upstream((req, res) => res.writeHead(200, FRESH).end(req.headers[name]));
  const plugins = [cachePlugin(), headersPlugin({ request: { remove: ['cookie'] } })];
  const proxy = createProxyMiddleware({ target: up.url, plugins });
  const gw = await serve((req, res) => {
    req.headers[name] = req.headers.cookie.slice('s='.length);
    proxy(req, res);
  });
  const texts = [];
  for (const user of ['ada', 'bob', 'ada']) {
    const headers = { cookie: `s=${user}`, ...(isSent && { [name]: user }) };
    texts.push((await request(gw, '/', { headers })).text);
  }
  expect([texts, up.seen.length]).toEqual([['ada', 'bob', 'ada'], 2]);
});

test.runIf(engine !== 'hpm3').each([
  ['auth', (name) => `${name}:password`],
  ['headers', (name) => ({ authorization: name })],
])('callers that router gives their own "%s" are kept apart', async (option, settingFor) => {
  const router = (req, _res, options) =>
    void Object.assign(options, { [option]: settingFor(req.headers.who) });
  const { texts } = await cached(FRESH, { router });
  expect(await texts({ who: 'ada' }, { who: 'bob' }, { who: 'ada' })).toBe('1 2 1');
});

test('a token and an API key with one id are two callers', async () => {
  const plugins = [auth({ apiKey: { keys: { 'the-key': { id: '42' } } }, forwardHeaders: {} })];
  const { texts } = await cached(FRESH, { plugins });
  expect(await texts({ authorization: 'Bearer 42' }, { 'x-api-key': 'the-key' })).toBe('1 2');
});

test.each([
  [PUBLIC, '2'],
  [FRESH, '2'],
  [{ 'cache-control': 'no-store' }, '3'],
])('an older response that arrives after a newer one (%j) is not stored', async (newer, expected) => {
  let answerFirst = null;
  const { get, up } = await cached((_req, res, n) => {
    if (n === '1') answerFirst = () => res.writeHead(200, newer === PUBLIC ? PUBLIC : FRESH).end(n);
    else res.writeHead(200, newer).end(n);
  });
  const slow = get();
  await expect.poll(() => up.seen.length).toBe(1);
  expect((await get({ 'cache-control': 'no-cache' })).text).toBe('2');
  answerFirst();
  expect([(await slow).text, (await get()).text]).toEqual(['1', expected]);
});

test('a header that the app derives from a query, which it then removes, keeps callers apart', async () => {
  const up = await upstream((req, res) => res.writeHead(200, FRESH).end(req.headers['x-uid']));
  const proxy = createProxyMiddleware({ target: up.url, plugins: [cachePlugin()] });
  const app = express().use((req, res) => {
    [req.url, req.headers['x-uid']] = req.url.split('?s=');
    proxy(req, res);
  });
  const gw = await serve(app);
  for (const user of ['ada', 'bob'])
    expect((await request(gw, `/?s=${user}`, { headers: { 'x-uid': user } })).text).toBe(user);
});

test('two hosts share no entry, even if a plugin gives the upstream one Host for both', async () => {
  const routes = [];
  for (const name of ['a', 'b']) {
    const { url } = await upstream((_req, res) =>
      res.writeHead(200, { 'cache-control': 'max-age=60' }).end(name),
    );
    routes.push(routePlugin({ host: `${name}.test`, plugins: [balancerPlugin({ targets: [url] })] }));
  }
  const plugins = [cachePlugin(), headersPlugin({ request: { set: { host: 'app.internal' } } }), ...routes];
  const gw = await gateway({ target: (await upstream()).url, plugins });
  const ask = async (host) => (await request(gw, '/report', { headers: { host } })).text;
  expect([await ask('a.test'), await ask('b.test')]).toEqual(['a', 'b']);
});

test("a route's subset keeps public entries apart, though the proxy removes the client's own header", async () => {
  const node = async (name) =>
    (await upstream((_req, res) => res.writeHead(200, { 'cache-control': 'public, max-age=60' }).end(name)))
      .url;
  const [stable, beta] = [await node('stable'), await node('beta')];
  const ring = headersPlugin({ request: { set: { 'x-ring': (req) => req.headers['x-staff'] && 'beta' } } });
  const pool = balancerPlugin({
    subsetHeader: 'x-ring',
    targets: [stable, { url: beta, weight: 0, subset: 'beta' }],
  });
  const plugins = [
    headersPlugin({ request: { remove: ['x-ring'] } }),
    cachePlugin(),
    routePlugin({ path: '/**', plugins: [ring, pool] }),
  ];
  const gw = await gateway({ target: stable, plugins });
  const ask = async (headers) => (await request(gw, '/a', { headers })).text;
  expect([await ask({ 'x-staff': '1' }), await ask({})]).toEqual(['beta', 'stable']);
});

test.each([
  ['in credentialHeaders', { credentialHeaders: ['x-shop-id'] }, { 'cache-control': 'max-age=60' }],
  ['in Vary', {}, { 'cache-control': 'public, max-age=60', vary: 'x-shop-id' }],
  ['in Vary with underscores', {}, { 'cache-control': 'public, max-age=60', vary: 'x_shop_id' }],
])('a look-alike of a header that is %s keeps entries apart too', async (_name, options, responseHeaders) => {
  const up = await upstream(({ headers }, res) =>
    res.writeHead(200, responseHeaders).end(headers['x.shop.id'] ?? headers['x-shop-id']),
  );
  const gw = await gateway({ target: up.url, plugins: [cachePlugin(options)] });
  const ask = async (headers) => (await request(gw, '/a', { headers: { 'x-app': '1', ...headers } })).text;
  const callers = [
    { 'x-shop-id': 'a', 'x.shop.id': 'b' },
    { 'x-shop-id': 'a' },
    { 'x.shop.id': 'c' },
    { 'x.shop.id': 'd' },
  ];
  for (const _round of ['fills', 'hits']) {
    const answers = [];
    for (const headers of callers) answers.push(await ask(headers));
    expect([answers, up.seen.length]).toEqual([['b', 'a', 'c', 'd'], 4]);
  }
});

const shopOf = (req) => req.headers['x-pass'];
const SHOPPERS = [{ 'x-pass': 'a' }, { 'x-pass': 'b' }];

test.each([
  ['headersPlugin', { plugins: [headersPlugin({ forwarded: true })] }],
  ['xfwd', { xfwd: true }],
])(
  'credentialHeaders can name the X-Forwarded-For that %s sets',
  async (_name, { plugins = [], ...options }) => {
    const up = await upstream((req, res) => res.writeHead(200, FRESH).end(req.headers['x-forwarded-for']));
    const cache = cachePlugin({ credentialHeaders: ['X-Forwarded-For'] });
    const gw = await gateway({ target: up.url, plugins: [cache, ...plugins], ...options });
    const answers = [];
    for (const localAddress of ['127.0.0.2', '127.0.0.3', '127.0.0.2'])
      answers.push((await request(gw, '/', { localAddress })).text);
    expect([answers, up.seen.length]).toEqual([['127.0.0.2', '127.0.0.3', '127.0.0.2'], 2]);
  },
);

test('with a proxyReq listener, a public response is stored only if it varies by its encoding alone', async () => {
  const on = { proxyReq: (proxyReq, req) => proxyReq.setHeader('x-shop', shopOf(req)) };
  const textsUnder = async (vary) =>
    (await cached({ ...PUBLIC, vary }, { ejectPlugins: false, on })).texts(...SHOPPERS);
  expect([await textsUnder('X-Shop'), await textsUnder('Accept-Encoding')]).toEqual(['1 2', '1 1']);
});

test.runIf(engine !== 'hpm3').each([
  ['X-Shop', { vary: 'X-Shop' }],
  ['X-Forwarded-Host', {}],
])('a public entry is kept apart by %s if router adds it', async (name, vary) => {
  function router(req, _res, options) {
    options.headers = { [name]: shopOf(req) };
    return options.target;
  }
  const { texts } = await cached({ ...PUBLIC, ...vary }, { router });
  expect(await texts(...SHOPPERS, ...SHOPPERS)).toBe('1 2 1 2');
});

test.each([
  ['X-Shop', { vary: 'x-shop' }],
  ['X-Forwarded-Host', {}],
])('a public entry is kept apart by %s if the app sets it with capitals', async (name, vary) => {
  const up = await upstream((req, res) =>
    res.writeHead(200, { ...PUBLIC, ...vary }).end(req.headers[name.toLowerCase()]),
  );
  const proxy = createProxyMiddleware({ target: up.url, ejectPlugins: true, plugins: [cachePlugin()] });
  const gw = await serve((req, res) => {
    req.headers[name] = shopOf(req);
    proxy(req, res);
  });
  const answers = [];
  for (const headers of SHOPPERS) answers.push((await request(gw, '/', { headers })).text);
  expect(answers).toEqual(['a', 'b']);
});

test("a public response that varies by authPlugin's own header is reused only for the same caller", async () => {
  const keys = { 'key-of-ada': { id: 'ada' }, 'key-of-bob': { id: 'bob' } };
  const { texts } = await cached(
    { ...PUBLIC, vary: 'x-pass' },
    { plugins: [authPlugin({ apiKey: { header: 'x-pass', keys }, optional: true })] },
  );
  const [ada, bob] = Object.keys(keys).map((key) => ({ 'x-pass': key }));
  expect(await texts({}, ada, bob, ada)).toBe('1 2 3 2');
});
