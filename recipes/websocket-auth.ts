// A WebSocket that lasts as long as its token. In a browser: new WebSocket(url, ['bearer', token])
//
//   UPSTREAM=http://127.0.0.1:4000 JWT_SECRET=<32 bytes or more> npx tsx recipes/websocket-auth.ts
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { authPlugin, errorPlugin } from 'hpm-plugins';
import { createProxyMiddleware } from 'http-proxy-middleware';

const { UPSTREAM = 'http://127.0.0.1:4000', PORT = '3000', JWT_SECRET } = process.env;

const proxy = createProxyMiddleware({
  target: UPSTREAM,
  ejectPlugins: true,
  logger: console,
  plugins: [
    authPlugin({ jwt: { secret: JWT_SECRET }, subprotocol: 'bearer', closeOnExpiry: true }),
    errorPlugin(),
  ],
});

const server = createServer(proxy).listen(Number(PORT), '127.0.0.1', () => {
  console.log(`Gateway on http://127.0.0.1:${(server.address() as AddressInfo).port}`);
});
server.on('upgrade', proxy.upgrade);
