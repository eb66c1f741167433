// Appends a line of JSON to a file for every write and every refusal: who did what, and how it ended.
//
//   UPSTREAM=http://127.0.0.1:4000 JWT_SECRET=<32 bytes or more> AUDIT_FILE=audit.log npx tsx recipes/audit-log.ts
import { createServer } from 'node:http';
import type { AddressInfo } from 'node:net';
import { authPlugin, errorPlugin, logPlugin, requestIdPlugin } from 'hpm-plugins';
import { createProxyMiddleware } from 'http-proxy-middleware';
import { destination, pino } from 'pino';

const {
  UPSTREAM = 'http://127.0.0.1:4000',
  PORT = '3000',
  AUDIT_FILE = 'audit.log',
  JWT_SECRET = '',
} = process.env;

const proxy = createProxyMiddleware({
  target: UPSTREAM,
  ejectPlugins: true,
  plugins: [
    // A client must not be able to file its request under another's id.
    requestIdPlugin({ trustIncoming: false }),
    logPlugin({
      // Written at once, so that a crash loses no finished request.
      logger: pino(destination({ dest: AUDIT_FILE, sync: true })),
      skip: ({ method, outcome }) => (method === 'GET' || method === 'HEAD') && outcome !== 'refused',
    }),
    authPlugin({ jwt: { secret: JWT_SECRET } }),
    errorPlugin(),
  ],
});

const server = createServer(proxy).listen(Number(PORT), '127.0.0.1', () => {
  console.log(`Gateway on http://127.0.0.1:${(server.address() as AddressInfo).port}`);
});
