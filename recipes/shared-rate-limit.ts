// Gateways that share one rate limit through Redis. Start as many as you like:
//
//   redis-server --bind 127.0.0.1 &
//   UPSTREAM=http://127.0.0.1:4000 PORT=3001 npx tsx recipes/shared-rate-limit.ts &
//   UPSTREAM=http://127.0.0.1:4000 PORT=3002 npx tsx recipes/shared-rate-limit.ts &
//
// Behind a load balancer, set PROXY_HOPS=1, or all clients share the balancer's allowance.
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { errorPlugin, rateLimitPlugin } from 'hpm-plugins';
import { redisStore } from 'hpm-plugins/redis';
import { createProxyMiddleware } from 'http-proxy-middleware';
import { createClient } from 'redis';

const {
  UPSTREAM = 'http://127.0.0.1:4000',
  REDIS_URL = 'redis://127.0.0.1:6379',
  PORT = '3000',
  LIMIT = '100',
  PROXY_HOPS = '0',
  STORE_TIMEOUT_MS = '250',
} = process.env;

// Without a listener, a lost connection ends the process. The client reconnects by itself.
const client = createClient({ url: REDIS_URL }).on('error', (error) =>
  console.error(`Redis: ${error.message}`),
);
await client.connect();

const proxy = createProxyMiddleware({
  target: UPSTREAM,
  logger: console,
  ejectPlugins: true,
  plugins: [
    rateLimitPlugin({
      name: 'api',
      limit: Number(LIMIT),
      windowMs: 60_000,
      trustProxy: Number(PROXY_HOPS),
      store: redisStore({ client }),
      storeTimeoutMs: Number(STORE_TIMEOUT_MS),
      // While Redis is away, each gateway allows LIMIT by itself.
      onStoreFailure: 'local',
    }),
    errorPlugin(),
  ],
});

const server = createServer(proxy).listen(Number(PORT), '127.0.0.1', () => {
  console.log(`http://127.0.0.1:${(server.address() as AddressInfo).port}`);
});
