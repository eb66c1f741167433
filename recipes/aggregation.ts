// Backend for frontend: GET /dashboard asks three services at once. Each call goes through its own proxy, so
// it gets the caller's identity, a timeout and a circuit.
//
//   USERS=http://127.0.0.1:4001 ORDERS=http://127.0.0.1:4002 ALERTS=http://127.0.0.1:4003 \
//     JWT_SECRET=<32 bytes or more> npx tsx recipes/aggregation.ts
import { serve } from '@hono/node-server';
import { Hono } from 'hono';
import { authPlugin, circuitBreakerPlugin, errorPlugin, keepAlivePlugin, timeoutPlugin } from 'hpm-plugins';
import { toFetchHandler } from 'hpm-plugins/fetch';
import { createProxyMiddleware } from 'http-proxy-middleware';

const { USERS, ORDERS, ALERTS, JWT_SECRET = '', TIMEOUT_MS = '2000', PORT = '3000' } = process.env;
const timeoutMs = Number(TIMEOUT_MS);

// Shared, so that a token's signature is checked once and then cached. Each upstream still has its own circuit.
const plugins = [
  authPlugin({ jwt: { secret: JWT_SECRET } }),
  timeoutPlugin({ responseMs: timeoutMs, idleMs: timeoutMs }),
  circuitBreakerPlugin({ failureThreshold: 3, resetTimeoutMs: 10_000 }),
  keepAlivePlugin(),
  errorPlugin(),
];

type Part = { data: unknown } | { error: { status: number; code: string } };

function service(target: string | undefined, path: string): (client: Request) => Promise<Part> {
  const handler = toFetchHandler(
    createProxyMiddleware({ target, changeOrigin: true, ejectPlugins: true, plugins }),
  );
  return async (client) => {
    const headers = { accept: 'application/json', authorization: client.headers.get('authorization') ?? '' };
    // The signal ends the call if the client leaves, or if a body trickles on and on.
    const tooLong = new AbortController();
    const timer = setTimeout(() => tooLong.abort(), 2 * timeoutMs);
    const signal = AbortSignal.any([client.signal, tooLong.signal]);
    try {
      const response = await handler(new Request(new URL(path, client.url), { headers, signal }));
      if (response.ok) return { data: await response.json() };
      const body = (await response.json().catch(() => null)) as { code?: string } | null;
      return { error: { status: response.status, code: body?.code ?? 'upstream_status' } };
    } catch {
      return { error: { status: 502, code: 'bad_response' } };
    } finally {
      clearTimeout(timer);
    }
  };
}

const services = {
  user: service(USERS, '/me'),
  orders: service(ORDERS, '/orders?limit=5'),
  alerts: service(ALERTS, '/alerts'),
};

const app = new Hono().get('/dashboard', async (c) => {
  const data: Record<string, unknown> = {};
  const errors: Record<string, { status: number; code: string }> = {};
  await Promise.all(
    Object.entries(services).map(async ([name, ask]) => {
      const part = await ask(c.req.raw);
      if ('data' in part) data[name] = part.data;
      else errors[name] = part.error;
    }),
  );
  c.header('cache-control', 'no-store');
  if (Object.keys(data).length > 0) return c.json({ data, errors });
  if (Object.values(errors).some(({ status }) => status !== 401)) return c.json({ data, errors }, 502);
  return c.json({ data, errors }, 401, { 'www-authenticate': 'Bearer' });
});

serve({ fetch: app.fetch, hostname: '127.0.0.1', port: Number(PORT) }, ({ port }) => {
  console.log(`Gateway on http://127.0.0.1:${port}`);
});
