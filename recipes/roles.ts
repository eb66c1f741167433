// Anyone reads articles, editors change them, and only admins reach /admin.
//
//   UPSTREAM=http://127.0.0.1:4000 JWT_SECRET=<32 bytes or more> npx tsx recipes/roles.ts
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { authPlugin, errorPlugin, scopePlugin } from 'hpm-plugins';
import { createProxyMiddleware } from 'http-proxy-middleware';

const { UPSTREAM = 'http://127.0.0.1:4000', PORT = '3000', JWT_SECRET } = process.env;

const proxy = createProxyMiddleware({
  target: UPSTREAM,
  ejectPlugins: true,
  logger: console,
  plugins: [
    authPlugin({
      jwt: { secret: JWT_SECRET },
      public: ['/health', { path: '/articles/**', methods: ['GET'] }],
    }),
    scopePlugin({
      rules: [
        { path: '/admin/**', roles: ['admin'] },
        { path: '/articles/**', methods: ['POST', 'PUT', 'PATCH', 'DELETE'], roles: ['editor', 'admin'] },
      ],
    }),
    errorPlugin(),
  ],
});

const server = createServer(proxy).listen(Number(PORT), '127.0.0.1', () => {
  console.log(`Gateway on http://127.0.0.1:${(server.address() as AddressInfo).port}`);
});
