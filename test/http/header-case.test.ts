// Node gives header names in lower case, but an app or a guard may set one with capitals. That value is for the
// upstream, and checks still see the client's.

import express from 'express';
import {
  authPlugin,
  bodyPlugin,
  cachePlugin,
  cookiePlugin,
  createPlugin,
  fallthroughPlugin,
  guardPlugin,
  headersPlugin,
  keepAlivePlugin,
  requestIdPlugin,
  routePlugin,
  transformPlugin,
  withFallthrough,
} from 'hpm-plugins';
import { createProxyMiddleware } from 'http-proxy-middleware';
import { expect, test } from 'vitest';
import { gateway, request, serve, upstream } from '../support/index.ts';
import { fakeLogger } from '../support/observe.ts';

/** The app assigns what `headersFor(req)` gives to each request's headers. */
async function setUp(headersFor, plugins = [guardPlugin(() => true)], handler = undefined) {
  const [up, logger] = [await upstream(handler), fakeLogger()];
  const proxy = createProxyMiddleware({ target: up.url, ejectPlugins: true, logger, plugins });
  const gw = await serve((req, res) => {
    Object.assign(req.headers, headersFor(req));
    proxy(req, res);
  });
  return { up, logger, ask: (headers = {}, options = {}) => request(gw, '/', { headers, ...options }) };
}

const OURS = { 'X-Tenant-Id': 'mine', Authorization: 'Bearer service' };

test.each([
  ['the app', () => OURS, undefined],
  ['a guard', () => ({}), [guardPlugin((req) => void Object.assign(req.headers, OURS))]],
])(
  "a header that %s sets replaces the client's, and keeps its spelling",
  async (_name, headersFor, plugins) => {
    const { up, ask } = await setUp(headersFor, plugins);
    const { json } = await ask({ 'x-tenant-id': 'victim', authorization: 'Bearer client' });
    expect(json.headers).toMatchObject({ 'x-tenant-id': 'mine', authorization: 'Bearer service' });
    expect(up.seen[0].rawHeaders).toContain('X-Tenant-Id');
  },
);

test('headersPlugin removes such a header, and appends to one', async () => {
  const plugins = [
    headersPlugin({ request: { remove: ['authorization'], append: { 'x-tenant-id': 'more' } } }),
  ];
  const { headers } = (await (await setUp(() => OURS, plugins)).ask()).json;
  expect([headers.authorization, headers['x-tenant-id']]).toEqual([undefined, 'mine, more']);
});

test('a DELETE keeps its body if the app sets its length', async () => {
  const { ask } = await setUp(() => ({ 'Content-Length': '5' }));
  const { json } = await ask({ 'content-length': '5' }, { method: 'DELETE', body: 'hello' });
  expect(json.body).toBe('hello');
});

test('a connection that such a header logs in is not lent to the next client', async () => {
  const logins = new WeakMap();
  function handler({ socket, headers }, res) {
    if (headers.authorization) logins.set(socket, headers.authorization);
    res.end(logins.get(socket) ?? 'anonymous');
  }
  const loginOf = ({ headers }) => (headers['x-login'] ? { Authorization: headers['x-login'] } : {});
  const { ask } = await setUp(loginOf, [keepAlivePlugin(), cachePlugin()], handler);
  expect([(await ask({ 'x-login': 'NTLM ada' })).text, (await ask()).text]).toEqual([
    'NTLM ada',
    'anonymous',
  ]);
});

const setting = (name, value) => guardPlugin((req) => void Object.assign(req.headers, { [name]: value }));

const replacing = (name, value) =>
  guardPlugin((_req, exchange) => void exchange.setRequestHeader(name, value));

test.each([
  ['the app', 'assigns', () => ({ 'X-Tenant': 'earlier' }), [setting('x-tenant', 'later')], 'later'],
  ['the app', 'sets', () => ({ 'X-Tenant': 'earlier' }), [replacing('X-Tenant', 'later')], 'later'],
  ['a guard', 'sets', () => ({}), [setting('X-Tenant', 'earlier'), replacing('X-Tenant', 'later')], 'later'],
  [
    'a guard',
    'removes',
    () => ({}),
    [setting('X-Tenant', 'earlier'), replacing('X-Tenant', undefined)],
    undefined,
  ],
  [
    'a guard',
    'assigns with capitals',
    () => ({}),
    [replacing('x-tenant', 'earlier'), setting('X-Tenant', 'later')],
    'later',
  ],
  ['the client', 'assigns undefined to', () => ({}), [setting('X-Tenant', undefined)], undefined],
])(
  'what %s has set gives way to a guard that %s the header',
  async (_who, _how, headersFor, plugins, expected) => {
    const { json } = await (await setUp(headersFor, plugins)).ask({ 'x-tenant': 'client' });
    expect(json.headers['x-tenant']).toBe(expected);
  },
);

test('setRequestHeaders sets and removes several headers, in every spelling', async () => {
  const both = guardPlugin((_req, exchange) =>
    exchange.setRequestHeaders({ 'X-Tenant': 'later', 'x-plan': undefined }),
  );
  const plugins = [setting('X-TENANT', 'earlier'), setting('X-Plan', 'earlier'), both];
  const forged = { 'x-tenant': 'client', x_tenant: 'client', 'x-plan': 'client', x_plan: 'client' };
  const { json } = await (await setUp(() => ({}), plugins)).ask(forged);
  expect(Object.entries(json.headers).filter(([name]) => /tenant|plan/.test(name))).toEqual([
    ['x-tenant', 'later'],
  ]);
});

test.each([
  ['setRequestHeader', () => replacing('x-tenant', null)],
  [
    'setRequestHeaders',
    () => guardPlugin((_req, exchange) => exchange.setRequestHeaders({ 'x-tenant': null })),
  ],
  ['headersPlugin', () => headersPlugin({ request: { set: { 'x-tenant': () => null } } })],
  [
    'call.setHeader',
    () =>
      createPlugin({
        name: 'nothing',
        onUpstream(call, send) {
          call.setHeader('x-tenant', null);
          return send();
        },
      }),
  ],
])('null, as from a missing claim, removes a header in %s', async (_name, plugin) => {
  const { json } = await (await setUp(() => ({}), [plugin()])).ask({ 'x-tenant': 'client' });
  expect(json.headers).not.toHaveProperty('x-tenant');
});

test('headersPlugin neither sends nor appends null', async () => {
  const edits = { set: { 'x-a': () => null }, append: { 'x-b': () => null } };
  const { json, headers } = await (
    await setUp(() => ({}), [headersPlugin({ request: edits, response: edits })])
  ).ask({ 'x-b': 'client' });
  expect([json.headers['x-b'], headers['x-a'], headers['x-b']]).toEqual(['client', undefined, undefined]);
});

test.each([
  ['Headers', new Headers({ 'x-tenant': 'a' })],
  ['a Map', new Map([['x-tenant', 'a']])],
  ['a list', [['x-tenant', 'a']]],
  ['a promise', Promise.resolve({ 'x-tenant': 'a' })],
  ['a name', 'x-tenant'],
  ['a line break', { 'x-tenant': 'a\r\nx-admin: 1' }],
])('setRequestHeaders with %s gives 500, and sends nothing', async (_name, given) => {
  const up = await upstream();
  const guard = guardPlugin((_req, exchange) => exchange.setRequestHeaders(given));
  const gw = await gateway({ target: up.url, logger: fakeLogger(), plugins: [guard] });
  expect([(await request(gw)).status, up.seen]).toEqual([500, []]);
});

test("a guard reads the client's header in lower case, and the app's as the app spelled it", async () => {
  const seen = [];
  const guard = guardPlugin(({ headers }) => void seen.push(headers['x-tenant-id'], headers['X-Tenant-Id']));
  await (await setUp(() => OURS, [guard])).ask({ 'x-tenant-id': 'client' });
  expect(seen).toEqual(['client', 'mine']);
});

test("a proxy that follows a fallthrough does not take the app's credential for the client's", async () => {
  const up = await upstream((_req, res) => res.writeHead(404).end());
  const proxyWith = (plugin) =>
    createProxyMiddleware({ target: up.url, ejectPlugins: true, plugins: [plugin] });
  const first = withFallthrough(proxyWith(fallthroughPlugin()));
  const second = proxyWith(authPlugin({ verify: (id) => ({ id }) }));
  const gw = await serve((req, res) => {
    Object.assign(req.headers, OURS);
    first(req, res, () => second(req, res));
  });
  expect([(await request(gw)).status, up.seen.length]).toEqual([401, 1]);
});

test('authPlugin replaces an identity header that an earlier guard has set', async () => {
  const plugins = [setting('X-User-Id', 'root'), authPlugin({ verify: (id) => ({ id }), optional: true })];
  const { ask } = await setUp(() => ({}), plugins);
  const idFor = async (headers) => (await ask(headers)).json.headers['x-user-id'];
  expect([await idFor({}), await idFor({ authorization: 'Bearer ada' })]).toEqual([undefined, 'ada']);
});

test.each([
  ['Authorization', { verify: (id) => ({ id }) }, 'Bearer '],
  [
    'X-Pass',
    {
      apiKey: {
        header: 'x-pass',
        keys: { 'key-of-ada': { id: 'key-of-ada' }, 'key-of-the-app': { id: 'app' } },
      },
    },
    '',
  ],
])(
  "authPlugin judges the client's credential, and not the app's own in %s",
  async (name, options, prefix) => {
    const { ask, up } = await setUp(() => ({ [name]: `${prefix}key-of-the-app` }), [authPlugin(options)]);
    expect([(await ask()).status, up.seen]).toEqual([401, []]);
    const { headers } = (await ask({ [name]: `${prefix}key-of-ada` })).json;
    expect([headers['x-user-id'], headers[name.toLowerCase()]]).toEqual([
      'key-of-ada',
      `${prefix}key-of-the-app`,
    ]);
  },
);

test("cookiePlugin filters the app's cookies, and does not put the client's in their place", async () => {
  const plugins = [
    authPlugin({ verify: (id) => ({ id }), cookie: { name: 'token' } }),
    cookiePlugin({ deny: ['tracker'] }),
  ];
  const { ask } = await setUp(() => ({ Cookie: 'session=ada; tracker=1' }), plugins);
  for (const cookie of ['token=ada; session=admin', 'session=admin'])
    expect(
      (await ask({ cookie, ...(!cookie.includes('token') && { authorization: 'Bearer ada' }) })).json.headers
        .cookie,
    ).toBe('session=ada');
});

test("requestIdPlugin keeps the app's id", async () => {
  const { ask } = await setUp(() => ({ 'X-Request-Id': 'from-the-app' }), [requestIdPlugin()]);
  expect((await ask()).json.headers['x-request-id']).toBe('from-the-app');
});

test('transformPlugin goes by the type that the upstream will get', async () => {
  const plugins = [transformPlugin({ request: { json: ({ role: _role, ...rest }) => rest } })];
  const { ask } = await setUp(() => ({ 'Content-Type': 'application/json' }), plugins);
  const { json } = await ask(
    { 'content-type': 'text/plain' },
    { method: 'POST', body: '{"role":"admin","a":1}' },
  );
  expect(json.body).toBe('{"a":1}');
});

test("a host's route is not led astray by the app's X-Forwarded-Host", async () => {
  const plugins = [
    routePlugin({ host: 'shop.test' }),
    routePlugin({ path: '/**', plugins: [guardPlugin(() => false)] }),
  ];
  const { ask } = await setUp(() => ({ 'X-Forwarded-Host': 'www.test' }), plugins);
  expect((await ask({ host: 'shop.test' })).status).toBe(200);
});

test('a length for a body that is not there does not swallow the next request', async () => {
  const lengthFor = ({ headers }) => (headers['x-first'] ? { 'Content-Length': '20' } : {});
  const { ask, up } = await setUp(lengthFor, [keepAlivePlugin()], (_req, res) => res.end());
  await ask({ 'x-first': '1' });
  expect([(await ask()).status, up.seen.filter((req) => req.headers['content-length'])]).toEqual([200, []]);
});

test('every spelling of an identity header is replaced', async () => {
  const plugins = [
    setting('X-User-Id', 'root'),
    setting('X-User-ID', 'root'),
    authPlugin({ verify: (id) => ({ id }) }),
  ];
  const { json } = await (await setUp(() => ({}), plugins)).ask({ authorization: 'Bearer ada' });
  expect(json.headers['x-user-id']).toBe('ada');
});

test("the app's credential is kept out of the log", async () => {
  const failing = guardPlugin(({ headers }) => Promise.reject(new Error(`No use: ${headers['X-Api-Key']}`)));
  const { ask, logger } = await setUp(() => ({ 'X-Api-Key': 'key-of-the-app' }), [failing]);
  await ask();
  expect(logger.error.mock.calls.join()).toContain('No use: [redacted]');
});

test("the app can pass the client's credential on, and give its cookies as a list", async () => {
  const headersFor = ({ headers }) => ({ Authorization: headers.authorization, Cookie: ['a=1', 'b=2'] });
  const { ask } = await setUp(headersFor, [
    authPlugin({ verify: (id) => ({ id }) }),
    cookiePlugin({ deny: ['b'] }),
  ]);
  expect((await ask({ authorization: 'Bearer ada' })).json.headers).toMatchObject({
    authorization: 'Bearer ada',
    cookie: 'a=1',
  });
});

test("a parsed body is transformed by the client's type, whatever the app's is", async () => {
  const up = await upstream();
  const plugins = [transformPlugin({ request: { json: () => ({ owner: 'ada' }) } }), bodyPlugin()];
  function relabel(req, _res, next) {
    req.headers['Content-Type'] = 'text/plain';
    next();
  }
  const gw = await serve(
    express().use(express.json(), relabel, createProxyMiddleware({ target: up.url, plugins })),
  );
  const sent = { method: 'POST', headers: { 'content-type': 'application/json' }, body: '{"owner":"bob"}' };
  expect((await request(gw, '/', sent)).json.body).toBe('{"owner":"ada"}');
});

test('the cache keeps callers apart by such a header, even if each has sent the same value', async () => {
  const handler = (req, res) =>
    res.writeHead(200, { 'cache-control': 'max-age=60' }).end(req.headers['x-shop']);
  const { ask } = await setUp(({ headers }) => ({ 'X-Shop': headers['x-shop'] }), [cachePlugin()], handler);
  expect([(await ask({ 'x-shop': 'a' })).text, (await ask({ 'x-shop': 'b' })).text]).toEqual(['a', 'b']);
});
