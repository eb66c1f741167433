// Hono, through toFetchHandler, on either HPM version. Hono's own middleware sees the response.
import { serve } from '@hono/node-server';
import { getConnInfo } from '@hono/node-server/conninfo';
import { type Context, Hono } from 'hono';
import { withFallthrough } from 'hpm-plugins';
import { toFetchHandler } from 'hpm-plugins/fetch';
import { createProxyMiddleware } from 'http-proxy-middleware';
import { address, announce, options } from './options.ts';

const proxy = withFallthrough(createProxyMiddleware(options));
const handler = toFetchHandler(proxy, {
  clientAddress: (_request, c: Context) => getConnInfo(c).remote.address,
});
const app = new Hono();
app.all('/api/*', (c) => handler(c.req.raw, c));

const server = serve({ fetch: app.fetch, hostname: address.host, port: address.port }, () =>
  announce(server),
);
server.on('upgrade', proxy.upgrade);
