import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { authPlugin, balancerPlugin, errorPlugin, guardPlugin, retryPlugin, scopePlugin } from 'hpm-plugins';
import { undiciPlugin } from 'hpm-plugins/undici';
import httpProxy from 'http-proxy';
import * as httpxy from 'httpxy';
import { describe, expect, onTestFinished, test, vi } from 'vitest';
import { WebSocket } from 'ws';
import { bearer, JWT_SECRET } from '../support/credentials.ts';
import { engine } from '../support/engines.ts';
import { request, serve, upgrade, upstream } from '../support/index.ts';

// These tests take the engine of each HPM version, without HPM.
const IS_HTTP_PROXY = engine === 'hpm3';
const { createProxyServer } = IS_HTTP_PROXY ? httpProxy : httpxy;

const headers = await bearer();
const inert = () => guardPlugin(() => true);
const spyLogger = () => ({ info: vi.fn(), warn: vi.fn(), error: vi.fn() });
const access = () => [
  authPlugin({ jwt: { secret: JWT_SECRET } }),
  scopePlugin({ rules: [{ path: '/admin/**', roles: ['admin'] }], otherwise: 'allow' }),
];

/** An address that refuses connections. A client socket holds its port, so no server can take it meanwhile. */
async function deadTarget() {
  const holder = net.connect({ host: '127.0.0.1', port: (await serve()).port, localAddress: '127.0.0.1' });
  await once(
    holder.on('error', () => {}),
    'connect',
  );
  return `http://127.0.0.1:${holder.localPort}`;
}

/** A server with `plugins` attached. Each plugin also gets `rest`, which is nothing or the options. */
function bareServer(options, plugins = [inert()], ...rest) {
  const proxy = createProxyServer(options);
  const sender = engine === 'undici' ? [undiciPlugin()] : [];
  for (const plugin of [...plugins, ...sender]) plugin(proxy, ...rest);
  return proxy;
}

/** Calls `web()` and `ws()` in the engine's own argument order. `returned` lists what they gave. */
async function front(proxy, ...rest) {
  const returned = [];
  const gw = await serve((req, res) => returned.push(proxy.web(req, res, ...rest)));
  gw.server.on('upgrade', (req, socket, head) =>
    returned.push(
      IS_HTTP_PROXY ? proxy.ws(req, socket, head, ...rest) : proxy.ws(req, socket, rest[0], head),
    ),
  );
  return Object.assign(gw, { returned });
}

/** The status and the code that an upgrade gets, and those that an ordinary request gets. */
async function answers(gw, path = '/', sent = {}) {
  const both = [await upgrade(gw, path, sent), await request(gw, path, { headers: sent })];
  return both.map(({ status, json }) => (json?.code ? `${status} ${json.code}` : status));
}
const twice = (value) => [value, value];

async function expectGuarded(gw, up) {
  expect(await answers(gw, '/users')).toEqual(twice('401 token_missing'));
  expect(await answers(gw, '/admin/x', headers)).toEqual(twice('403 insufficient_scope'));
  expect(up.connections).toBe(0);

  const { json } = await request(gw, '/users?a=1', { method: 'POST', body: 'hello', headers });
  expect(json).toMatchObject({ url: '/users?a=1', body: 'hello', headers: { 'x-user-id': 'ada' } });
  const ws = new WebSocket(`ws://127.0.0.1:${gw.port}/live`, { headers });
  await once(ws, 'open');
  ws.send('hello');
  expect(String((await once(ws, 'message'))[0])).toBe('hello');
  expect(up.seen.at(-1)).toMatchObject({ url: '/live', headers: { 'x-user-id': 'ada' } });
  ws.terminate();
}

describe('attaching and calling', () => {
  test('plugin(proxy), and calls with no options', async () => {
    const up = await upstream();
    await expectGuarded(await front(bareServer({ target: up.url }, access())), up);
  });

  test('plugin(proxy, options), and calls with empty options', async () => {
    const up = await upstream();
    const options = { target: up.url };
    await expectGuarded(await front(bareServer(options, access(), options), {}), up);
  });

  test('a target that comes with each call', async () => {
    const up = await upstream();
    await expectGuarded(await front(bareServer({}, access()), Object.freeze({ target: up.url })), up);
  });

  test("options that only name a logger leave the server's own in force", async () => {
    const up = await upstream();
    const logger = spyLogger();
    const guard = guardPlugin((req) => req.url !== '/bug' || Promise.reject(new Error('a bug')));
    const gw = await front(
      bareServer({ target: up.url, headers: { 'x-from': 'server' } }, [guard], { logger }),
    );
    expect((await request(gw)).json.headers['x-from']).toBe('server');
    expect((await request(gw, '/bug')).status).toBe(500);
    expect(logger.error).toHaveBeenCalledOnce();
  });

  test("a call's options and the server's merge as they do without plugins", async () => {
    const [first, second] = [await upstream(), await upstream()];
    for (const create of [createProxyServer, bareServer]) {
      const proxy = create({ target: first.url, changeOrigin: true });
      const gw = await front(proxy, { target: second.url, headers: { 'x-from': 'call' } });
      expect(await answers(gw)).toEqual([101, 200]);
    }
    // The call wins on http-proxy, and the server wins on httpxy.
    const winner = IS_HTTP_PROXY ? second : first;
    expect(winner.seen.map(({ headers }) => [headers.host, headers['x-from']])).toEqual(
      Array(4).fill([`127.0.0.1:${winner.port}`, 'call']),
    );
  });

  test('bytes that came with the handshake reach the upstream', async () => {
    const up = await upstream();
    const proxy = bareServer({ target: up.url });
    const gw = await serve();
    // A masked text frame that says "hi".
    const head = Buffer.from([0x81, 0x82, 0, 0, 0, 0, 0x68, 0x69]);
    gw.server.on('upgrade', (req, socket) =>
      proxy.ws(req, socket, ...(IS_HTTP_PROXY ? [head, {}] : [{}, head])),
    );
    const ws = new WebSocket(`ws://127.0.0.1:${gw.port}`);
    expect(String((await once(ws, 'message'))[0])).toBe('hi');
    ws.terminate();
  });

  test('listen()', async () => {
    const up = await upstream();
    const proxy = bareServer({ target: up.url, ws: true }, access()).listen(0, '127.0.0.1');
    onTestFinished(() => proxy.close());
    await once(proxy._server, 'listening');
    const gw = proxy._server.address();
    await expectGuarded(gw, up);
    await up.close();
    expect(await answers(gw, '/', headers)).toEqual(twice('502 upstream_unreachable'));
  });

  test('a call with no target anywhere is answered and logged', async () => {
    const logger = spyLogger();
    const gw = await front(bareServer({}, [inert()], { logger }));
    expect(await answers(gw)).toEqual(twice('500 internal_error'));
    expect(logger.error).toHaveBeenCalled();
  });

  test('a correct set-up logs nothing', async () => {
    const [up, logger] = [await upstream(), spyLogger()];
    await expectGuarded(await front(bareServer({ target: up.url }, access(), { logger })), up);
    expect([...logger.warn.mock.calls, ...logger.error.mock.calls]).toEqual([]);
  });
});

describe('a dead upstream', () => {
  test('gets the standard JSON when nothing handles errors', async () => {
    const gw = await front(bareServer({ target: await deadTarget() }));
    expect(await answers(gw)).toEqual(twice('502 upstream_unreachable'));
  });

  function answerWith503(_error, _req, res) {
    if (!(res instanceof http.ServerResponse)) res.end('HTTP/1.1 503 Down\r\ncontent-length: 0\r\n\r\n');
    else if (!res.headersSent) res.writeHead(503).end();
  }

  test.each(['at once', 'later'])("is answered by the user's error listener, %s", async (when) => {
    const listener = vi.fn((...args) =>
      when === 'later' ? void setTimeout(answerWith503, 10, ...args) : answerWith503(...args),
    );
    const gw = await front(bareServer({ target: await deadTarget() }).on('error', listener));
    expect(await answers(gw)).toEqual(twice(503));
    expect(listener.mock.calls.map(([error]) => error.code)).toEqual(twice('ECONNREFUSED'));
  });

  test('gets the standard JSON when the error listener only takes note', async () => {
    const gw = await front(bareServer({ target: await deadTarget() }).on('error', () => {}));
    expect(await answers(gw)).toEqual(twice('502 upstream_unreachable'));
  });

  test('is answered by errorPlugin ahead of an error listener, which still hears of it', async () => {
    const listener = vi.fn(answerWith503);
    const gw = await front(bareServer({ target: await deadTarget() }, [errorPlugin()]).on('error', listener));
    expect(await answers(gw)).toEqual(twice('502 upstream_unreachable'));
    await expect.poll(() => listener.mock.calls.length).toBe(2);
  });

  test.runIf(IS_HTTP_PROXY).each([
    ['with options', [{}]],
    ['without options', []],
  ])("goes to http-proxy's callback in place of the event, %s", async (_name, options) => {
    const [callback, listener] = [vi.fn(answerWith503), vi.fn()];
    const proxy = bareServer({ target: await deadTarget() }, [errorPlugin()]).on('error', listener);
    expect(await answers(await front(proxy, ...options, callback))).toEqual(twice(503));
    expect(callback.mock.calls.map(([error]) => error.code)).toEqual(twice('ECONNREFUSED'));
    expect(listener).not.toHaveBeenCalled();
  });
});

describe.runIf(IS_HTTP_PROXY)('http-proxy', () => {
  test('the callback hears of neither a success nor a refusal', async () => {
    const [up, callback] = [await upstream(), vi.fn()];
    await expectGuarded(await front(bareServer({ target: up.url }, access()), callback), up);
    expect(callback).not.toHaveBeenCalled();
  });

  test('proxyRequest and proxyWebsocketRequest pass the plugins too', async () => {
    const up = await upstream();
    const proxy = bareServer({ target: up.url }, access());
    const gw = await serve((req, res) => proxy.proxyRequest(req, res));
    gw.server.on('upgrade', (req, socket, head) => proxy.proxyWebsocketRequest(req, socket, head));
    await expectGuarded(gw, up);
  });
});

describe.skipIf(IS_HTTP_PROXY)("httpxy's promise", () => {
  const outcomes = async ({ returned }) =>
    (await Promise.allSettled(returned)).map(({ status, reason }) => reason?.code ?? status);

  test('resolves when the response has ended', async () => {
    const responses = [];
    const up = await upstream((_req, res) => responses.push(res) && res.write('begun'));
    const gw = await front(bareServer({ target: up.url }));
    const [res] = await once(http.get(gw.url, { agent: false }), 'response');
    const resolved = vi.fn();
    gw.returned[0].then(resolved);
    await once(res, 'data');
    expect(resolved).not.toHaveBeenCalled();
    responses[0].end();
    await expect(gw.returned[0]).resolves.toBeUndefined();
  });

  test('resolves after a refusal, and after a WebSocket', async () => {
    const up = await upstream();
    const gw = await front(bareServer({ target: up.url }, access()));
    await expectGuarded(gw, up);
    expect(await outcomes(gw)).toEqual(Array(6).fill('fulfilled'));
  });

  test('rejects on a failure that nothing else handles', async () => {
    const gw = await front(bareServer({ target: await deadTarget() }));
    await answers(gw);
    expect(await outcomes(gw)).toEqual(twice('ECONNREFUSED'));
  });

  test('lets the code that catches the rejection answer', async () => {
    const proxy = bareServer({ target: await deadTarget() });
    const gw = await serve((req, res) =>
      proxy.web(req, res).catch(({ code }) => res.writeHead(503).end(code)),
    );
    expect(await request(gw)).toMatchObject({ status: 503, text: 'ECONNREFUSED' });
  });

  test.each([
    ['an error listener', (options) => bareServer(options).on('error', () => {})],
    ['errorPlugin', (options) => bareServer(options, [errorPlugin()])],
  ])('resolves on a failure if there is %s', async (_name, create) => {
    const gw = await front(create({ target: await deadTarget() }));
    expect(await answers(gw)).toEqual(twice('502 upstream_unreachable'));
    expect(await outcomes(gw)).toEqual(twice('fulfilled'));
  });
});

describe('the balancer', () => {
  test("its target wins over the server's, which stays as it was", async () => {
    const [own, node] = [await upstream(), await upstream()];
    const balancer = balancerPlugin({ targets: [await deadTarget(), node.url] });
    const proxy = bareServer({ target: own.url }, [balancer, retryPlugin()]);
    const gw = await front(proxy);
    expect([await answers(gw), await answers(gw)]).toEqual(twice([101, 200]));
    expect([own.connections, node.seen.length, proxy.options.target]).toEqual([0, 4, own.url]);
  });
});
