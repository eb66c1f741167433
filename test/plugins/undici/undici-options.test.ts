// Options that come from a host, or that change from one request to the next.

import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import { headersPlugin, keepAlivePlugin } from 'hpm-plugins';
import { undiciPlugin } from 'hpm-plugins/undici';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { selfSigned } from '../../support/credentials.ts';
import { engine } from '../../support/engines.ts';
import { echo, gateway, request, serve, upstream } from '../../support/index.ts';
import { fakeLogger } from '../../support/observe.ts';
import { hasTool } from '../../support/tools.ts';

test.each([
  ['webpack-dev-server', { context: ['/api'], path: '/api', bypass() {}, logLevel: 'warn' }],
  ['Vite', { rewrite: (path) => path, bypass() {}, configure() {}, rewriteWsOrigin: true }],
])("%s's own keys are left to it", async (_host, keys) => {
  const on = { proxyRes: vi.fn() };
  const { url: target } = await upstream();
  const gw = await gateway({ target, ...keys, on, ejectPlugins: false, plugins: [undiciPlugin()] });
  expect((await request(gw)).status).toBe(200);
  expect(on.proxyRes.mock.calls[0][0]).not.toBeInstanceOf(http.IncomingMessage);
});

test("one proxy's limit on headers does not reach another that shares its pool", async () => {
  const up = await serve((req, res) =>
    res.setHeader('x-echo', req.url.repeat(20_000 / req.url.length)).end(),
  );
  const pool = keepAlivePlugin();
  const statuses = [];
  for (const options of [{ maxResponseHeaderBytes: 32_000 }, {}]) {
    const gw = await gateway({ target: up.url, plugins: [undiciPlugin(), pool, headersPlugin(options)] });
    statuses.push((await request(gw, '/', { maxHeaderSize: 64_000 })).status);
  }
  expect(statuses).toEqual([200, 502]);
});

describe.runIf(engine !== 'hpm3')('an option that router sets', () => {
  /** A gateway whose router calls `change` with the options of each request for `/own`. */
  function routed(target, change, options = {}) {
    const router = (req, _res, given) => void (req.url === '/own' && change(given));
    return gateway({ target, router, logger: fakeLogger(), plugins: [undiciPlugin()], ...options });
  }
  const setting = (values) => (options) => Object.assign(options, values);

  async function inTurn(gw, read, paths = ['/', '/own', '/', '/own']) {
    const results = [];
    for (const path of paths) results.push(read(await request(gw, path)));
    return results;
  }

  test('localAddress holds for that request alone', async () => {
    const up = await serve((req, res) => res.end(req.socket.remoteAddress));
    const gw = await routed(up.url, setting({ localAddress: '127.0.0.2' }));
    expect(await inTurn(gw, ({ text }) => text)).toEqual([
      '127.0.0.1',
      '127.0.0.2',
      '127.0.0.1',
      '127.0.0.2',
    ]);
    expect(up.connections).toBe(2);
  });

  test.each([
    [{ auth: 'a:b' }, 'authorization', undefined, 'Basic YTpi'],
    [{ headers: { Connection: 'close' } }, 'connection', 'keep-alive', 'close'],
  ])('%j holds for that request alone', async (values, name, usual, own) => {
    const gw = await routed((await upstream()).url, setting(values));
    expect(await inTurn(gw, ({ json }) => json.headers[name])).toEqual([usual, own, usual, own]);
  });

  test('agent carries that request alone', async () => {
    const agent = new http.Agent();
    const connect = vi.spyOn(agent, 'createConnection');
    const gw = await routed((await upstream()).url, setting({ agent }));
    expect(await inTurn(gw, () => connect.mock.calls.length)).toEqual([0, 1, 1, 2]);
  });

  test('followRedirects holds for that request alone', async () => {
    const up = await serve((req, res) =>
      req.url === '/moved' ? echo(req, res) : res.writeHead(302, { location: '/moved' }).end(),
    );
    const gw = await routed(up.url, setting({ followRedirects: true }));
    expect(await inTurn(gw, ({ status }) => status)).toEqual([302, 200, 302, 200]);
  });

  describe.skipIf(!hasTool('openssl'))('for TLS', () => {
    /** Answers whether the client showed a certificate. */
    async function secureUpstream() {
      const pem = selfSigned();
      const server = https.createServer(
        { key: pem, cert: pem, ca: pem, requestCert: true, rejectUnauthorized: false },
        (req, res) => res.end(String(Boolean(req.socket.getPeerCertificate().raw))),
      );
      const self = { pem, url: '', connections: 0 };
      server.on('secureConnection', () => self.connections++);
      await once(server.listen(0, '127.0.0.1'), 'listening');
      onTestFinished(() => server.close().closeAllConnections());
      return Object.assign(self, { url: `https://127.0.0.1:${server.address().port}` });
    }

    test.each([
      ['secure', () => ({ secure: false })],
      ['ca', (pem) => ({ ca: pem })],
      ['ssl.ca', (pem) => ({ ssl: { ca: [pem] } })],
    ])('%s lends its trust to no other request', async (_name, valuesFor) => {
      const up = await secureUpstream();
      const gw = await routed(up.url, setting(valuesFor(up.pem)));
      const statuses = await inTurn(gw, ({ status }) => status, ['/own', '/', '/own']);
      expect(statuses).toEqual([200, 502, 200]);
    });

    test('a client certificate is not lent, and equal settings share a connection', async () => {
      const up = await secureUpstream();
      const identify = (options) => {
        options.ssl = { key: Buffer.from(up.pem), cert: Buffer.from(up.pem) };
      };
      const gw = await routed(up.url, identify, { ca: up.pem });
      expect(await inTurn(gw, ({ text }) => text)).toEqual(['false', 'true', 'false', 'true']);
      expect(up.connections).toBe(2);
    });

    test('a change inside the ssl object is noticed', async () => {
      const up = await secureUpstream();
      const identify = ({ ssl }) => Object.assign(ssl, { key: up.pem, cert: up.pem });
      const gw = await routed(up.url, identify, { ca: up.pem, ssl: {} });
      expect(await inTurn(gw, ({ text }) => text, ['/', '/own'])).toEqual(['false', 'true']);
    });
  });
});
