import { once } from 'node:events';
import http from 'node:http';
import http2 from 'node:http2';
import net from 'node:net';
import { setImmediate as nextTurn, setTimeout as sleep } from 'node:timers/promises';
import express from 'express';
import {
  balancerPlugin,
  createPlugin,
  drainPlugin,
  guardPlugin,
  keepAlivePlugin,
  routePlugin,
} from 'hpm-plugins';
import { createProxyMiddleware } from 'http-proxy-middleware';
import { expect, onTestFinished, test, vi } from 'vitest';
import { Sender, WebSocket, WebSocketServer } from 'ws';
import { stopClock } from '../../support/clock.ts';
import { gateway, request, serve, upstream } from '../../support/index.ts';
import { fakeLogger, observer } from '../../support/observe.ts';

const CLEAN = { cut: [], cutConnections: 0 };

async function setUp(up, plugins = [], options = {}) {
  const shutdown = drainPlugin();
  const gw = await gateway({ target: up.url, plugins: [shutdown, ...plugins], ...options });
  return Object.assign(gw, { shutdown, drain: (settings) => shutdown.drain(gw.server, settings) });
}

/** An upstream whose responses the test writes itself. */
async function holding() {
  const held = [];
  const up = await upstream((_, res) => held.push(res));
  return Object.assign(up, {
    next: () =>
      vi.waitFor(() => held.shift() ?? Promise.reject(new Error('No request yet.')), {
        timeout: 20_000,
        interval: 10,
      }),
  });
}

function keptAlive() {
  const agent = new http.Agent({ keepAlive: true });
  onTestFinished(() => agent.destroy());
  return agent;
}

test('turns unready first, and serves new connections until the delay is over', async () => {
  const gw = await setUp(await upstream());
  expect(gw.shutdown.ready).toBe(true);
  const drained = gw.drain({ delayMs: 1000 });
  expect(gw.shutdown.ready).toBe(false);
  expect((await request(gw)).status).toBe(200);
  expect(await drained).toMatchObject(CLEAN);
  expect(await gw.drain()).toBe(await drained);
  await expect(request(gw)).rejects.toThrow('ECONNREFUSED');
});

test('a request in flight finishes, and is told that its connection closes', async () => {
  const up = await holding();
  const gw = await setUp(up);
  const answer = request(gw, '/', { agent: keptAlive() });
  const res = await up.next();
  const drained = gw.drain();
  await expect.poll(() => gw.server.listening).toBe(false);
  res.setHeader('connection', 'keep-alive').end('whole');
  expect(await answer).toMatchObject({ text: 'whole', headers: { connection: 'close' } });
  expect(await drained).toMatchObject(CLEAN);
});

test("an idle connection may still send a request, to the app's own routes too", async () => {
  const shutdown = drainPlugin();
  const proxy = createProxyMiddleware({ target: (await upstream()).url, plugins: [shutdown] });
  const app = await serve(
    express()
      .get('/own', (_, res) => res.send('own'))
      .use(proxy),
  );
  const agents = { '/own': keptAlive(), '/': keptAlive() };
  for (const agent of Object.values(agents)) await request(app, '/', { agent });
  const drained = shutdown.drain(app.server, { idleMs: 15_000 });
  await expect.poll(() => app.server.listening).toBe(false);
  for (const [path, agent] of Object.entries(agents))
    expect(await request(app, path, { agent })).toMatchObject({
      status: 200,
      headers: { connection: 'close' },
    });
  expect(await drained).toMatchObject(CLEAN);
});

test('serves a request that came on an idle connection while the process was busy past idleMs', async () => {
  const gw = await setUp(await upstream());
  const socket = net.connect(gw.port, '127.0.0.1').on('error', () => {});
  await expect.poll(() => gw.sockets.size).toBe(1);
  stopClock();
  const drained = gw.drain();
  while (gw.server.listening) await sleep(5);
  await nextTurn();
  socket.write('GET / HTTP/1.1\r\nHost: a\r\n\r\n');
  // The drain's timer comes due before the request is read.
  vi.advanceTimersByTime(1001);
  Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 50);
  expect(String(await socket.toArray())).toMatch(/^HTTP\/1.1 200/);
  expect(await drained).toMatchObject(CLEAN);
});

test('stops taking connections even if new ones keep coming', async () => {
  const gw = await setUp(await upstream());
  const knock = () =>
    net
      .connect(gw.port, '127.0.0.1')
      .on('error', () => {})
      .resume()
      .end();
  gw.server.on('connection', knock);
  for (let count = 0; count < 5; count++) knock();
  await once(gw.server, 'connection');
  await gw.drain({ timeoutMs: 100 });
  expect(gw.server.listening).toBe(false);
});

test('with no server, it retires one proxy: its requests finish, and then its pool closes', async () => {
  const up = await holding();
  const retiring = drainPlugin();
  let proxy = createProxyMiddleware({
    target: up.url,
    plugins: [retiring, keepAlivePlugin({ idleMs: 600_000 })],
  });
  const gw = await serve((req, res) => proxy(req, res));
  const slow = request(gw, '/', { method: 'POST', body: 'order' });
  const held = await up.next();
  proxy = createProxyMiddleware({ target: (await upstream()).url, plugins: [drainPlugin()] });
  const drained = retiring.drain([]);
  expect((await request(gw)).status).toBe(200);
  held.end('done');
  expect([(await slow).text, await drained]).toMatchObject(['done', CLEAN]);
  await expect.poll(() => up.sockets.size).toBe(0);
  expect((await request(gw)).status).toBe(200);
});

test('closes connections that stay idle, or were never used', async () => {
  const gw = await setUp(await upstream());
  await request(gw, '/', { agent: keptAlive() });
  const unused = net.connect(gw.port, '127.0.0.1').resume();
  await expect.poll(() => gw.sockets.size).toBe(2);
  const [report] = await Promise.all([gw.drain({ idleMs: 20, timeoutMs: 600_000 }), once(unused, 'close')]);
  expect(report).toMatchObject(CLEAN);
});

test('cuts what is left after the timeout, and reports it', async () => {
  const up = await holding();
  const watcher = observer();
  const gw = await setUp(up, [watcher]);
  const waiting = request(gw, '/waiting?key=secret');
  await up.next();
  const begun = request(gw, '/begun').catch((error) => error);
  (await up.next()).write('part');
  const stalled = net.connect(gw.port, '127.0.0.1').on('error', () => {});
  stalled.write('GET / HTTP/1.1\r\n');
  expect(await gw.drain({ delayMs: 200, timeoutMs: 50 })).toMatchObject({
    cut: [{ method: 'GET', path: '/waiting', websocket: false }, { path: '/begun' }],
    cutConnections: 1,
  });
  expect(await waiting).toMatchObject({ status: 503, json: { code: 'shutting_down' } });
  expect(await begun).toBeInstanceOf(Error);
  expect(watcher.ended.sort()).toEqual(['failed 200 shutting_down', 'refused 503 shutting_down']);
  await expect.poll(() => up.sockets.size).toBe(0);
});

test.each([
  ['GET', 'data: 1\n\ndata: 2\n\n'],
  ['POST', 'data: 1\n\ndata: 2\n\ndata: 3\n\n'],
])("a %s's event stream ends with %j", async (method, text) => {
  const up = await holding();
  const logger = fakeLogger();
  const gw = await setUp(up, [], { logger });
  const answered = once(http.request(gw.url, { method, agent: false }).end(), 'response');
  const source = (await up.next()).writeHead(200, { 'content-type': 'text/event-stream' });
  source.write('data: 1\n\nda');
  const [res] = await answered;
  await once(res, 'readable');
  const drained = gw.drain();
  await expect.poll(() => gw.server.listening).toBe(false);
  source.write('ta: 2\n\ndata: 3');
  if (method === 'POST') source.end('\n\n');
  expect(String(Buffer.concat(await res.toArray()))).toBe(text);
  expect(await drained).toMatchObject(CLEAN);
  expect(logger.error).not.toHaveBeenCalled();
});

async function webSockets(plugins = []) {
  const up = await serve(() => {});
  const accepted = once(new WebSocketServer({ server: up.server }), 'connection');
  const gw = await setUp(up, plugins);
  const client = new WebSocket(`ws://127.0.0.1:${gw.port}`);
  const record = (ws) => {
    const messages = [];
    ws.on('message', (data) => messages.push(String(data)));
    return once(ws, 'close').then(([code]) => [...messages, code]);
  };
  const logs = Promise.all([record(client), accepted.then(([ws]) => record(ws))]);
  const opened = Promise.all([accepted, once(client, 'open')]).then(([[ws]]) => [client._socket, ws._socket]);
  return { gw, logs, opened };
}

test('a WebSocket gets 1001 on both sides, after the frames that are under way', async () => {
  const { gw, logs, opened } = await webSockets();
  const sockets = await opened;
  const frame = (text, mask) =>
    Buffer.concat(Sender.frame(Buffer.from(text), { opcode: 1, fin: true, mask }));
  const texts = ['up'.repeat(200_000), 'down'];
  const streams = texts.map((text, at) => Buffer.concat([frame(text, at === 0), frame('late', at === 0)]));
  for (const at of [0, 1]) sockets[at].write(streams[at].subarray(0, 3));
  const drained = gw.drain({ delayMs: 200 });
  await expect.poll(() => gw.server.listening).toBe(false);
  for (const at of [0, 1]) sockets[at].write(streams[at].subarray(3));
  expect(await logs).toEqual([
    [texts[1], 1001],
    [texts[0], 1001],
  ]);
  expect(await drained).toMatchObject(CLEAN);
});

test('so does one whose handshake was still under way', async () => {
  const gates = [];
  const { gw, logs } = await webSockets([guardPlugin(() => new Promise((admit) => gates.push(admit)))]);
  await expect.poll(() => gates.length).toBe(1);
  const drained = gw.drain();
  await expect.poll(() => gw.server.listening).toBe(false);
  gates[0](true);
  expect(await logs).toEqual([[1001], [1001]]);
  expect(await drained).toMatchObject(CLEAN);
});

test('a client that does not answer the close frame is hung up on, and one that never ends its frame is cut', async () => {
  const silent = await webSockets();
  (await silent.opened)[0].pause();
  const endless = await webSockets();
  (await endless.opened)[0].pause().write(Buffer.of(0x81));
  const reports = await Promise.all([silent.gw.drain(), endless.gw.drain({ delayMs: 200, timeoutMs: 100 })]);
  expect(reports).toMatchObject([CLEAN, { cut: [{ websocket: true }] }]);
});

test('stops pools and health checks, and runs onClose listeners even if one throws or hangs', async () => {
  const [up, checked] = [await upstream(), await upstream()];
  const logger = fakeLogger();
  const closed = vi.fn();
  const listeners = [() => JSON.parse('{'), () => new Promise(() => {}), closed];
  const own = createPlugin({
    name: 'own',
    onAttach: (proxy) => void listeners.map((each) => proxy.onClose(each)),
  });
  const balancer = balancerPlugin({
    targets: [checked.url],
    healthCheck: { path: '/health', intervalMs: 10 },
  });
  const gw = await setUp(
    up,
    [keepAlivePlugin({ idleMs: 600_000 }), routePlugin({ path: '/pool', plugins: [balancer, own] })],
    { logger },
  );
  await request(gw);
  await expect.poll(() => checked.seen.length).toBeGreaterThan(1);
  expect(up.sockets.size).toBe(1);
  await gw.drain();
  const checks = checked.seen.length;
  await sleep(100);
  expect([up.sockets.size, checked.seen.length, closed.mock.calls.length]).toEqual([0, checks, 1]);
  expect(logger.error).toHaveBeenCalledOnce();
});

test('an idle HTTP/2 connection gets GOAWAY', async () => {
  const shutdown = drainPlugin();
  const server = http2.createServer(
    createProxyMiddleware({ target: (await upstream()).url, plugins: [shutdown] }),
  );
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const session = http2.connect(`http://127.0.0.1:${server.address().port}`);
  await once(session.request({ ':path': '/' }).resume(), 'end');
  const [report] = await Promise.all([shutdown.drain([server]), once(session, 'goaway')]);
  expect(report).toMatchObject(CLEAN);
});

test('names a mistake, and stays ready', async () => {
  const shutdown = drainPlugin();
  await expect(shutdown.drain(express())).rejects.toThrow('not the app');
  await expect(shutdown.drain(http.createServer(), { timeoutMs: '5' })).rejects.toThrow(
    'Convert it with Number()',
  );
  expect(shutdown.ready).toBe(true);
  const warn = vi.spyOn(console, 'warn').mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  expect(await shutdown.drain(http.createServer())).toMatchObject(CLEAN);
  expect(warn.mock.calls).toEqual([[expect.stringContaining('no proxy lists it')]]);
  expect(() => drainPlugin({ timeoutMs: 5 })).toThrow('its options go to drain()');
});
