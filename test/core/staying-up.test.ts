// Listing more plugins must never make a gateway less available.

import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import {
  balancerPlugin,
  circuitBreakerPlugin,
  keepAlivePlugin,
  metricsPlugin,
  retryPlugin,
  timeoutPlugin,
} from 'hpm-plugins';
import { afterEach, beforeEach, describe, expect, onTestFinished, test, vi } from 'vitest';
import { selfSigned } from '../support/credentials.ts';
import { engine } from '../support/engines.ts';
import { gateway, request, serve, upgrade, upstream } from '../support/index.ts';
import { fakeLogger } from '../support/observe.ts';
import { hasTool } from '../support/tools.ts';

beforeEach(() => vi.useFakeTimers({ toFake: ['performance'] }));
afterEach(() => vi.useRealTimers());

const times = (count, work) => Promise.all(Array.from({ length: count }, work));
const statusesOf = (responses) => [...new Set(responses.map(({ status }) => status))];

/** Three nodes behind the whole stack. A node's `mode` makes it hang up or hold its requests. */
async function cluster({ balancer: settings = {}, breaker: policy = {} } = {}) {
  const nodes = [];
  for (const _ of [1, 2, 3]) {
    const node = await upstream((req, res) => {
      if (node.mode === 'down') req.socket.destroy();
      else if (node.mode !== 'frozen') res.writeHead(req.url === '/broken' ? 500 : 200).end();
    });
    nodes.push(node);
  }
  const balancer = balancerPlugin({ targets: nodes.map(({ url }) => url), ...settings });
  onTestFinished(balancer.close);
  const [breaker, metrics] = [circuitBreakerPlugin(policy), metricsPlugin()];
  const plugins = [
    metrics,
    timeoutPlugin(),
    retryPlugin({ minRetries: 999 }),
    balancer,
    breaker,
    keepAlivePlugin(),
  ];
  const gw = await gateway({ target: nodes[0].url, logger: fakeLogger(), plugins });
  const states = () => balancer.getState().nodes.map(({ status, circuit }) => `${status} ${circuit}`);
  return { nodes, gw, balancer, metrics, states };
}

describe('the breaker and the balancer', () => {
  test('lose no request in a rolling restart, and report each node truly', async () => {
    const { nodes, gw, states } = await cluster({ breaker: { failureThreshold: 3 } });
    for (const node of [...nodes, ...nodes]) {
      node.mode = 'down';
      expect(statusesOf(await times(30, () => request(gw)))).toEqual([200]);
      expect(states()[nodes.indexOf(node)]).toMatch(/^ejected/);
      node.mode = undefined;
      vi.advanceTimersByTime(6000);
      if (node === nodes[0]) expect(states()[0]).toBe('ejected open');
    }
  });

  test.each([
    ['try', 200],
    ['refuse', 503],
  ])('after one broken route opened every circuit, whenAllDown %s gives %i', async (whenAllDown, status) => {
    const { gw, states } = await cluster({ balancer: { whenAllDown, ejection: false } });
    await times(30, () => request(gw, '/broken'));
    expect(states()).toEqual(Array(3).fill('ejected open'));
    vi.advanceTimersByTime(600);
    expect(statusesOf(await times(30, () => request(gw)))).toEqual([status]);
  });

  test('still spare a pool that is really down', async () => {
    const { gw, nodes } = await cluster({ balancer: { ejection: false } });
    await times(30, () => request(gw, '/broken'));
    vi.advanceTimersByTime(600);
    const calls = () => nodes.flatMap(({ seen }) => seen).length;
    const before = calls();
    await times(30, () => request(gw, '/broken'));
    expect(calls() - before).toBe(3);
  });

  test('half-open a circuit when a health check passes', async () => {
    const healthCheck = { path: '/', intervalMs: 20 };
    const { gw, states } = await cluster({
      balancer: { healthCheck, ejection: false },
      breaker: { failureThreshold: 1 },
    });
    await request(gw, '/broken');
    await expect.poll(() => states()[0]).toBe('ejected half-open');
    for (const _ of [1, 2, 3]) await request(gw);
    await expect.poll(states).toEqual(Array(3).fill('healthy closed'));
  });

  test('and the metrics all go by isFailure', async () => {
    const { gw, states, metrics } = await cluster({ breaker: { isFailure: (status) => status > 500 } });
    await times(30, () => request(gw, '/broken'));
    expect(states()).toEqual(Array(3).fill('healthy closed'));
    await expect
      .poll(() => Object.values(metrics.getMetrics().upstreams))
      .toEqual(Array(3).fill({ requests: 10, errors: 0 }));
  });

  test('steer round a frozen node before its calls time out, and return to it', async () => {
    const { gw, nodes, states, balancer } = await cluster();
    for (const _ of nodes) await request(gw);
    nodes[0].mode = 'frozen';
    const answered = () => nodes[1].seen.length + nodes[2].seen.length;
    for (let sent = 4; sent <= 200; sent++) {
      request(gw).catch(() => {});
      await vi.waitUntil(() => answered() + nodes[0].seen.length === sent, { timeout: 20_000, interval: 1 });
      vi.advanceTimersByTime(20);
    }
    expect(states()[0]).toBe('ejected closed');
    expect(balancer.getState().nodes[0].inFlight).toBeLessThan(12);
    nodes[0].mode = undefined;
    vi.advanceTimersByTime(8000);
    for (const _ of nodes) await request(gw);
    expect(states()[0]).toBe('healthy closed');
  });
});

describe('one odd request does not count against a healthy upstream', () => {
  async function guarded(up, options = {}) {
    const balancer = balancerPlugin({ targets: [up.url], ejection: { failures: 1 }, whenAllDown: 'refuse' });
    const plugins = [
      circuitBreakerPlugin({ failureThreshold: 1 }),
      balancer,
      timeoutPlugin({ responseMs: 5000 }),
    ];
    return gateway({ target: up.url, logger: fakeLogger(), plugins, ...options });
  }
  const upload = (megabytes) => ({
    method: 'POST',
    body: Buffer.alloc(megabytes * 1e6),
    headers: { connection: 'keep-alive' },
  });

  test('an upgrade that it drops', async () => {
    const up = await serve((_req, res) => res.end());
    up.server.on('upgrade', (_req, socket) => socket.destroy());
    const gw = await guarded(up);
    expect([(await upgrade(gw)).status, (await request(gw)).status]).toEqual([502, 200]);
  });

  test.each([
    [413, 'HTTP/1.1 413 Too Large\r\nContent-Length: 0\r\nConnection: close\r\n\r\n'],
    [502, ''],
  ])('a large upload on which it hangs up, which gives %i', async (status, answer) => {
    const up = await serve((req, res) => {
      if (req.method === 'GET') res.end();
      else req.socket.write(answer, () => req.socket.destroy());
    });
    const gw = await guarded(up);
    for (let n = 0; n < 5; n++) expect((await request(gw, '/', upload(8))).status).toBe(status);
    expect((await request(gw)).status).toBe(200);
  });

  test.runIf(engine === 'hpm3')('a body that is too large for followRedirects', async () => {
    const gw = await guarded(await serve((req, res) => req.resume().on('end', () => res.end())), {
      followRedirects: true,
    });
    expect([(await request(gw, '/', upload(11))).status, (await request(gw)).status]).toEqual([413, 200]);
  });

  test('a response whose headers are too large', async () => {
    const gw = await guarded(await serve((req, res) => res.setHeader('x-echo', req.url.repeat(3)).end()));
    expect([(await request(gw, `/${'x'.repeat(8000)}`)).status, (await request(gw)).status]).toEqual([
      502, 200,
    ]);
  });

  test.skipIf(!hasTool('openssl'))('a Host that its certificate does not name', async () => {
    const pem = selfSigned();
    const server = https.createServer({ key: pem, cert: pem }, (_req, res) => res.end());
    await once(server.listen(0, '127.0.0.1'), 'listening');
    onTestFinished(() => server.close().closeAllConnections());
    const gw = await guarded({ url: `https://127.0.0.1:${server.address().port}` }, { ca: pem });
    const wrong = await request(gw, '/', { headers: { host: 'wrong.test' } });
    expect([wrong.status, (await request(gw)).status]).toEqual([502, 200]);
  });

  test('a stalled upload that takes the probe', async () => {
    const up = await upstream((req, res) =>
      req.resume().on('end', () => res.writeHead(Number(req.url.slice(1))).end()),
    );
    const plugins = [circuitBreakerPlugin({ failureThreshold: 1 }), timeoutPlugin()];
    const gw = await gateway({ target: up.url, plugins });
    await request(gw, '/500');
    vi.advanceTimersByTime(30_000);
    const stalled = http.request(`${gw.url}/200`, { method: 'POST', headers: { 'content-length': 9 } });
    stalled.on('error', () => {}).write('a');
    await expect.poll(() => up.seen.length).toBe(2);
    expect((await request(gw, '/200')).status).toBe(200);
  });
});

test.each([
  [{}, [], 1],
  [{}, [timeoutPlugin()], 0],
  [{ proxyTimeout: 5000 }, [], 0],
])('a breaker says once if nothing times its upstream out (%#)', async (options, plugins, count) => {
  const logger = fakeLogger();
  const gw = await gateway({
    target: (await upstream()).url,
    logger,
    plugins: [circuitBreakerPlugin(), ...plugins],
    ...options,
  });
  for (const _ of [1, 2]) await request(gw);
  expect(logger.warn.mock.calls).toEqual(Array(count).fill([expect.stringContaining('timeoutPlugin')]));
});

test('a busy connection is replaced once it is older than maxAgeMs', async () => {
  const up = await upstream();
  const gw = await gateway({ target: up.url, plugins: [keepAlivePlugin({ maxAgeMs: 1000, maxSockets: 1 })] });
  await times(5, () => request(gw));
  expect(up.connections).toBe(1);
  vi.advanceTimersByTime(1100);
  expect(statusesOf(await times(5, () => request(gw)))).toEqual([200]);
  expect(up.connections).toBe(2);
});
