// While the upstream is down, clients get an empty list at once instead of an error.
//
//   UPSTREAM=http://127.0.0.1:4000 npx tsx recipes/breaker-fallback.ts
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { circuitBreakerPlugin, errorPlugin, timeoutPlugin } from 'hpm-plugins';
import { createProxyMiddleware } from 'http-proxy-middleware';

const { UPSTREAM = 'http://127.0.0.1:4000', PORT = '3000' } = process.env;

const proxy = createProxyMiddleware({
  target: UPSTREAM,
  ejectPlugins: true,
  logger: console,
  plugins: [
    timeoutPlugin({ responseMs: 5000 }),
    circuitBreakerPlugin({
      failureThreshold: 3,
      resetTimeoutMs: 10_000,
      // A write must not look as if it had worked, so it keeps the 503.
      fallback: (req) =>
        req.method === 'GET'
          ? { headers: { 'cache-control': 'no-store' }, body: { items: [], degraded: true } }
          : undefined,
    }),
    errorPlugin(),
  ],
});

const server = createServer(proxy).listen(Number(PORT), '127.0.0.1', () => {
  console.log(`Gateway on http://127.0.0.1:${(server.address() as AddressInfo).port}`);
});
