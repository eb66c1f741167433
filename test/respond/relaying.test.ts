// What one side sends reaches the other as it was, and what broke off does not look whole.

import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import https from 'node:https';
import net from 'node:net';
import express from 'express';
import {
  authPlugin,
  balancerPlugin,
  bodyPlugin,
  circuitBreakerPlugin,
  guardPlugin,
  headersPlugin,
  keepAlivePlugin,
  rateLimitPlugin,
} from 'hpm-plugins';
import { createProxyMiddleware } from 'http-proxy-middleware';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { selfSigned } from '../support/credentials.ts';
import { engine } from '../support/engines.ts';
import { deadTarget, gateway, request, serve, upgrade, upstream } from '../support/index.ts';
import { fakeLogger, observer } from '../support/observe.ts';
import { hasTool } from '../support/tools.ts';

const inert = (target, options = {}) => gateway({ target, plugins: [observer()], ...options });
const answering = (text) => serve((req) => req.socket.end(Buffer.from(text)));
const cutOff = (req, res) => res.write('half', () => req.socket.destroy());

async function raw({ port }, text) {
  const socket = net.connect(port, '127.0.0.1');
  socket.write(text);
  return String(Buffer.concat(await socket.toArray()));
}

describe('a response that the upstream breaks off', () => {
  test('is a stream error on HTTP/2', async () => {
    const proxy = createProxyMiddleware({ target: (await serve(cutOff)).url, plugins: [observer()] });
    const server = http2.createServer(proxy);
    await once(server.listen(0, '127.0.0.1'), 'listening');
    const client = http2.connect(`http://127.0.0.1:${server.address().port}`);
    onTestFinished(() => void client.close(() => server.close()));
    await expect(client.request().toArray()).rejects.toThrow('NGHTTP2_INTERNAL_ERROR');
  });

  test('is a reset on HTTP/1.0, where the end of the connection is the end of the body', async () => {
    const up = await upstream((_req, res) => res.write('half'));
    const socket = net.connect((await inert(up.url)).port, '127.0.0.1');
    socket.write('GET / HTTP/1.0\r\nHost: h\r\n\r\n');
    await once(socket, 'data');
    up.seen[0].socket.destroy();
    await expect(socket.toArray()).rejects.toThrow('ECONNRESET');
  });
});

test.each([
  [false, () => 'https://gateway.test/api/a'],
  [true, (up) => `${up.replace('http:', 'https:')}/a`],
])('rewriteLocation keeps a redirect to HTTPS (changeOrigin: %s)', async (changeOrigin, expected) => {
  const up = await serve((req, res) =>
    res.writeHead(301, { location: `https://${req.headers.host}/a` }).end(),
  );
  const plugins = [headersPlugin({ rewriteLocation: true })];
  const gw = await gateway({ mount: '/api', target: up.url, changeOrigin, plugins });
  const { headers } = await request(gw, '/api/a', { headers: { host: 'gateway.test' } });
  expect(headers.location).toBe(expected(up.url));
});

test("a balancer's node may be an IPv6 literal", async () => {
  const up = await upstream();
  const plugins = [balancerPlugin({ targets: [`http://[::ffff:127.0.0.1]:${up.port}`] })];
  const gw = await gateway({ target: up.url, changeOrigin: true, plugins });
  expect([(await request(gw)).status, (await upgrade(gw)).status]).toEqual([200, 101]);
});

describe('an offer to upgrade to HTTP/2', () => {
  const headers = { connection: 'Upgrade, HTTP2-Settings', upgrade: 'h2c', 'http2-settings': 'AAMAAABk' };

  async function appWith(options) {
    const plugins = [guardPlugin((req) => req.sawApp === true)];
    const proxy = createProxyMiddleware({ target: (await upstream()).url, plugins, ...options });
    const app = express()
      .use((req, _res, next) => next(void Object.assign(req, { sawApp: true })))
      .use('/api', proxy)
      .get('/own', (_req, res) => res.end('own'));
    return { app, proxy };
  }

  test("is an ordinary request, through the app's mounts and middleware", async () => {
    const gw = await serve((await appWith({ ws: true, pathFilter: '/users' })).app);
    const agent = new http.Agent({ keepAlive: true, maxSockets: 1 });
    onTestFinished(() => agent.destroy());
    await request(gw, '/api/users', { agent });
    const body = 'x'.repeat(300_000);
    for (let n = 0; n < 12; n++) {
      const { json } = await request(gw, '/api/users', { agent, method: 'POST', headers, body });
      expect([json.url, json.body.length, json.headers.upgrade]).toEqual(['/users', body.length, undefined]);
    }
    expect((await request(gw, '/own', { agent, headers })).text).toBe('own');
    expect(gw.connections).toBe(1);
  });

  test.skipIf(!hasTool('openssl'))(
    'is one too over TLS, and when the app passes upgrades on itself',
    async () => {
      const { app, proxy } = await appWith({ pathRewrite: { '^/api': '/twice', '^/a': '/b' } });
      const pem = selfSigned();
      const server = https.createServer({ key: pem, cert: pem }, app).on('upgrade', proxy.upgrade);
      await once(server.listen(0, '127.0.0.1'), 'listening');
      onTestFinished(() => server.close().closeAllConnections());
      const via = { protocol: 'https:', agent: new https.Agent({ ca: pem }) };
      expect((await request({ port: server.address().port, via }, '/api/a', { headers })).json.url).toBe(
        '/b',
      );
    },
  );
});

describe('header bytes', () => {
  const disposition = 'attachment; filename="résumé 名.pdf"';

  test.each(['application/pdf', 'text/event-stream'])(
    'beyond ASCII reach the client unchanged (%s)',
    async (type) => {
      const head = `HTTP/1.1 200 OK\r\nContent-Type: ${type}\r\nContent-Length: 2\r\nContent-Disposition: ${disposition}`;
      const gw = await inert((await answering(`${head}\r\n\r\nok`)).url);
      expect(await raw(gw, 'GET / HTTP/1.1\r\nHost: h\r\nConnection: close\r\n\r\n')).toContain(disposition);
    },
  );

  test('beyond ASCII reach the upstream unchanged', async () => {
    const up = await upstream();
    const head = `PUT / HTTP/1.1\r\nHost: h\r\nConnection: close\r\nContent-Length: 2\r\nContent-Disposition: ${disposition}`;
    await raw(await inert(up.url), `${head}\r\n\r\nok`);
    expect(String(Buffer.from(up.seen[0].headers['content-disposition'], 'latin1'))).toBe(disposition);
  });

  test("may pass Node's limit if an option says so", async () => {
    const up = await serve((_req, res) => res.setHeader('x-large', 'x'.repeat(20_000)).end());
    const statuses = [];
    for (const options of [{}, { maxResponseHeaderBytes: 32_000 }]) {
      const gw = await gateway({ target: up.url, plugins: [headersPlugin(options)] });
      statuses.push((await request(gw, '/', { maxHeaderSize: 64_000 })).status);
    }
    expect(statuses).toEqual([502, 200]);
  });
});

test('hop-by-hop headers are dropped in both directions', async () => {
  const hops = { 'keep-alive': 'timeout=75', 'proxy-connection': 'keep-alive', 'x-hop': '1' };
  const up = await upstream((_req, res) =>
    res.writeHead(200, { ...hops, connection: 'x-hop', upgrade: 'h2' }).end(),
  );
  const sent = { ...hops, connection: 'keep-alive, x-hop', te: 'gzip' };
  const { headers } = await request(await inert(up.url), '/', { headers: sent });
  expect(headers).toMatchObject({ connection: 'keep-alive', 'keep-alive': 'timeout=3600' });
  expect(['x-hop', 'proxy-connection', 'upgrade'].filter((name) => name in headers)).toEqual([]);
  expect([...Object.keys(hops), 'te'].filter((name) => name in up.seen[0].headers)).toEqual([]);
});

test('early hints and trailers are relayed', async () => {
  const link = ['</a.css>; rel=preload; as=style', '</b.js>; rel=preload; as=script'];
  const up = await serve((_req, res) => {
    res.writeEarlyHints({ link, 'x-internal': '1' });
    res.setHeader('trailer', 'x-sum').write('body');
    res.addTrailers({ 'x-sum': '42', 'set-cookie': 'a=1' });
    res.end();
  });
  const hints = [];
  const req = http
    .get((await inert(up.url)).url, { agent: false })
    .on('information', (info) => hints.push(info));
  const [res] = await once(req, 'response');
  expect([String(await res.toArray()), res.headers.trailer, res.trailers]).toEqual([
    'body',
    'x-sum',
    { 'x-sum': '42' },
  ]);
  expect(hints.map(({ statusCode, headers }) => [statusCode, headers])).toEqual([
    [103, { link: link.join(', ') }],
  ]);
});

describe("a listener's own doing", () => {
  test('reaches on.error after a body parser, and opens no circuit', async () => {
    const on = {
      proxyReq: (proxyReq) => proxyReq.destroy(new Error('invalid')),
      error: (error, _req, res) => res.writeHead(422).end(error.message),
    };
    const plugins = [circuitBreakerPlugin({ failureThreshold: 1 })];
    const proxy = createProxyMiddleware({ target: (await upstream()).url, proxyTimeout: 9000, on, plugins });
    const gw = await serve(express().use(express.json(), proxy));
    const post = { method: 'POST', body: '{}', headers: { 'content-type': 'application/json' } };
    for (const _ of [1, 2])
      expect(await request(gw, '/', post)).toMatchObject({ status: 422, text: 'invalid' });
  });

  test.each([true, false])(
    'a copy by forward that fails emits error (with a target: %s)',
    async (hasTarget) => {
      const on = { error: vi.fn() };
      const target = hasTarget ? (await upstream()).url : undefined;
      const gw = await inert(target, { forward: await deadTarget(), router: {}, ejectPlugins: false, on });
      expect((await request(gw)).status).toBe(200);
      await expect.poll(() => on.error.mock.calls.map(([error]) => error.code)).toEqual(['ECONNREFUSED']);
    },
  );
});

describe.runIf(engine !== 'hpm3')('an option that router sets', () => {
  test('does not stay for the next request', async () => {
    const router = (req, _res, options) =>
      void (req.url === '/ada' && Object.assign(options, { auth: 'ada:secret' }));
    const gw = await inert((await upstream()).url, { ssl: {}, router });
    expect((await request(gw, '/ada')).json.headers).toHaveProperty('authorization');
    expect((await request(gw, '/bob')).json.headers).not.toHaveProperty('authorization');
  });

  test('is refused aloud if it would leak an identity', async () => {
    const [up, logger] = [await upstream(), fakeLogger()];
    const router = (_req, _res, options) => void Object.assign(options, { followRedirects: true });
    const gw = await gateway({
      target: up.url,
      router,
      logger,
      plugins: [authPlugin({ verify: (id) => ({ id }) })],
    });
    const { status } = await request(gw, '/', { headers: { authorization: 'Bearer ada' } });
    expect([status, up.connections]).toEqual([500, 0]);
    expect(logger.error).toHaveBeenCalledWith(expect.stringContaining('followRedirects'));
  });
});

describe('advice', () => {
  test('for a body that a multipart parser has read is to move the proxy', async () => {
    const logger = fakeLogger();
    const proxy = createProxyMiddleware({ target: (await upstream()).url, logger, plugins: [bodyPlugin()] });
    const gw = await serve(async (req, res) =>
      proxy(Object.assign(req, { body: { all: await req.toArray() } }), res),
    );
    const headers = { 'content-type': 'multipart/form-data; boundary=b' };
    expect((await request(gw, '/', { method: 'POST', headers, body: '--b--' })).status).toBe(500);
    expect(logger.warn.mock.calls).toEqual([
      [expect.stringContaining('proxy ahead of the multipart parser')],
    ]);
  });

  test.each([
    [() => rateLimitPlugin({ limit: '100' }), 'is a string. Convert it with Number()'],
    [() => keepAlivePlugin({ idleMs: '4000' }), 'is a string. Convert it with Number()'],
    [() => headersPlugin({ forwarded: 'true' }), 'is a string. Convert it'],
    [() => rateLimitPlugin({ limit: 1, methods: 'GET' }), 'is a string. Put it in a list'],
  ])('for a setting that is still a string says so (%#)', (create, advice) => {
    expect(create).toThrow(advice);
  });
});
