// API keys, stored as hashes, with a limit for each plan. Hash a key with: printf %s "$KEY" | sha256sum
//
//   UPSTREAM=http://127.0.0.1:4000 FREE_KEY_SHA256=<hex> PRO_KEY_SHA256=<hex> npx tsx recipes/api-keys.ts
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { authPlugin, errorPlugin, rateLimitPlugin } from 'hpm-plugins';
import { createProxyMiddleware } from 'http-proxy-middleware';

const { UPSTREAM = 'http://127.0.0.1:4000', PORT = '3000', FREE_KEY_SHA256, PRO_KEY_SHA256 } = process.env;

const proxy = createProxyMiddleware({
  target: UPSTREAM,
  ejectPlugins: true,
  logger: console,
  plugins: [
    authPlugin({
      apiKey: {
        // For keys in a database, give `lookup: async (key) => ...` instead.
        keys: {
          [`sha256:${FREE_KEY_SHA256}`]: { id: 'customer-1', claims: { plan: 'free' } },
          [`sha256:${PRO_KEY_SHA256}`]: { id: 'customer-2', claims: { plan: 'pro' } },
        },
      },
    }),
    rateLimitPlugin({
      limit: (_req, principal) => (principal?.claims.plan === 'pro' ? 1000 : 10),
      windowMs: 60_000,
    }),
    errorPlugin(),
  ],
});

const server = createServer(proxy).listen(Number(PORT), '127.0.0.1', () => {
  console.log(`Gateway on http://127.0.0.1:${(server.address() as AddressInfo).port}`);
});
