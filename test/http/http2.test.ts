// HTTP/2 lets a client say things that HTTP/1.1 does not. The checks and the upstream must still agree on them.
import { once } from 'node:events';
import http2 from 'node:http2';
import { guardPlugin, metricsPlugin, routePlugin } from 'hpm-plugins';
import { createProxyMiddleware } from 'http-proxy-middleware';
import { expect, onTestFinished, test } from 'vitest';
import { request, serve, upstream } from '../support/index.ts';

/** Sends one request over HTTP/2. Gives the status, and the `Host` of each request that the upstream got. */
async function send(plugins, headers, before = (_req) => {}) {
  const up = await upstream();
  const proxy = createProxyMiddleware({ target: up.url, plugins });
  const server = http2.createServer((req, res) => {
    before(req);
    proxy(req, res);
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const client = http2.connect(`http://127.0.0.1:${server.address().port}`);
  onTestFinished(() => void client.close(() => server.close()));
  const stream = client.request({ ':path': '/', ...headers }, { endStream: true });
  const [response] = await once(stream, 'response');
  await stream.toArray();
  return [response[':status'], up.seen.map((req) => req.headers.host)];
}

const open = () => [guardPlugin(() => true)];
const noDeletes = () => [routePlugin({ methods: ['DELETE'], plugins: [guardPlugin(() => false)] })];

test.each([
  [
    'a plugin',
    () => [guardPlugin((_req, exchange) => void exchange.setRequestHeader('host', 'ours.test'))],
    undefined,
  ],
  ['the app', open, (req) => Object.assign(req.headers, { host: 'ours.test' })],
  ['the app, with a capital,', open, (req) => Object.assign(req.headers, { Host: 'ours.test' })],
])('the Host that %s sets wins over the authority', async (_name, plugins, before) => {
  expect(await send(plugins(), { ':authority': 'admin.test' }, before)).toEqual([200, ['ours.test']]);
});

test('a guard reads the authority as the host, and a request that names two hosts is refused', async () => {
  const plugins = [guardPlugin((req) => req.headers.host === 'shop.test')];
  expect(await send(plugins, { ':authority': 'shop.test' })).toEqual([200, ['shop.test']]);
  expect(await send(plugins, { ':authority': 'SHOP.test:80', host: 'shop.test' })).toEqual([
    200,
    ['shop.test'],
  ]);
  expect(await send(plugins, { ':authority': 'admin.test', host: 'shop.test' })).toEqual([400, []]);
});

test.each(['delete', 'Delete'])(
  'the method %s is refused and counted, since it would be sent as DELETE',
  async (method) => {
    const metrics = metricsPlugin();
    expect(await send([metrics, ...noDeletes()], { ':method': method })).toEqual([400, []]);
    await expect.poll(() => metrics.getMetrics().statuses).toEqual({ 400: 1 });
  },
);

test('a method that the app writes in lower case is checked as it will be sent', async () => {
  const up = await upstream();
  const proxy = createProxyMiddleware({ target: up.url, plugins: noDeletes() });
  const gw = await serve((req, res) => proxy(Object.assign(req, { method: 'delete' }), res));
  expect([(await request(gw)).status, up.seen]).toEqual([403, []]);
});
