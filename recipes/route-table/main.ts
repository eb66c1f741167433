// A gateway for several services, driven by a file of routes. schema.ts describes each field.
//
//   JWT_SECRET=<32 bytes or more> METRICS_TOKEN=<any secret> BILLING_API_KEY=<key> \
//     npx tsx recipes/route-table/main.ts recipes/route-table/routes.json
//
// For an OIDC provider, set JWT_ISSUER and JWT_AUDIENCE in place of JWT_SECRET.
import { createHash, timingSafeEqual } from 'node:crypto';
import { createServer, type Server, type ServerResponse, STATUS_CODES } from 'node:http';
import type { AddressInfo, Socket } from 'node:net';
import { metricsPlugin } from 'hpm-plugins';
import { createRouter } from './gateway.ts';
import { loadRoutes } from './load.ts';

const { JWT_SECRET, JWT_ISSUER, JWT_AUDIENCE, METRICS_TOKEN } = process.env;
const { HOST = '127.0.0.1', PORT = '3000', DRAIN_MS = '10000' } = process.env;

const digest = (text = ''): Buffer => createHash('sha256').update(text).digest();

function answer(res: ServerResponse, status: number, body: object): void {
  res.writeHead(status, { 'content-type': 'application/json' }).end(JSON.stringify(body));
}

function refuse(res: ServerResponse, status: number, code: string, message: string): void {
  answer(res, status, { error: STATUS_CODES[status], code, message });
}

function createGateway(file: string): Server {
  if (!JWT_SECRET && !JWT_ISSUER) throw new Error('Set JWT_SECRET, or JWT_ISSUER and JWT_AUDIENCE.');
  if (!METRICS_TOKEN) throw new Error('Set METRICS_TOKEN to the bearer token that opens /proxy-metrics.');
  const metrics = metricsPlugin();
  const jwt = { secret: JWT_SECRET, issuer: JWT_ISSUER, audience: JWT_AUDIENCE };
  const proxyFor = createRouter(loadRoutes(file), jwt, metrics);

  const server = createServer((req, res) => {
    const [path] = (req.url ?? '').split('?', 1);
    if (path === '/health') return answer(res, 200, { status: 'ok' });
    if (path === '/proxy-metrics') {
      const isAllowed = timingSafeEqual(digest(req.headers.authorization), digest(`Bearer ${METRICS_TOKEN}`));
      if (isAllowed) return metrics.handler(req, res);
      return refuse(
        res.setHeader('www-authenticate', 'Bearer'),
        401,
        'token_invalid',
        'Send the metrics token.',
      );
    }
    const proxy = proxyFor(req);
    return proxy ? proxy(req, res) : refuse(res, 404, 'not_found', 'There is nothing at this path.');
  });
  return server.on('upgrade', (req, socket: Socket, head) => {
    const proxy = proxyFor(req);
    if (proxy) proxy.upgrade(req, socket, head);
    else socket.on('error', () => {}).end('HTTP/1.1 404 Not Found\r\n\r\n', () => socket.destroy());
  });
}

/** Takes no new connection, and exits once the open requests have ended or their time is up. */
function drain(server: Server): void {
  console.log('Draining.');
  server.close(() => process.exit(0));
  // A connection that was busy would otherwise stay open for its next request.
  setInterval(() => server.closeIdleConnections(), 50);
  setTimeout(() => {
    console.error(`Cutting what is still open after ${DRAIN_MS} ms.`);
    process.exit(1);
  }, Number(DRAIN_MS));
}

try {
  const server = createGateway(process.argv[2] ?? 'routes.json');
  server.listen(Number(PORT), HOST, () => {
    console.log(`Gateway on http://${HOST}:${(server.address() as AddressInfo).port}`);
  });
  for (const signal of ['SIGTERM', 'SIGINT']) process.once(signal, () => drain(server));
} catch (error) {
  console.error((error as Error).message);
  process.exit(1);
}
