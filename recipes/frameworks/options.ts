// The proxy that each server in this folder uses for /api. Copy this file and the one for your framework.
//
//   UPSTREAM=http://127.0.0.1:4000 JWT_SECRET=<32 bytes or more> npx tsx recipes/frameworks/express.ts
import type { AddressInfo } from 'node:net';
import {
  authPlugin,
  bodyPlugin,
  errorPlugin,
  fallthroughPlugin,
  rateLimitPlugin,
  scopePlugin,
} from 'hpm-plugins';
import type { Options } from 'http-proxy-middleware';

const { UPSTREAM = 'http://127.0.0.1:4000', JWT_SECRET = '', PORT = '3000' } = process.env;

export const address = { host: '127.0.0.1', port: Number(PORT) };

export function announce(server: { address(): unknown }, scheme = 'http'): void {
  console.log(`Gateway on ${scheme}://${address.host}:${(server.address() as AddressInfo).port}`);
}

// A mount strips its prefix from requests but not from upgrades. `pathFilter` and `pathRewrite` treat both alike.
export const options: Options = {
  target: UPSTREAM,
  pathFilter: '/api/',
  pathRewrite: { '^/api': '' },
  ejectPlugins: true,
  logger: console,
  plugins: [
    authPlugin({ jwt: { secret: JWT_SECRET } }),
    scopePlugin({ rules: [{ path: '/api/admin/**', roles: ['admin'] }], otherwise: 'allow' }),
    rateLimitPlugin({ limit: 100 }),
    bodyPlugin({ maxBytes: 10_000_000 }),
    fallthroughPlugin(),
    errorPlugin(),
  ],
};
