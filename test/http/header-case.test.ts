// Node gives header names in lower case, but an app or a guard may set one with capitals. That value is for the
// upstream, and checks still see the client's.
import {
  authPlugin,
  cachePlugin,
  fallthroughPlugin,
  guardPlugin,
  headersPlugin,
  keepAlivePlugin,
  withFallthrough,
} from 'hpm-plugins';
import { createProxyMiddleware } from 'http-proxy-middleware';
import { expect, test } from 'vitest';
import { request, serve, upstream } from '../support/index.ts';

/** The app assigns what `headersFor(req)` gives to each request's headers. */
async function setUp(headersFor, plugins = [guardPlugin(() => true)], handler = undefined) {
  const up = await upstream(handler);
  const proxy = createProxyMiddleware({ target: up.url, ejectPlugins: true, plugins });
  const gw = await serve((req, res) => {
    Object.assign(req.headers, headersFor(req));
    proxy(req, res);
  });
  return { up, ask: (headers = {}, options = {}) => request(gw, '/', { headers, ...options }) };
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
