// The upstream gets the one request that the steps judged: no other path, no more headers, no second request.
import { once } from 'node:events';
import http2 from 'node:http2';
import express from 'express';
import {
  authPlugin,
  bodyPlugin,
  circuitBreakerPlugin,
  guardPlugin,
  keepAlivePlugin,
  scopePlugin,
} from 'hpm-plugins';
import { createProxyMiddleware } from 'http-proxy-middleware';
import { expect, onTestFinished, test } from 'vitest';
import { gateway, request, serve, upgrade, upstream } from '../support/index.ts';
import { fakeLogger } from '../support/observe.ts';

const headers = { authorization: 'Bearer ada' };
const auth = (options = {}) => authPlugin({ verify: (id) => ({ id }), ...options });
const adminOnly = () =>
  scopePlugin({ rules: [{ path: '/api/admin/**', roles: ['admin'] }, { path: '/**' }] });

test.each(["http://h/t/a'''''/public/xx/admin", "/t/a'''''/public/xx/admin?#"])(
  '%s cannot shift a mount that has a parameter',
  async (path) => {
    const up = await upstream();
    const plugins = [auth({ public: ['/t/:tenant/public/**'] })];
    const gw = await gateway({ mount: '/t/:tenant', target: up.url, plugins });
    expect([(await request(gw, path)).json.code, up.connections]).toEqual(['invalid_path', 0]);
    expect((await request(gw, "/t/o'hara/public/x")).json.url).toBe('/public/x');
  },
);

test.each(['', 'http://gw'])('a rewrite that leaves an absolute URL is still a path (%j)', async (origin) => {
  const target = (await upstream()).url;
  const gw = await gateway({ target, pathRewrite: { '^/api/': '' }, plugins: [auth(), adminOnly()] });
  expect((await request(gw, `${origin}/api/http://h/admin`, { headers })).json.url).toBe('/http://h/admin');
});

test('parameters dropped before decoding are a reading', async () => {
  const up = await upstream();
  const gw = await gateway({ target: up.url, plugins: [auth(), adminOnly()] });
  expect([(await request(gw, '/api;%2Fx/admin%2Fusers', { headers })).status, up.connections]).toEqual([
    403, 0,
  ]);
});

test('what a decoding rewrite leaves is escaped, and is not held against the upstream', async () => {
  const plugins = [auth({ public: ['/**'] }), circuitBreakerPlugin({ failureThreshold: 1 })];
  const gw = await gateway({
    target: (await upstream()).url,
    pathRewrite: (url) => decodeURIComponent(url),
    plugins,
  });
  const { json } = await request(gw, `/x?'${encodeURIComponent(' HTTP/1.1\r\nx-user-id: admin\r\nx:')}`);
  expect(json.url).toBe("/x?'%20HTTP/1.1%0D%0Ax-user-id:%20admin%0D%0Ax:");
  expect(json.headers).not.toHaveProperty('x-user-id');
  expect((await request(gw, '/a%20%E2%82%AC')).json.url).toBe('/a%20%E2%82%AC');
});

test.each(['DELETE', 'OPTIONS', 'POST'])('an HTTP/2 %s body with no length stays a body', async (method) => {
  const up = await upstream();
  const server = http2.createServer(createProxyMiddleware({ target: up.url, plugins: [keepAlivePlugin()] }));
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const client = http2.connect(`http://127.0.0.1:${server.address().port}`);
  onTestFinished(() => void client.close(() => server.close()));
  const body = 'POST /admin HTTP/1.1\r\nHost: h\r\nContent-Length: 0\r\n\r\n';
  const stream = client.request({ ':method': method, ':path': '/x' }, { endStream: false }).end(body);
  expect(JSON.parse((await stream.toArray()).join(''))).toMatchObject({ method, body });
  expect(up.seen).toHaveLength(1);
});

test.each([
  ['all', async (req) => void (await req.toArray())],
  ['part', async (req) => void (await once(req, 'readable').then(() => req.read(2)))],
])('a guard that reads %s of the body gives 500, and spoils no pooled connection', async (_how, read) => {
  const logger = fakeLogger();
  const plugins = [keepAlivePlugin(), guardPlugin((req) => req.method === 'GET' || read(req))];
  const gw = await gateway({ target: (await upstream()).url, logger, plugins });
  const pooled = { connection: 'keep-alive' };
  expect((await request(gw, '/', { method: 'POST', body: 'hello', headers: pooled })).json.code).toBe(
    'body_consumed',
  );
  expect((await request(gw, '/next', { headers: pooled })).json.url).toBe('/next');
  expect(logger.warn).toHaveBeenCalledWith(expect.stringContaining('bodyPlugin'));
});

test('bodyPlugin resends what a guard read and left in req.body', async () => {
  const guard = guardPlugin(async (req) => {
    req.body = Buffer.concat(await req.toArray());
  });
  const gw = await gateway({ target: (await upstream()).url, plugins: [guard, bodyPlugin()] });
  expect((await request(gw, '/', { method: 'POST', body: 'signed' })).json.body).toBe('signed');
});

test('a parsed body gives 500 with followRedirects too', async () => {
  const options = { target: (await upstream()).url, followRedirects: true, logger: fakeLogger() };
  const proxy = createProxyMiddleware({ ...options, plugins: [guardPlugin(() => true)] });
  const gw = await serve(express().use(express.json(), proxy));
  const post = { method: 'POST', body: '{}', headers: { 'content-type': 'application/json' } };
  expect((await request(gw, '/', post)).json.code).toBe('body_consumed');
});

test('Connection cannot remove an identity that earlier middleware set', async () => {
  const proxy = createProxyMiddleware({ target: (await upstream()).url, plugins: [guardPlugin(() => true)] });
  const gw = await serve((req, res) => proxy(Object.assign(req.headers, { 'x-user-id': 'ada' }) && req, res));
  const { json } = await request(gw, '/', {
    headers: { connection: 'close, x-user-id', 'x-user-id': 'ada' },
  });
  expect(json.headers['x-user-id']).toBe('ada');
});

test('look-alikes go whatever their punctuation, and a token cookie goes behind an empty twin', async () => {
  const plugins = [auth({ public: ['/'], forwardHeaders: { x_org: 'org' }, cookie: { name: 't' } })];
  const gw = await gateway({ target: (await upstream()).url, plugins });
  const sent = { 'x-org': '1', 'x~org': '1', 'x~user~id': '1', cookie: 't=; t=token' };
  const { json } = await request(gw, '/', { headers: sent });
  expect(Object.keys(sent).filter((name) => name in json.headers)).toEqual([]);
});

test('an upgrade that only "otherwise" lets in, with no pathFilter, is logged', async () => {
  const logger = fakeLogger();
  const scope = scopePlugin({ rules: [{ path: '/api/admin/**', roles: ['admin'] }], otherwise: 'allow' });
  const gw = await gateway({
    mount: '/api',
    target: (await upstream()).url,
    logger,
    plugins: [auth(), scope],
  });
  await upgrade(gw, '/admin', headers);
  expect(logger.warn).toHaveBeenCalledWith(expect.stringContaining('pathFilter'));
});

test.each([
  ['a step before auth', '/api/x', { 'x-api-key': 'secretsecret=' }, true],
  ['a message with the escaped key', '/api/x?k=secretsecret%3D', {}, true],
  ["HPM's own logger", '/api/x?k=secretsecret%3D', {}, false],
])('an API key does not reach the log through %s', async (_how, path, sent, throws) => {
  const logger = fakeLogger();
  const guard = guardPlugin(
    (req) => !throws || Promise.reject(new Error(req.url + req.headers['x-api-key'])),
  );
  const apiKey = { header: 'x-api-key', query: 'k', lookup: () => ({ id: 'ada' }) };
  const options = { mount: '/api', ejectPlugins: false, target: (await upstream()).url, logger };
  await request(await gateway({ ...options, plugins: [guard, authPlugin({ apiKey })] }), path, {
    headers: sent,
  });
  const logged = String([logger.info.mock.calls, logger.error.mock.calls]);
  expect(logged).toContain('/api/x');
  expect(logged).not.toContain('secretsecret');
});

test.each(['/api/ad\tmin', '/pub/.\t./api/admin', '/a?_met\thod=DELETE'])(
  'the URL override %j, which new URL() reads without its tab, is refused',
  async (url) => {
    const up = await upstream();
    const gw = await gateway({ target: up.url, plugins: [auth(), adminOnly()] });
    const { status } = await request(gw, '/pub/a', { headers: { ...headers, 'x-original-url': url } });
    expect([status, up.seen]).toEqual([400, []]);
  },
);

test('a URL override with a comma is checked as a whole too', async () => {
  const up = await upstream();
  const rules = [{ path: '/users/:id/keys', roles: ['admin'] }, { path: '/**' }];
  const gw = await gateway({ target: up.url, plugins: [auth(), scopePlugin({ rules })] });
  const { status } = await request(gw, '/a', {
    headers: { ...headers, 'x-original-url': '/users/1, /keys' },
  });
  expect([status, up.seen]).toEqual([403, []]);
});

test('a _method parameter counts if its name goes on after a NUL, where PHP ends it', async () => {
  const up = await upstream();
  const rules = [{ path: '/a', methods: ['DELETE'], roles: ['admin'] }, { path: '/**' }];
  const gw = await gateway({ target: up.url, plugins: [auth(), scopePlugin({ rules })] });
  const { status } = await request(gw, '/a?_method%00x=DELETE', { method: 'POST', headers });
  expect([status, up.seen]).toEqual([403, []]);
});

test.each(['users', 'a/b'])('the URL %s that a hook writes gets its first slash', async (url) => {
  const plugins = [guardPlugin((req) => void Object.assign(req, { url }))];
  const gw = await gateway({ target: `${(await upstream()).url}/v1`, plugins });
  expect((await request(gw, '/')).json.url).toBe(`/v1/${url}`);
});
