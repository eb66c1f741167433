import { once } from 'node:events';
import { connect } from 'node:net';
import { setTimeout as sleep } from 'node:timers/promises';
import { expect, test } from 'vitest';
import { WebSocket } from 'ws';
import { echo, request, upstream } from '../support/index.ts';
import { runNginx } from '../support/nginx.ts';
import { reservePort } from '../support/ports.ts';
import { runServer } from '../support/process.ts';
import { hasTool } from '../support/tools.ts';

test('SIGTERM turns /ready to 503, closes a WebSocket with 1001, and exits with 0', async () => {
  const gw = await runServer('recipes/shutdown.ts', {
    UPSTREAM: (await upstream()).url,
    DRAIN_DELAY_MS: '1500',
  });
  const ws = new WebSocket(`ws://127.0.0.1:${gw.port}`);
  await once(ws, 'open');
  const closed = once(ws, 'close');
  expect((await request(gw, '/ready')).status).toBe(200);
  gw.child.kill('SIGTERM');
  await expect.poll(async () => (await request(gw, '/ready')).status).toBe(503);
  expect([(await closed)[0], await gw.exited]).toEqual([1001, 0]);
  expect(gw.output).toContain('"cut":[],"cutConnections":0');
});

test('connections that a busy gateway had yet to accept when the signal came are served', async () => {
  const up = await upstream();
  const gw = await runServer('recipes/shutdown.ts', { UPSTREAM: up.url });
  gw.child.kill('SIGSTOP');
  // The system completes these connections, and queues them for the gateway.
  const sockets = Array.from({ length: 20 }, () => connect(gw.port, '127.0.0.1'));
  await Promise.all(sockets.map((socket) => once(socket, 'connect')));
  const answers = sockets.map((socket) =>
    request(gw, '/', { agent: undefined, createConnection: () => socket }).then(
      ({ status }) => status,
      String,
    ),
  );
  gw.child.kill('SIGTERM');
  gw.child.kill('SIGCONT');
  expect(await Promise.all(answers)).toEqual(Array(20).fill(200));
  expect(await gw.exited).toBe(0);
});

test.skipIf(!hasTool('nginx'))(
  'two gateways behind nginx are restarted in turn, and no request fails',
  async () => {
    const up = await upstream((req, res) => setTimeout(echo, 40, req, res));
    const start = (env = {}) => runServer('recipes/shutdown.ts', { UPSTREAM: up.url, ...env });
    const gateways = await Promise.all([start(), start()]);
    const front = { port: await reservePort() };
    await runNginx(
      `upstream gateways { ${gateways.map(({ port }) => `server 127.0.0.1:${port} max_fails=0;`).join(' ')} keepalive 32; }
    server { listen 127.0.0.1:${front.port}; location / { proxy_set_header connection ""; proxy_pass http://gateways; } }`,
      front,
    );

    const sent = [];
    const answers = [];
    let isRunning = true;
    // nginx never sends a POST again once a gateway may have got it, so it cannot hide a cut request.
    async function client() {
      while (isRunning) {
        const path = `/${sent.length}`;
        sent.push(path);
        answers.push((await request(front, path, { method: 'POST', body: 'x' })).status);
      }
    }
    const clients = Array.from({ length: 8 }, client);
    for (const gateway of gateways) {
      await sleep(400);
      gateway.child.kill('SIGTERM');
      expect(await gateway.exited).toBe(0);
      await start({ PORT: gateway.port });
    }
    isRunning = false;
    await Promise.all(clients);

    expect(new Set(answers)).toEqual(new Set([200]));
    const arrived = up.seen.filter((req) => req.method === 'POST').map((req) => req.url);
    expect(arrived.sort()).toEqual(sent.sort());
  },
);
