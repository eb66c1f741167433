import { spawnSync } from 'node:child_process';
import { once } from 'node:events';
import { Registry as NewRegistry } from '@prometheus-io/client';
import {
  balancerPlugin,
  circuitBreakerPlugin,
  createPlugin,
  guardPlugin,
  metricsPlugin,
  refuse,
  retryPlugin,
  routePlugin,
} from 'hpm-plugins';
import { prometheusPlugin } from 'hpm-plugins/prometheus';
import { Registry } from 'prom-client';
import { describe, expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { deadTarget, gateway, request, upstream } from '../../support/index.ts';
import { fakeLogger } from '../../support/observe.ts';
import { hasTool } from '../../support/tools.ts';

const lines = async (registry) => (await registry.metrics()).split('\n');

describe.each([
  ['prom-client', Registry],
  ['@prometheus-io/client', NewRegistry],
])('%s', (_name, RegistryClass) => {
  /** One refusal, and one request that is retried past a dead node. */
  async function withTraffic() {
    const registry = new RegistryClass();
    const [dead, up] = [await deadTarget(), await upstream()];
    const contexts = [];
    const plugins = [
      createPlugin({ name: 'keeper', onAttach: (proxy) => void contexts.push(proxy) }),
      prometheusPlugin({ registry, name: 'users', routes: ['/u/:id'] }),
      guardPlugin((req) => req.url !== '/no' || refuse(403, 'a "quoted"\\code', 'No.')),
      retryPlugin(),
      balancerPlugin({ targets: [dead, up.url] }),
      circuitBreakerPlugin({ failureThreshold: 1 }),
    ];
    const gw = await gateway({ target: up.url, plugins });
    for (const path of ['/no', '/u/1', '/u/2']) await request(gw, path);
    await expect.poll(() => lines(registry)).toContain('hpm_requests_in_flight{proxy="users"} 0');
    return { registry, dead, up, context: contexts[0] };
  }

  test('reports requests, attempts, circuits and nodes', async () => {
    const { registry, dead, up } = await withTraffic();
    expect(await lines(registry)).toEqual(
      expect.arrayContaining([
        'hpm_requests_total{proxy="users",route="/u/:id",method="GET",status="200",outcome="answered"} 2',
        'hpm_requests_total{proxy="users",route="other",method="GET",status="403",outcome="refused"} 1',
        'hpm_request_duration_seconds_bucket{proxy="users",route="/u/:id",le="30"} 2',
        'hpm_request_duration_seconds_count{proxy="users",route="/u/:id"} 2',
        'hpm_refusals_total{proxy="users",code="a \\"quoted\\"\\\\code"} 1',
        'hpm_retries_total{proxy="users"} 1',
        `hpm_upstream_attempts_total{proxy="users",upstream="${dead}",result="upstream_unreachable"} 1`,
        `hpm_upstream_attempts_total{proxy="users",upstream="${up.url}",result="200"} 2`,
        `hpm_circuit_state{proxy="users",upstream="${dead}",state="open"} 1`,
        `hpm_circuit_state{proxy="users",upstream="${dead}",state="closed"} 0`,
        `hpm_upstream_healthy{proxy="users",upstream="${up.url}"} 1`,
      ]),
    );
  });

  test("forgets a closed proxy's circuits and nodes, and keeps its counts", async () => {
    const { registry, context } = await withTraffic();
    await context.close();
    const after = await lines(registry);
    expect(after.filter((line) => /^hpm_(circuit_state|upstream_healthy)/.test(line))).toEqual([]);
    expect(after).toContain('hpm_retries_total{proxy="users"} 1');
  });

  test('two on one proxy each report its nodes', async () => {
    const [registry, up] = [new RegistryClass(), await upstream()];
    const reporters = ['a', 'b'].map((name) => prometheusPlugin({ registry, name }));
    await gateway({ target: up.url, plugins: [...reporters, balancerPlugin({ targets: [up.url] })] });
    expect((await lines(registry)).filter((line) => line.startsWith('hpm_upstream_healthy'))).toHaveLength(2);
  });

  test("a route's open circuit and lost node are not hidden by another route to the same upstream", async () => {
    const [registry, metrics] = [new RegistryClass(), metricsPlugin()];
    const up = await upstream((req, res) => res.writeHead(req.url === '/bad' ? 500 : 200).end());
    const route = (path) =>
      routePlugin({
        path,
        plugins: [
          balancerPlugin({ targets: [up.url], ejection: { failures: 1, baseMs: 600_000 } }),
          circuitBreakerPlugin({ failureThreshold: 1, resetTimeoutMs: 600_000 }),
        ],
      });
    const plugins = [prometheusPlugin({ registry }), metrics, route('/bad'), route('/good')];
    const gw = await gateway({ target: up.url, logger: fakeLogger(), plugins });
    for (const path of ['/bad', '/good']) await request(gw, path);
    expect(metrics.getMetrics()).toMatchObject({
      circuits: { [up.url]: 'open' },
      nodes: { [up.url]: false },
    });
    expect(await lines(registry)).toEqual(
      expect.arrayContaining([
        `hpm_circuit_state{proxy="default",upstream="${up.url}",state="open"} 1`,
        `hpm_circuit_state{proxy="default",upstream="${up.url}",state="closed"} 0`,
        `hpm_upstream_healthy{proxy="default",upstream="${up.url}"} 0`,
      ]),
    );
  });

  test.runIf(hasTool('promtool'))('passes promtool check metrics', async () => {
    const input = await (await withTraffic()).registry.metrics();
    expect(spawnSync('promtool', ['check', 'metrics'], { input, encoding: 'utf8' })).toMatchObject({
      status: 0,
      stderr: '',
    });
  });

  test('proxies share a registry, and open work survives a reset', async () => {
    const registry = new RegistryClass();
    const up = await upstream(() => {});
    const start = (name) => gateway({ target: up.url, plugins: [prometheusPlugin({ registry, name })] });
    const [a, b] = [await start('a'), await start('b')];
    const pending = request(a);
    const ws = new WebSocket(`ws://127.0.0.1:${b.port}`);
    await once(ws, 'open');
    await expect.poll(() => up.seen.length).toBe(2);
    const open = (count) =>
      expect.arrayContaining([
        `hpm_requests_in_flight{proxy="a"} ${count}`,
        'hpm_requests_in_flight{proxy="b"} 0',
        `hpm_websockets_open{proxy="b"} ${count}`,
      ]);
    expect(await lines(registry)).toEqual(open(1));
    registry.resetMetrics();
    for (const socket of up.sockets) socket.destroy();
    await pending;
    await expect.poll(() => lines(registry)).toEqual(open(0));
  });

  test('writes OpenMetrics', async () => {
    const registry = new RegistryClass();
    registry.setContentType(RegistryClass.OPENMETRICS_CONTENT_TYPE);
    await gateway({ target: await deadTarget(), plugins: [prometheusPlugin({ registry })] });
    expect(await lines(registry)).toEqual(
      expect.arrayContaining(['# TYPE hpm_retries counter', 'hpm_retries_total{proxy="default"} 0']),
    );
  });
});

test('ever-new paths and codes add no more series', async () => {
  const registry = new Registry();
  const plugins = [prometheusPlugin({ registry }), guardPlugin((req) => refuse(403, req.url, 'No.'))];
  const gw = await gateway({ target: await deadTarget(), plugins });
  const sizes = [];
  for (const from of [0, 110]) {
    await Promise.all(Array.from({ length: 110 }, (_, n) => request(gw, `/u/${from + n}`)));
    sizes.push((await lines(registry)).length);
  }
  expect(sizes[1]).toBe(sizes[0]);
});
