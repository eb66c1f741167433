import { subscribe, unsubscribe } from 'node:diagnostics_channel';
import { mkdtempSync, readFileSync, rmSync } from 'node:fs';
import { tmpdir } from 'node:os';
import { join } from 'node:path';
import { setTimeout as sleep } from 'node:timers/promises';
import {
  balancerPlugin,
  concurrencyPlugin,
  keepAlivePlugin,
  metricsPlugin,
  retryPlugin,
  timeoutPlugin,
} from 'hpm-plugins';
import { expect, onTestFinished, test } from 'vitest';
import { gateway, request } from '../support/index.ts';
import { reservePort } from '../support/ports.ts';
import { run } from '../support/process.ts';

const SLOTS = 6;
const PATIENT = { timeout: 30_000 };

/** Three upstream processes behind a gateway. */
async function cluster({ status = 200, ejection }) {
  const folder = mkdtempSync(join(tmpdir(), 'faults-'));
  onTestFinished(() => rmSync(folder, { recursive: true }));
  const JOURNAL = join(folder, 'journal');
  async function start(PORT) {
    const node = run(process.execPath, ['test/fixtures/pool-node.cjs'], {
      PORT: PORT ?? (await reservePort()),
      JOURNAL,
      STATUS: String(status),
    });
    const [, port] = await node.waitFor(/port (\d+)\./);
    return Object.assign(node, { port });
  }
  const nodes = await Promise.all([start(), start(), start()]);

  const targets = nodes.map(({ port }) => `http://127.0.0.1:${port}`);
  const balancer = balancerPlugin({ targets, ejection });
  const metrics = metricsPlugin();
  const concurrency = concurrencyPlugin({ max: SLOTS });
  const plugins = [metrics, balancer, concurrency, retryPlugin(), timeoutPlugin(), keepAlivePlugin()];
  const gw = await gateway({ target: targets[0], plugins });

  const sockets = [];
  const onSocket = ({ socket }) => sockets.push(socket);
  subscribe('net.client.socket', onSocket);
  onTestFinished(() => unsubscribe('net.client.socket', onSocket));

  async function expectIdle() {
    expect(sockets.length).toBeGreaterThan(0);
    const held = () => ({
      requests: metrics.getMetrics().inFlight,
      calls: balancer.getState().nodes.map((node) => node.inFlight),
      slots: concurrency.getState(),
      sockets: gw.sockets.size + sockets.filter((socket) => !socket.destroyed).length,
    });
    await expect
      .poll(held, PATIENT)
      .toMatchObject({ requests: 0, calls: [0, 0, 0], slots: { inFlight: 0, queued: 0 }, sockets: 0 });
  }
  const journal = () => readFileSync(JOURNAL, 'utf8').trim().split('\n');
  return { gw, nodes, start, balancer, journal, expectIdle };
}

test.each([
  ['each node is back in rotation before the next dies', { baseMs: 50, maxMs: 400 }, true],
  ['earlier nodes are still ejected', { baseMs: 600_000 }, false],
])('a rolling restart fails no GET and repeats no POST when %s', async (_name, ejection, awaitsReturn) => {
  const { gw, nodes, start, balancer, journal, expectIdle } = await cluster({ ejection });
  const results = [];
  let sent = 0;
  let isRunning = true;
  let isStarting = false;
  onTestFinished(() => {
    isRunning = false;
  });
  const clients = ['GET', 'GET', 'GET', 'POST'].map(async (method) => {
    while (isRunning) {
      const path = `/${sent++}`;
      const body = method === 'POST' ? 'order' : undefined;
      results.push({
        method,
        path,
        ...(await request(gw, path, { method, body }).catch((error) => ({ error }))),
      });
      // At full speed, the clients would take the processor from the node that is starting.
      if (isStarting) await sleep(25);
    }
  });
  async function traffic(count) {
    const goal = results.length + count;
    await expect.poll(() => results.length, PATIENT).toBeGreaterThan(goal);
  }

  for (const [at, node] of nodes.entries()) {
    await traffic(100);
    node.child.kill('SIGKILL');
    await node.exited;
    await expect.poll(() => balancer.getState().nodes[at].status, PATIENT).toBe('ejected');
    isStarting = true;
    const { child } = await start(node.port);
    isStarting = false;
    if (awaitsReturn)
      await expect.poll(() => results.some(({ text }) => text === String(child.pid)), PATIENT).toBe(true);
  }
  await traffic(30);
  isRunning = false;
  await Promise.all(clients);

  const failed = results.filter(({ status }) => status !== 200);
  expect(failed.filter(({ method }) => method === 'GET')).toEqual([]);
  // Only a POST that a dying node may have read is lost.
  expect(failed.filter(({ json }) => json?.code !== 'upstream_error')).toEqual([]);
  const posts = journal().filter((line) => line.startsWith('POST'));
  expect(posts.length).toBeGreaterThan(10);
  expect(new Set(posts).size).toBe(posts.length);
  await expectIdle();
});

test('a POST that kills its node is delivered once', async () => {
  const { gw, journal, expectIdle } = await cluster({});
  expect((await request(gw, '/crash', { method: 'POST', body: 'order' })).status).toBe(502);
  expect(journal()).toEqual(['POST /crash']);
  await expectIdle();
});

test('with all three failing, upstream traffic stays within the retry budget', async () => {
  const { gw, journal, expectIdle } = await cluster({ status: 503 });
  const startedAt = performance.now();
  const clients = Array.from({ length: SLOTS }, async () => {
    for (let at = 0; at < 50; at++) expect((await request(gw)).status).toBe(503);
  });
  await Promise.all(clients);
  const requests = SLOTS * 50;
  // The budget is 20 % of the requests, or 10 retries in each window of nine to ten seconds.
  const floor = 10 * Math.ceil((performance.now() - startedAt) / 9000);
  expect(journal().length).toBeGreaterThan(requests);
  expect(journal().length).toBeLessThanOrEqual(requests * 1.2 + floor);
  await expectIdle();
});
