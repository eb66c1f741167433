// A pool of nodes that survives a rolling restart, with a /health route for your own load balancer.
//
//   UPSTREAMS=http://127.0.0.1:4001,http://127.0.0.1:4002 npx tsx recipes/resilient-pool.ts
//
// Each node must answer GET /health with 2xx.
import type { AddressInfo } from 'node:net';
import express from 'express';
import {
  balancerPlugin,
  concurrencyPlugin,
  errorPlugin,
  keepAlivePlugin,
  retryPlugin,
  timeoutPlugin,
} from 'hpm-plugins';
import { createProxyMiddleware } from 'http-proxy-middleware';

const {
  UPSTREAMS = 'http://127.0.0.1:4001,http://127.0.0.1:4002',
  CHECK_MS = '2000',
  PORT = '3000',
} = process.env;

const targets = UPSTREAMS.split(',');
const balancer = balancerPlugin({
  targets,
  strategy: 'least-connections',
  healthCheck: { path: '/health', intervalMs: Number(CHECK_MS) },
});

const app = express();
app.get('/health', (_req, res) => {
  // Only counts: the full state names your upstreams.
  const { healthy, nodes } = balancer.getState();
  res.status(healthy > 0 ? 200 : 503).json({ healthy, total: nodes.length });
});
app.use(
  createProxyMiddleware({
    target: targets[0],
    ejectPlugins: true,
    plugins: [
      balancer,
      retryPlugin(),
      timeoutPlugin(),
      keepAlivePlugin(),
      concurrencyPlugin({ max: 500 }),
      errorPlugin(),
    ],
  }),
);

const server = app.listen(Number(PORT), '127.0.0.1', () => {
  console.log(`Gateway on http://127.0.0.1:${(server.address() as AddressInfo).port}`);
});
